# Writes survey_records.csv, a simulated clustered sample, and survey_direct.csv, the R package survey's
# (4.1-1) area means for it. Run in this folder: Rscript survey_direct.R
library(survey)
set.seed(1)

clusters <- data.frame(stratum = rep(1:6, c(6, 5, 4, 7, 2, 3)))
clusters$cluster <- ave(clusters$stratum, clusters$stratum, FUN = seq_along)
clusters$effect <- rnorm(nrow(clusters), sd = 4)
clusters$home <- sample(7, nrow(clusters), replace = TRUE)
d <- clusters[rep(seq_len(nrow(clusters)), sample(3:12, nrow(clusters), replace = TRUE)), ]
n <- nrow(d)
d$area <- letters[d$home + rbinom(n, 1, 0.4)]
d$area[d$stratum == 1 & d$cluster == 1] <- "one_cluster"
d$area[n] <- "one_record"
d$weight <- round(exp(rnorm(n, d$stratum / 3, 0.5)), 2)
d$y <- round(50 + d$effect + rnorm(n, sd = 6), 1)
d$yes <- as.integer(d$y > 50)
d$population <- c(20, 9, 4, 100, 5, 12)[d$stratum]
d$fraction <- c(0.3, 0.5, 0.1, 0.07, 0.4, 0.25)[d$stratum]
d$units <- 100 * d$population
# One whole cluster has no responses, and another no weight.
d$y_gaps <- ifelse(runif(n) < 0.15 | (d$stratum == 2 & d$cluster == 1), NA, d$y)
d$weight_zeros <- ifelse(runif(n) < 0.1 | (d$stratum == 4 & d$cluster == 2), 0, d$weight)
d$stratum_split <- ifelse(d$stratum == 5 & d$cluster == 2, 7, d$stratum)
d$effect <- d$home <- NULL
write.csv(d, "survey_records.csv", row.names = FALSE, quote = FALSE, na = "")

answer <- function(case, response = ~y, ids = ~cluster, lonely = "fail", ...) {
  options(survey.lonely.psu = lonely)
  means <- svyby(response, ~area, svydesign(ids = ids, data = d, nest = TRUE, ...), svymean, na.rm = TRUE)
  data.frame(case = case, area = means$area, estimate = coef(means), se = SE(means))
}
answers <- rbind(
  answer("weights", ids = ~1, weights = ~weight),
  answer("clusters", weights = ~weight),
  answer("strata", strata = ~stratum, weights = ~weight),
  answer("fpc", strata = ~stratum, weights = ~weight, fpc = ~population),
  answer("fraction", strata = ~stratum, weights = ~weight, fpc = ~fraction),
  answer("implied_weights", ids = ~1, strata = ~stratum, fpc = ~units),
  answer("proportion", ~yes, strata = ~stratum, weights = ~weight),
  answer("missing", ~y_gaps, strata = ~stratum, weights = ~weight),
  answer("zero_weights", strata = ~stratum, weights = ~weight_zeros),
  do.call(rbind, lapply(c("certainty", "adjust", "average"), function(policy) {
    answer(policy, lonely = policy, strata = ~stratum_split, weights = ~weight, fpc = ~population)
  }))
)
write.csv(answers, "survey_direct.csv", row.names = FALSE, quote = FALSE)
