"""The commands. Standard output carries results only."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_sae as sae
from bayes_sae._errors import DataError, check_count, check_prob, warn
from bayes_sae.cli._arguments import COUNT_MODELS, EBLUP, INDICATORS, MODELS, OTHER_FILES, SAMPLER, flag
from bayes_sae.cli._idle import check_method, check_pairs
from bayes_sae.cli._inputs import direct_arguments, given, map_arguments, model_arguments
from bayes_sae.cli._messages import say, with_flags
from bayes_sae.files._paths import check_target
from bayes_sae.files._write import check_format, flatten, write_csv
from bayes_sae.incomes._measures import NAMES, built_in, uses_line
from bayes_sae.results._result import require_areas

_DOING = {
    "nuts": "Sampling the posterior with NUTS.",
    "exact": "Integrating the posterior.",
    "eblup": "Working out the EBLUP.",
}


def demo(arguments: Namespace, check_stopped: Callable[[], None]) -> None:
    """Fit the milk survey both ways, and print the two side by side."""
    check_count("--seed", arguments.seed, 0)
    model = sae.FayHerriot("direct ~ C(major_area)", sae.datasets.load("milk"), area="area", se="se")
    print(f"Spending on fresh milk in 43 small areas of the United States\n\n{model}\n", flush=True)
    _progress(arguments, _DOING["nuts"])
    with redirect_stdout(sys.stderr):
        posterior = model.fit(random_seed=arguments.seed, progressbar=_wants_bar(arguments))
    check_stopped()
    info = posterior.info
    print(f"NUTS: R-hat {info['r_hat']:.3f}, effective draws {info['ess']:,.0f}, {info['divergences']} divergences")
    print("EBLUP: REML, with jackknife standard errors\n")
    print(sae.compare({"bayes": posterior, "eblup": model.eblup(method="reml", mse="jackknife")}))


def direct(arguments: Namespace, check_stopped: Callable[[], None]) -> None:
    """Work out the direct estimates, and write what was asked for."""
    if any(map(_is_netcdf, arguments.out)):
        raise DataError("An .nc file holds a posterior. Write direct estimates as .csv or .xlsx.")
    check_pairs(arguments)
    _check_outputs(arguments)
    inputs = direct_arguments(arguments)
    maps = map_arguments(arguments, inputs["area"])
    _write(arguments, sae.direct(**inputs), maps, check_stopped)


def fit(arguments: Namespace, check_stopped: Callable[[], None]) -> None:
    """Check what can be checked, fit the model, and write what was asked for."""
    options = _fit_options(arguments)
    check_pairs(arguments)
    wanted = _indicator_options(arguments)
    _check_outputs(arguments)
    if arguments.method == "eblup" and any(map(_is_netcdf, arguments.out)):
        raise DataError("An .nc file holds a posterior. Write the EBLUP as .csv or .xlsx, or use another --method.")
    with redirect_stdout(sys.stderr):
        inputs = model_arguments(arguments)
        maps = map_arguments(arguments, inputs["area"])
        model = getattr(sae, MODELS[arguments.model][0])(**inputs)
        if not all(map(_is_netcdf, arguments.out)):
            require_areas(model._problem.areas.take(slice(model._problem.predicted)))
        check_stopped()
        _progress(arguments, f"Read {len(inputs['data']):,} rows. {_DOING[arguments.method]}")
        result = model.eblup(**options) if arguments.method == "eblup" else model.fit(arguments.method, **options)
        if wanted is not None:
            check_stopped()
            result = sae.indicators(result, **wanted)
            _progress(arguments, f"Worked out {'; '.join(one._title.rpartition(': ')[0] for one in result.values())}.")
        elif arguments.method == "exact" and result._posterior.is_on_a_grid and not _keeps_draws(arguments):
            for name in given(arguments, SAMPLER):
                warn(f"{flag(name)} has no effect here: this model's table comes from the grid, not from draws.")
    _write(arguments, result, maps, check_stopped)


def _write(arguments: Namespace, result: Any, maps: dict[str, Any], check_stopped: Callable[[], None]) -> None:
    """One result, or a dict of indicators."""
    results = list(result.values()) if isinstance(result, dict) else [result]
    with redirect_stdout(sys.stderr):
        for path in arguments.out:
            check_stopped()
            if _is_netcdf(path):
                results[0].save(path)
            elif path != "-":
                sae.write_table(_table(result, arguments.prob), path)
            if path != "-":
                _progress(arguments, f"Wrote {path}.")
        if arguments.report:
            check_stopped()
            sae.report(result, arguments.report, prob=arguments.prob, **maps)
            _progress(arguments, f"Wrote {arguments.report}.")
    check_stopped()
    if "-" in arguments.out:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(flatten(_table(result, arguments.prob)), sys.stdout)
    elif not arguments.out:
        print(with_flags("\n\n".join(map(repr, results)), {"population": "--population"}))
        if len(results[0]._areas) > 60:
            _progress(arguments, "To see every area, give --out.")


def _table(result: Any, prob: float) -> pd.DataFrame:
    """One result's summary, or those of a dict of indicators, one below another."""
    if not isinstance(result, dict):
        return result.summary(prob)
    return pd.concat({name: one.summary(prob) for name, one in result.items()}, names=["indicator"])


