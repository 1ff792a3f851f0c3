# Writes survey_replicate_records.csv, a simulated clustered sample with five sets of replicate weights, and
# survey_replicates.csv, the R package survey's (4.1-1) area means for it. Run in this folder.
library(survey)
set.seed(1)

clusters <- data.frame(stratum = rep(1:11, each = 2), cluster = 1:22, effect = rnorm(22, sd = 4))
d <- clusters[rep(1:22, sample(3:7, 22, replace = TRUE)), ]
n <- nrow(d)
d$area <- sample(letters[1:4], n, replace = TRUE)
d$area[d$cluster == 1] <- "one_cluster"
d$area[d$cluster %in% c(3, 5)] <- "two_clusters"
d$area[n] <- "one_record"
d$weight <- round(exp(rnorm(n, 4 + d$stratum / 10, 0.4)))
d$y <- round(50 + d$effect + rnorm(n, sd = 6), 1)
d$yes <- as.integer(d$y > 50)
d$y_gaps <- ifelse(runif(n) < 0.15 & d$area != "one_record", NA, d$y)
d$adult <- runif(n) < 0.7 & d$cluster != 8
d$effect <- NULL

paired <- svydesign(ids = ~cluster, strata = ~stratum, weights = ~weight, data = d)
unstratified <- svydesign(ids = ~cluster, weights = ~weight, data = d)
made <- function(design, ...) weights(as.svrepdesign(design, ...), "analysis")
signs <- 2 * hadamard(23)[-1, ] - 1
sets <- list(
  acs = d$weight * (1 + (signs[d$cluster, ] - signs[d$cluster + 1, ]) / 2^1.5),
  brr = made(paired, type = "BRR"),
  fay = made(paired, type = "Fay", fay.rho = 0.3),
  jackknife = made(unstratified, type = "JK1"),
  bootstrap = made(paired, type = "subbootstrap", replicates = 15)
)
sets <- lapply(sets, round)  # Public files have whole numbers.
records <- d
for (method in names(sets)) records[paste0(method, seq_len(ncol(sets[[method]])))] <- as.data.frame(sets[[method]])
write.csv(records, "survey_replicate_records.csv", row.names = FALSE, quote = FALSE, na = "")

published <- function(method, ...) svrepdesign(data = d, weights = ~weight, repweights = sets[[method]], mse = TRUE, ...)
designs <- list(
  acs = published("acs", type = "ACS"),
  brr = published("brr", type = "BRR"),
  fay = published("fay", type = "Fay", rho = 0.3),
  jackknife = published("jackknife", type = "JK1", scale = 21 / 22),
  bootstrap = published("bootstrap", type = "bootstrap"),
  linearised = paired
)
answer <- function(method, case, response, design) {
  means <- svyby(response, ~area, design, svymean, na.rm = TRUE)
  data.frame(method = method, case = case, area = means$area, estimate = coef(means), se = SE(means))
}
answers <- lapply(names(designs), function(method) {
  design <- designs[[method]]
  rbind(
    answer(method, "mean", ~y, design),
    answer(method, "proportion", ~yes, design),
    answer(method, "missing", ~y_gaps, design),
    answer(method, "where", ~y, subset(design, adult))
  )
})
write.csv(do.call(rbind, answers), "survey_replicates.csv", row.names = FALSE, quote = FALSE)
