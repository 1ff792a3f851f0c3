# Writes metafor_panel.csv, a simulated ragged panel with uneven gaps, and metafor_time.csv: metafor's fits of it.
# Run in this folder: Rscript metafor_time.R
library(metafor)

set.seed(1)
years <- c(2010, 2011, 2012, 2014, 2015, 2018, 2019)
panel <- expand.grid(year = years, area = 1:24)
passing <- 1.5 * t(chol(0.8^abs(outer(years, years, "-")))) %*% matrix(rnorm(nrow(panel)), length(years))
panel$x <- round(rnorm(nrow(panel)), 2)
panel$variance <- round(exp(rnorm(nrow(panel), -1.2, 0.7)), 3)
panel$y <- with(panel, round(10 + 0.5 * x + rnorm(24, sd = 1.5)[area] + c(passing) + rnorm(7, sd = 0.6)[factor(year)] +
  rnorm(length(x), sd = sqrt(variance)), 2))
panel$y[panel$year == 2019 | panel$area == 24 | runif(nrow(panel)) < 0.1] <- NA
panel <- panel[sample(nrow(panel), 145), ]
write.csv(panel, "metafor_panel.csv", row.names = FALSE, quote = FALSE, na = "")

seen <- !is.na(panel$y)
data <- transform(panel[seen, ], unit = area, cell = seq_len(sum(seen)))
same <- outer(panel$area, panel$area, "==")
lag <- abs(outer(panel$year, panel$year, "-"))
walk <- same * (outer(panel$year, panel$year, pmin) - 2009)
dimnames(walk) <- list(cumsum(seen), cumsum(seen))
independent <- diag(data$variance)
overlapping <- (same * pmax(1 - lag / 3, 0) * sqrt(outer(panel$variance, panel$variance)))[seen, seen]

# "CAR" is the AR(1) whose lags follow the years' values. It allows no negative correlation.
fit <- function(errors, random, ...) {
  rma.mv(y, errors, mods = ~x, random = random, struct = "CAR", data = data, control = list(rel.tol = 1e-10), ...)
}
fits <- list(
  ar1 = fit(independent, list(~ 1 | unit, ~ year | area)),
  ml = fit(independent, list(~ 1 | unit, ~ year | area), method = "ML"),
  overlap = fit(overlapping, list(~ 1 | unit, ~ year | area)),
  years = fit(independent, list(~ 1 | unit, ~ 1 | year, ~ year | area)),
  walk = fit(independent, list(~ 1 | unit, ~ 1 | cell), R = list(cell = walk[seen, seen]), Rscale = FALSE)
)
rows <- lapply(names(fits), function(case) {
  found <- fits[[case]]
  value <- c(Intercept = found$b[1], x = found$b[2], sigma_v = sqrt(found$sigma2[1]))
  effects <- found$sigma2[1] * same
  if (case == "years") {
    value["sigma_year"] <- sqrt(found$sigma2[2])
    effects <- effects + found$sigma2[2] * (lag == 0)
  }
  if (case == "walk") {
    value["sigma_time"] <- sqrt(found$sigma2[2])
    effects <- effects + found$sigma2[2] * walk
  } else {
    value[c("sigma_time", "rho")] <- c(sqrt(found$tau2), found$rho)
    effects <- effects + found$tau2 * same * found$rho^lag
  }
  # metafor predicts no new row, so the BLUP is worked out from its covariance and residuals.
  blup <- cbind(1, panel$x) %*% found$b + effects[, seen] %*% solve(found$M, resid(found))
  value[paste0("row_", seq_along(blup))] <- blup
  value["log_likelihood"] <- logLik(found)
  data.frame(case, name = names(value), value = signif(value, 10))
})
write.csv(do.call(rbind, rows), "metafor_time.csv", row.names = FALSE, quote = FALSE)
