"""The studies behind docs/validation.md. Each module has `tables()`, which runs it at full size."""

STUDIES = (
    "coverage",
    "calibration",
    "weak_signal",
    "weights",
    "schools",
    "neighbours",
    "heavy_tails",
    "estimated_variances",
    "you_rao_kovacevic",
    "judkins_liu",
    "stanek_singer",
)
