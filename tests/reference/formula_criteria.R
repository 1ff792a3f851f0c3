# Writes formula_criteria.csv: likelihoods and criteria from the R packages metafor (milk) and lme4 (corn), with
# least squares' R-squared. `p_value` tests a formula against the last. Run in this folder: Rscript formula_criteria.R
library(metafor)
library(lme4)

milk <- read.csv("../../bayes_sae/datasets/milk.csv")
corn <- read.csv("../../bayes_sae/datasets/corn.csv")

criteria <- function(name, data, formulas, fit, test) {
  fits <- lapply(formulas, fit)
  plain <- lapply(formulas, function(formula) summary(lm(formula, data)))
  data.frame(
    data = name,
    formula = gsub("factor", "C", formulas),
    log_likelihood = sapply(fits, logLik),
    aic = sapply(fits, AIC),
    bic = sapply(fits, BIC),
    r_squared = sapply(plain, `[[`, "r.squared"),
    adjusted_r_squared = sapply(plain, `[[`, "adj.r.squared"),
    p_value = c(sapply(head(fits, -1), test, fits[[length(fits)]]), NA)
  )
}

areas <- criteria(
  "milk", milk, c("direct ~ 1", "direct ~ n", "direct ~ factor(major_area)", "direct ~ factor(major_area) + n"),
  function(formula) rma(as.formula(formula), sei = se, data = milk, method = "ML", control = list(threshold = 1e-12)),
  function(small, large) anova(small, large)$pval
)
records <- criteria(
  "corn", corn, c("corn ~ 1", "corn ~ corn_pixels", "corn ~ soybean_pixels", "corn ~ corn_pixels + soybean_pixels"),
  function(formula) lmer(paste(formula, "+ (1 | county)"), corn, REML = FALSE),
  function(small, large) anova(small, large)[2, "Pr(>Chisq)"]
)
write.csv(rbind(areas, records), "formula_criteria.csv", row.names = FALSE)
