"""The command's flags. Each carries the name of the Python argument that it sets."""

import argparse
from collections.abc import Sequence
from typing import Any

from bayes_sae import __version__

Flags = dict[str, dict[str, Any]]


def _column(text: str) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": text}


def _choice(text: str, *choices: str) -> dict[str, Any]:
    return {"choices": choices, "help": text}


def _number(text: str, kind: type = int) -> dict[str, Any]:
    return {"type": kind, "metavar": "N" if kind is int else "X", "help": text}


def _correlation(text: str) -> float | list[float]:
    """A list of one lag is written with a comma after it."""
    return [float(piece) for piece in text.split(",") if piece.strip()] if "," in text else float(text)


def _separator(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(text, text)


_COMMON: Flags = {
    "formula": {"required": True, "help": "response and covariates, such as 'income ~ age + C(region)'"},
    "area": {
        **_column("area labels; for a key of several columns, repeat it or use commas"),
        "required": True,
        "action": "append",
    },
    "priors": {
        "action": "append",
        "metavar": "PRIOR",
        "help": "'flat', or one such as 'sigma_v=HalfNormal(2)'; repeatable (default: scaled to the data)",
    },
}
_EFFECTS: Flags = {
    "neighbors": {"metavar": "FILE", "help": "pairs of areas, a labelled adjacency matrix, shapes or a GAL file"},
    "effects": _choice("distribution of the area effects (default: normal)", "normal", "student-t"),
    "nu": _number("degrees of freedom of student-t effects (default: 3)", float),
    "time": _column("periods, as numbers or dates"),
    "time_effects": _choice("law of an area's passing effect (default: ar1)", "ar1", "random-walk"),
}
_RECORDS: Flags = {
    "weights": _column("sampling weights"),
    "cluster": _column("sampling clusters, such as villages or enumeration areas"),
    "population": {"metavar": "FILE", "help": "the areas' covariate means, cells or units"},
    "size": _column("counts in the population file or, without one, the areas' sizes in FILE"),
}
MODELS: dict[str, tuple[str, str, Flags]] = {
    "fay-herriot": (
        "FayHerriot",
        "one row an area: direct estimates and their sampling errors",
        {
            **_COMMON,
            "se": _column("standard errors of the direct estimates"),
            "variance": _column("or their sampling variances"),
            "moe": _column("or their published margins of error"),
            "moe_level": _number("confidence level of the margins (default: 0.9)", float),
            "population": {"metavar": "FILE", "help": "one row an area: covariates, and the unsampled areas"},
            "transform": _choice("scale on which the model is linear", "log", "logit", "arcsine"),
            "n_eff": _column("effective sample sizes"),
            "zero_variance": _choice(
                "what a zero or missing variance means (default: error)", "error", "smooth", "unsampled", "exact"
            ),
            "df": _column("degrees of freedom of estimated sampling variances"),
            "variance_model": {"metavar": "FORMULA", "help": "with --df, for the log variances, such as '~ log(n)'"},
            "error_correlation": {
                "type": _correlation,
                "metavar": "X[,X...]",
                "help": "of an area's sampling errors over time: a list by lag, or one number for an AR(1)",
            },
            **_EFFECTS,
        },
    ),
    "nested-error": (
        "NestedError",
        "one row a record: a continuous response, with or without weights",
        {
            **_COMMON,
            **_RECORDS,
            "weight_scaling": _choice("where weights sum to the effective size (default: area)", "area", "overall"),
            "population_se": {
                "action": "append",
                "metavar": "COVARIATE=COLUMN",
                "help": "standard errors of a mean in the population file; repeatable",
            },
            "population_weights": _column("weights, if the population file is a second survey"),
            "transform": _choice("scale on which the model is linear", "log", "box-cox", "log-shift"),
            "shift": _number("added to the response before log or box-cox (default: 0)", float),
            "selection": _choice("remedy for informative weights", "robust", "common"),
            **_EFFECTS,
        },
    ),
    "logit-normal": (
        "LogitNormal",
        "counts of events, proportions, or one row a record with a binary response",
        {
            **_COMMON,
            "trials": _column("numbers of trials, if the response counts events"),
            "n_eff": _column("effective sample sizes, if the response is a proportion"),
            "event": {"metavar": "VALUE", "help": "the value of a binary response that is the event"},
            **_RECORDS,
            "selection": _choice("remedy for informative weights", "robust"),
            **_EFFECTS,
        },
    ),
    "poisson-log-normal": (
        "PoissonLogNormal",
        "counts of events with their exposures, by area or by cell",
        {
            **_COMMON,
            "exposure": {**_column("person-time, people or expected counts"), "required": True},
            "population": {"metavar": "FILE", "help": "the cells or units to average over (default: those of FILE)"},
            "size": _column("counts in the population file"),
            **_EFFECTS,
        },
    ),
}
COUNT_MODELS = ("logit-normal", "poisson-log-normal")
SAMPLER: Flags = {
    "draws": _number("draws in each chain (default: 1000)"),
    "chains": _number("chains (default: 4)"),
    "tune": _number("tuning steps in each chain of NUTS"),
    "target_accept": _number("acceptance rate that NUTS aims at", float),
}
_MSE = ("analytic", "naive", "jackknife", "bootstrap")
_ESTIMATOR = "estimator of the variances (default: reml)"
_REPLICATES = _number("bootstrap replicates (default: 200)")
_AREA_VARIANCE = _number("a known variance between areas", float)
_COUNTS: Flags = {
    "mse": _choice("estimator of the MSE (default: jackknife)", "jackknife", "naive", "bootstrap"),
    "replicates": _REPLICATES,
}
EBLUP: dict[str, Flags] = {
    "fay-herriot": {
        "estimator": _choice(_ESTIMATOR, "reml", "ml", "moments", "fay-herriot", "adjusted"),
        "mse": _choice("estimator of the MSE (default: analytic)", *_MSE, "morris"),
        "replicates": _REPLICATES,
        "area_variance": _AREA_VARIANCE,
        "back_transform": _choice("with --transform, what to estimate (default: median)", "median", "mean"),
    },
    "nested-error": {
        "estimator": _choice(_ESTIMATOR, "reml", "ml", "moments", "igls", "iwee"),
        "mse": _choice("estimator of the MSE (default: analytic)", *_MSE),
        "replicates": _REPLICATES,
        "area_variance": _AREA_VARIANCE,
        "pseudo": {"action": argparse.BooleanOptionalAction, "help": "the survey-weighted pseudo-EBLUP"},
    },
    "logit-normal": _COUNTS,
    "poisson-log-normal": _COUNTS,
}
INDICATORS: Flags = {
    "indicators": {"metavar": "NAMES", "help": "such as head_count,gini,quantile_10, or all"},
    "threshold": _number("the poverty line (default: 60%% of the sample's median)", float),
    "persons": _column("household sizes, in both files"),
    "by": _column("regions in the population file, to report in place of the areas"),
}
DIRECT: Flags = {
    "response": {**_column("the values to average"), "required": True},
    "area": _COMMON["area"],
    "weights": _column("sampling weights"),
    "strata": _column("first-stage strata"),
    "cluster": _column("first-stage units"),
    "fpc": _column("each stratum's number of first-stage units, or its sampling fraction"),
    "lonely": _choice("what a stratum of one cluster adds (default: error)", "error", "certainty", "adjust", "average"),
    "variance": _choice("each area's own, or pooled over areas (default: linearised)", "linearised", "pooled"),
    "event": {"metavar": "VALUE", "help": "the value of a categorical response to count"},
    "where": _column("true in the subpopulation"),
    "replicates": {"metavar": "NAMES", "help": "columns of replicate weights, with commas, or such as PWGTP1..PWGTP80"},
    "replicate_method": _choice("how they were made", "acs", "brr", "fay", "jackknife", "bootstrap"),
    "fay": _number("Fay's coefficient", float),
}
READING: Flags = {
    "rename": {"action": "append", "metavar": "OLD=NEW", "help": "a new name for a column; repeatable"},
    "text": {**_column("a column to keep as labels; repeatable"), "action": "append"},
    "missing": {"action": "append", "metavar": "[COLUMN=]MARK", "help": "a further mark for no value; repeatable"},
    "encoding": {"metavar": "NAME", "help": "such as cp1250"},
    "separator": {"type": _separator, "metavar": "SIGN", "help": "such as ';', tab or space"},
    "decimal": {"metavar": "SIGN", "help": "'.' or ','"},
    "thousands": {"metavar": "SIGN", "help": "the sign that groups digits"},
    "header": _number("row of the column names, counted from 1"),
    "first_row": _number("first row of data"),
    "last_row": _number("last row of data"),
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, or an R file's data frame"},
    "value_labels": {"action": argparse.BooleanOptionalAction, "help": "Stata's and SPSS's labels in place of codes"},
}
OTHER_FILES = ("population", "neighbors", "shapes")


def flag(name: str) -> str:
    """The flag for a Python argument."""
    return "--" + name.replace("_", "-")


def keywords() -> dict[str, str]:
    """The flag for each Python argument that a message may name."""
    groups = [DIRECT, SAMPLER, READING, INDICATORS, *EBLUP.values(), *(flags for _, _, flags in MODELS.values())]
    names = ["method", "prob", *(name for group in groups for name in group)]
    return {name: flag(name) for name in names} | {"random_seed": "--seed"}


def _add(group: Any, flags: Flags, prefix: str = "") -> None:
    for name, settings in flags.items():
        group.add_argument(flag(prefix + name), **(settings | {"help": argparse.SUPPRESS} if prefix else settings))


def _add_model(models: Any, name: str) -> None:
    _, purpose, flags = MODELS[name]
    parser = models.add_parser(
        name,
        help=purpose,
        description=f"The {name} model, for {purpose}.",
        usage="%(prog)s FILE --formula FORMULA --area COLUMN [options]",
        allow_abbrev=False,
    )
    _add(parser.add_argument_group("model"), flags)

    fitting = parser.add_argument_group("fitting")
    fitting.add_argument("--method", choices=("nuts", "exact", "eblup"), default="nuts", help="default: nuts")
    fitting.add_argument("--seed", "--random-seed", **_number("seed, for a repeatable result"))
    _add(fitting, SAMPLER)
    _add(parser.add_argument_group("with --method eblup"), EBLUP[name])
    if name == "nested-error":
        _add(parser.add_argument_group("poverty indicators, in place of the mean"), INDICATORS)
    _add_files(parser, flags)


def _add_files(parser: argparse.ArgumentParser, flags: Flags) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, Excel, Parquet, Stata, SPSS, SAS or R")
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help="the areas as .csv, .tsv or .xlsx, the whole fit as .nc, or - for CSV on standard output; repeatable",
    )
    output.add_argument("--report", metavar="FILE", help="a report, as one .html file")
    output.add_argument("--shapes", metavar="FILE", help="shapes with the --area column, for maps in the report")
    output.add_argument(
        "--prob", default=0.95, **_number("probability of the intervals written (default: 0.95)", float)
    )
    output.add_argument("--quiet", action="store_true", help="no progress; warnings are still shown")

    others = [other for other in OTHER_FILES if other in (*flags, "shapes")]
    examples = " or ".join(f"--{other}-sheet" for other in others)
    note = f"Worked out from the file unless given. For the other files, put their flag first, as in {examples}."
    reading = parser.add_argument_group("reading FILE", note)
    for prefix in ["", *(f"{other}_" for other in others)]:
        _add(reading, READING, prefix)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments, in which a flag that was not given is `None`."""
    parser = argparse.ArgumentParser(
        prog="bayes-sae",
        description="Bayesian small-area estimation, checked against the classical closed forms.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    purpose = "fit the milk survey in PyMC, and print the posterior beside the EBLUP"
    demo = commands.add_parser("demo", help=purpose, description=purpose)
    demo.add_argument("--seed", default=1, **_number("seed (default: 1)"))
    demo.add_argument("--quiet", action="store_true", help="no progress")
    purpose = "each area's direct estimate and design standard error, from survey records"
    usage = "%(prog)s FILE --response COLUMN --area COLUMN [options]"
    direct = commands.add_parser("direct", help=purpose, description=purpose, usage=usage, allow_abbrev=False)
    _add(direct.add_argument_group("design"), DIRECT)
    _add_files(direct, DIRECT)
    fit = commands.add_parser("fit", help="fit a model to a file")
    models = fit.add_subparsers(dest="model", required=True, title="models", prog="bayes-sae fit")
    for name in MODELS:
        _add_model(models, name)
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        command = models.choices[arguments.model] if arguments.command == "fit" else commands.choices[arguments.command]
        command.error(f"unrecognized arguments: {' '.join(unknown)}{_suggestion(unknown[0], arguments)}")
    return arguments


def _suggestion(given: str, arguments: argparse.Namespace) -> str:
    from difflib import get_close_matches

    flags = [flag(name) for name in vars(arguments) if name not in ("command", "model", "file")]
    close = get_close_matches(given.partition("=")[0], flags, n=1, cutoff=0.75)
    return f". Did you mean {close[0]}?" if close else ""
