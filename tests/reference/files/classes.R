# Writes data frames whose columns have R's own classes. The classes of bit64, haven and sf are built by hand, as
# those packages store them, so that base R is enough. Run it in this folder, in a UTF-8 locale.
integer64 <- function(high, low) {
  bytes <- writeBin(as.integer(rbind(low, high)), raw(), endian = "little")
  structure(readBin(bytes, "double", length(low), endian = "little"), class = "integer64")
}
labelled <- function(x, labels, ..., class = NULL) {
  structure(x, labels = labels, ..., class = c(class, "haven_labelled", "vctrs_vctr", typeof(x)))
}
frame <- function(...) structure(list(...), class = "data.frame", row.names = c(NA, -3L))

classes <- frame(
  code = c(42, 43, 100000),
  code_text = as.character(c(42, NA, 36061000100)),
  count_text = as.character(c(7L, NA, 100000L)),
  tract = integer64(c(8, -1, NA), c(1701261732, -5, 0)), # 36061000100, -5, NA
  day = as.Date(c("2020-02-29", NA, "1899-12-31")),
  time = as.POSIXct(c("2021-07-01 23:30:00", NA, "2021-01-01 00:00:01"), tz = "America/New_York"),
  region = labelled(c(2, 1, 9), c(North = 1, South = 2, refused = 9), na_values = 9, class = "haven_labelled_spss"),
  income = labelled(c(1200.5, 99998, 3400), c(unknown = 99998), na_range = c(99990, Inf), class = "haven_labelled_spss"),
  sex = labelled(c("f", "m", "f"), c(female = "f", male = "m")),
  kind = addNA(factor(c("town", NA, "city"), levels = c("town", "city"))),
  asked = c(TRUE, NA, FALSE),
  kept = I(c(0.5, 1.5, NA)),
  named = c(a = 1.5, b = 2.5, c = 3.5),
  z = scale(c(1, 2, 3)),
  ci = cbind(low = c(0.1, 0.2, 0.3), high = c(1.1, 1.2, 1.3)),
  inner = data.frame(n = 4:6)
)
unknown <- frame(
  y = c(1.5, 2.5, 3.5),
  month = structure(2020 + 0:2 / 12, class = "yearmon"),
  geometry = structure(list(c(0, 0), c(1, 0), c(2, 0)), class = c("sfc_POINT", "sfc"))
)
numbered <- data.frame(y = c(1.5, 2.5, 3.5), row.names = c(1001L, 1003L, 1005L))
repeated <- frame(a = 1:3, a = 4:6)
legacy <- frame(area = c(rawToChar(as.raw(c(0xa3, 0xf3, 0x64, 0x9f))), "b", "c")) # In cp1250, with no mark.
model <- lm(y ~ 1, numbered)
save(classes, unknown, numbered, repeated, legacy, model, file = "classes.RData")
