"""The studies behind docs/validation.md. Each module has `tables()`, which runs it at full size."""

STUDIES = (
    "coverage",
    "calibration",
    "weak_signal",
    "counts",
    "weights",
    "unequal",
    "schools",
    "clusters",
    "poverty",
    "over_time",
    "direct_intervals",
    "neighbours",
    "heavy_tails",
    "estimated_variances",
    "you_rao_kovacevic",
    "judkins_liu",
    "empirical_bayes",
    "ensembles",
    "stanek_singer",
)
