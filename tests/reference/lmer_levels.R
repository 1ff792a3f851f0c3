# Writes lmer_records.csv, a simulated sample, and lmer_levels.csv: lme4's fits of nested and crossed effects.
# Run in this folder: Rscript lmer_levels.R
library(lme4)

set.seed(1)
home <- rep(1:24, sample(1:5, 24, replace = TRUE))
cluster <- rep(seq_along(home), sample(2:9, length(home), replace = TRUE))
records <- data.frame(area = home[cluster], cluster, region = (home[cluster] - 1) %/% 4 + 1)
records$age <- sample(1:5, nrow(records), replace = TRUE)
records$x <- round(rnorm(24)[records$area] + rnorm(nrow(records)), 2)
records$y <- with(records, round(50 + 3 * x + rnorm(6, sd = 4)[region] + rnorm(24, sd = 3)[area] +
  rnorm(length(home), sd = 2)[cluster] + rnorm(5, sd = 2)[age] + 4 * (rgamma(length(x), 4) - 4) / 2, 2))
write.csv(records, "lmer_records.csv", row.names = FALSE, quote = FALSE)

# Areas 25 and 26 have no record, nor has region 7.
population <- expand.grid(age = 1:5, area = 1:26)
population$region <- c((0:23) %/% 4 + 1, 1, 7)[population$area]
population$x <- population$area / 10 - 1.4

control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
cases <- list(clusters = "cluster", nested = c("region", "cluster"), crossed = c("age", "region"),
              all = c("age", "region", "cluster"))
rows <- list()
for (case in names(cases)) for (method in c("reml", "ml")) {
  effects <- paste0("(1 | ", c("area", cases[[case]]), ")")
  fit <- lmer(reformulate(c("x", effects), "y"), records, REML = method == "reml", control = control)
  sds <- as.data.frame(VarCorr(fit))
  kept <- reformulate(setdiff(effects, "(1 | cluster)"))
  areas <- tapply(predict(fit, population, re.form = kept, allow.new.levels = TRUE), population$area, mean)
  value <- c(fixef(fit), sqrt(diag(as.matrix(vcov(fit)))), sds$sdcor, logLik(fit), areas)
  name <- c("Intercept", "x", "se_Intercept", "se_x", paste0("sigma_", sub("area", "v", sub("Residual", "e", sds$grp))),
            "log_likelihood", paste0("area_", 1:26))
  rows[[paste(case, method)]] <- data.frame(case, method, name, value = signif(value, 10))
}
write.csv(do.call(rbind, rows), "lmer_levels.csv", row.names = FALSE, quote = FALSE)
