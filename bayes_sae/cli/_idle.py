"""Flags that the other flags would leave with no effect. Each is refused, or named in a warning."""

from argparse import Namespace

from bayes_sae._errors import DataError, warn
from bayes_sae.cli._arguments import EBLUP, OTHER_FILES, READING, SAMPLER, flag
from bayes_sae.cli._inputs import given

# Each flag, and the one that it depends on.
_REFUSED_WITHOUT = {
    "moe_level": "moe",
    "population_weights": "population",
    "population_se": "population",
    "threshold": "indicators",
    "persons": "indicators",
    "by": "indicators",
    "shapes": "report",
    **{f"{role}_{option}": role for role in OTHER_FILES for option in READING},
}
# Scripts may rely on these being accepted.
_IDLE_WITHOUT = {
    "time_effects": "time",
    "weight_scaling": "weights",
    "pseudo": "weights",
    "back_transform": "transform",
}


def check_pairs(arguments: Namespace) -> None:
    """Flags that depend on other flags."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    for name, needs in _REFUSED_WITHOUT.items():
        if name in flags and needs not in flags:
            raise DataError(f"{flag(name)} needs {flag(needs)}.")
    if "nu" in flags and flags.get("effects") != "student-t":
        raise DataError("--nu needs --effects student-t.")
    for name, needs in _IDLE_WITHOUT.items():
        if name in flags and needs not in flags:
            warn(f"{flag(name)} has no effect without {flag(needs)}.")
    if flags.get("model") == "fay-herriot":
        if "estimator" in flags and "area_variance" in flags:
            warn("--estimator has no effect with --area-variance.")
        is_proportion = flags.get("transform") in ("logit", "arcsine")
        if "n_eff" in flags and not is_proportion and flags.get("zero_variance") not in ("smooth", "exact"):
            warn("--n-eff has no effect without --transform logit or arcsine, or --zero-variance smooth or exact.")


def check_method(arguments: Namespace) -> None:
    """Flags that belong to another `--method`."""
    sampler, eblup = given(arguments, SAMPLER), given(arguments, EBLUP[arguments.model])
    idle = {
        "nuts": [*eblup],
        "exact": [*eblup, *(name for name in sampler if name not in ("draws", "chains"))],
        "eblup": [*sampler, *(["priors"] if arguments.priors else [])],
    }[arguments.method]
    if idle:
        raise DataError(f"{flag(idle[0])} does not apply to --method {arguments.method}.")
    is_of_incomes = arguments.model == "nested-error" and (arguments.transform or arguments.indicators)
    if "replicates" in eblup and eblup.get("mse", "bootstrap" if is_of_incomes else None) != "bootstrap":
        raise DataError("--replicates needs --mse bootstrap.")