def _indicator_options(arguments: Namespace) -> dict[str, Any] | None:
    """The arguments of `indicators`, if any were asked for."""
    options = given(arguments, INDICATORS) if arguments.model == "nested-error" else {}
    if "indicators" not in options:
        return None
    names = [name.strip() for name in options.pop("indicators").split(",")]
    names = list(NAMES) if names == ["all"] else names
    for name in names:
        built_in(name, 1.0, 0.0)  # A misspelt name is found before the fit.
    if "threshold" in options and not any(map(uses_line, names)):
        warn("--threshold has no effect on these indicators.")
    if len(names) > 1 and any(map(_is_netcdf, arguments.out)):
        raise DataError("An .nc file holds one posterior. Ask for one indicator, or write .csv or .xlsx.")
    return {"names": None if names == list(NAMES) else names, **options, "random_seed": arguments.seed}


def _progress(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        say(text)


def _wants_bar(arguments: Namespace) -> bool:
    return not arguments.quiet and sys.stderr.isatty()


def _is_netcdf(path: str) -> bool:
    return Path(path).suffix.lower() == ".nc"


def _keeps_draws(arguments: Namespace) -> bool:
    return arguments.report is not None or any(map(_is_netcdf, arguments.out))


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments of `fit` or `eblup`."""
    if arguments.seed is not None:
        check_count("--seed", arguments.seed, 0)
    sampler, eblup = given(arguments, SAMPLER), given(arguments, EBLUP[arguments.model])
    for name, value in sampler.items():
        if name != "target_accept":
            check_count(flag(name), value)
        elif not 0 < value < 1:
            raise DataError(f"--target-accept must lie between 0 and 1, such as 0.95; it is {value}.")
    check_method(arguments)
    if arguments.method != "eblup":
        return {**sampler, "random_seed": arguments.seed, "progressbar": _wants_bar(arguments)}
    if arguments.model in COUNT_MODELS:
        return {**eblup, "random_seed": arguments.seed, "progressbar": _wants_bar(arguments)}
    return {"method": eblup.pop("estimator", "reml"), **eblup, "random_seed": arguments.seed}


def _check_outputs(arguments: Namespace) -> None:
    """Find out now, and not after a long fit, whether every output can be written."""
    check_prob(arguments.prob)
    if arguments.prob != 0.95 and all(map(_is_netcdf, arguments.out)) and not arguments.report:
        raise DataError("--prob applies to --out tables and --report. Give --out - to print one.")
    paths = [path for path in arguments.out if path != "-"] + [arguments.report] * (arguments.report is not None)
    inputs = [os.path.expanduser(getattr(arguments, role, None) or "") for role in ("file", *OTHER_FILES)]
    targets = [check_target(path) for path in paths]
    for path, target in zip(paths, targets, strict=True):
        if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise DataError(f"Cannot write {path}: it is an input, and would be lost. Choose another name.")
        if targets.count(target) > 1:
            raise DataError(f"{path} is given for two outputs. Choose another name for one.")
    for path in arguments.out:
        if Path(path).suffix.lower() not in (".csv", ".tsv", ".xlsx", ".nc") and path != "-":
            raise DataError(f"--out must end in .csv, .tsv, .xlsx or .nc, or be - for standard output: {path}")
        if path != "-" and not _is_netcdf(path):
            check_format(path)
    if arguments.report is not None and Path(arguments.report).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report must end in .html: {arguments.report}")
