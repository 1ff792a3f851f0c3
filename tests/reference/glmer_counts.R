# Writes glmer_cells.csv, a simulated table, and glmer_counts.csv: lme4's maximum likelihood fits with 25 nodes.
# Run in this folder: Rscript glmer_counts.R
library(lme4)

set.seed(1)
cells <- expand.grid(age = c("a", "b", "c"), area = 1:30)
cells$x <- round(rnorm(30)[cells$area] + rnorm(90, sd = 0.5), 2)
linear <- 0.5 * cells$x + c(0, 0.4, 1)[cells$age] + rnorm(30, sd = 0.7)[cells$area]
cells$trials <- ceiling(exp(rnorm(30, 2, 1.3))[cells$area] * runif(90, 0.5, 1.5))
cells$successes <- rbinom(90, cells$trials, plogis(linear - 2))
cells$exposure <- signif(10^runif(30, -1, 3)[cells$area] * runif(90, 0.5, 1.5), 3)
cells$deaths <- rpois(90, cells$exposure * exp(linear - 1))
write.csv(cells, "glmer_cells.csv", row.names = FALSE, quote = FALSE)

sids <- read.csv("../../bayes_sae/datasets/sids.csv")
schools <- read.csv("../../bayes_sae/datasets/schools_sample.csv")
schools$power <- ave(schools$pw, schools$county, FUN = function(w) w * sum(w) / sum(w^2))

control <- glmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), tolPwrss = 1e-12)
fits <- list(
  binomial = glmer(cbind(successes, trials - successes) ~ age + x + (1 | area), cells, binomial, control, nAGQ = 25),
  poisson = glmer(deaths ~ age + x + offset(log(exposure)) + (1 | area), cells, poisson, control, nAGQ = 25),
  sids = glmer(deaths_1974 ~ I(nonwhite_births_1974 / births_1974) + offset(log(births_1974)) + (1 | county),
               sids, poisson, control, nAGQ = 25),
  # glmer warns that the weighted successes are not whole, and fits them as they are.
  weighted = glmer(I(meals > 50) ~ stype + (1 | county), schools, binomial, control, nAGQ = 25, weights = power)
)
rows <- lapply(names(fits), function(case) {
  fit <- fits[[case]]
  data.frame(case, estimate = c(fixef(fit), getME(fit, "theta")), se = c(sqrt(diag(as.matrix(vcov(fit)))), NA))
})
write.csv(do.call(rbind, rows), "glmer_counts.csv", row.names = FALSE, quote = FALSE)
