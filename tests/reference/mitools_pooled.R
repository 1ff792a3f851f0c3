# Writes mitools_pooled.csv: the R package mitools' pooling of the JTPA rows of Longford's table 5.
# Run in this folder: Rscript mitools_pooled.R
library(mitools)

pooled <- function(state, means, errors) {
  result <- MIcombine(as.list(means), as.list(errors^2))
  se <- sqrt(c(result$variance))
  margin <- qt(0.975, result$df) * se
  data.frame(state, estimate = coef(result), se, lower = coef(result) - margin, upper = coef(result) + margin)
}
answers <- rbind(
  pooled("Mississippi", c(0.067, 0.084, 0.099, 0.109, -0.006), c(0.084, 0.081, 0.082, 0.083, 0.085)),
  pooled("Oregon", c(0.486, 0.516, 0.539, 0.495, 0.467), c(0.062, 0.059, 0.060, 0.061, 0.063))
)
write.csv(answers, "mitools_pooled.csv", row.names = FALSE, quote = FALSE)
