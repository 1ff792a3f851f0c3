"""Writes svy_sae_ebp.csv with svy-sae 0.4.1, which needs Python 3.12. Run it from this folder."""

import polars as pl
from svy_sae import Indicator, UnitLevel

NAMES = {
    Indicator.MEAN: "mean",
    Indicator.POVERTY_HEADCOUNT: "head_count",
    Indicator.POVERTY_GAP: "poverty_gap",
    Indicator.POVERTY_SEVERITY: "poverty_severity",
    Indicator.GINI: "gini",
    Indicator.QSR: "quintile_share",
    Indicator.MEDIAN: "median",
}
COLUMNS = ["county", "api00", "meals", "ell"]
sample, schools = (
    pl.read_csv(f"../../bayes_sae/datasets/{name}.csv", columns=COLUMNS) for name in ("schools_sample", "schools")
)


def ebp(**options):
    found = UnitLevel(sample).ebp(
        "api00", x=COLUMNS[2:], area="county", pop_data=schools.drop("api00"), threshold=600.0, rstate=1, **options
    )
    print(found.stats, found.random_effects)
    names = {indicator.value: name for indicator, name in NAMES.items()}
    rows = [(p.area, names.get(p.indicator, p.indicator), float(p.pred), p.mse) for p in found.prediction]
    return pl.DataFrame(rows, ["county", "indicator", "estimate", "mse"], orient="row")


key = ["county", "indicator"]
log = ebp(transformation="log", indicators=list(NAMES), n_mc=2000, n_reps=0).drop("mse")
box_cox = ebp(transformation="boxcox", indicators=list(NAMES)[:3], n_mc=2000, n_reps=0).drop("mse")
errors = ebp(transformation="log", indicators=list(NAMES)[:3], n_mc=50, n_reps=200).drop("estimate")
table = log.join(box_cox.rename({"estimate": "box_cox"}), key, "left").join(errors, key, "left")
table.sort("indicator", "county").write_csv("svy_sae_ebp.csv", float_precision=8)
