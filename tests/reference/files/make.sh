#!/bin/sh
# Writes the files of other programs that the readers' tests open. Needs R, and xlwt for Python.
cd "$(dirname "$0")" || exit 1
LC_ALL=C.UTF-8 Rscript - <<'R'
areas <- data.frame(
  area = c("01001", "NA", "Cura\u00e7ao"), y = c(1.5, NA, -2.25), n = c(10L, 20L, NA),
  kind = factor(c("town", NA, "city"), levels = c("town", "city"))
)
named <- data.frame(y = c(1.5, 2.5), n = 1:2, row.names = c("Kent", "North Devon"))
saveRDS(areas, "areas.rds")
save(areas, named, file = "two.RData")
write.table(named, "named.txt")
R
python - <<'P'
import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("areas")
rows = [["Table 1"], [], ["area", "y", "n"], ["01001", 1.5, 10], ["NA", "..", 20], ["Curaçao", -2.25, 30]]
for i, row in enumerate(rows):
    for j, cell in enumerate(row):
        sheet.write(i, j, cell)
book.save("areas.xls")
P
