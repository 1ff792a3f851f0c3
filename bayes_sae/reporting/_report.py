"""One HTML file that tells what was found, what was fitted, and whether to trust it."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from math import prod
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_sae import __version__, plots
from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, check_count, check_prob
from bayes_sae.data._labels import Key
from bayes_sae.files._paths import FilePath, as_path, atomic, check_target
from bayes_sae.plots import _style as style
from bayes_sae.plots._scatter import draw_against_direct
from bayes_sae.reporting import _html as html
from bayes_sae.reporting._over_time import sampled_periods, trends
from bayes_sae.reporting._residuals import check_residuals
from bayes_sae.reporting._sections import (
    Section,
    check_model,
    compare_closed_form,
    convergence,
    if_checked,
    picture,
    section,
)
from bayes_sae.results._display import figure
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import counted
from bayes_sae.results._result import Result, require_result

_MOST_JOINT = 20_000_000
"""The most draws, over all areas, that the report holds at once."""


def report(
    fit: Result | Mapping[str, Result],
    path: FilePath,
    *,
    title: str | None = None,
    prob: float = 0.95,
    cv_limits: tuple[float, float] = (0.2, 0.3),
    checks: bool = True,
    shapes: Any = None,
    area: Key | None = None,
    max_rows: int = 10_000,
    random_seed: Seed = 0,
) -> Path:
    """Write a self-contained HTML report of a `Fit` or `Estimates`, and return its path.

    It has any maps, the table of areas and figures, and then the model, its convergence, its checks and a comparison
    with the closed form. A section that does not apply says why. An area is flagged "caution" if its coefficient of
    variation is above the first of `cv_limits`, and "unreliable" above the second.

    `checks=False` leaves out the model checks, which take longest and which `random_seed` seeds. `shapes`, a
    GeoDataFrame with the labels in its column `area`, adds maps. The table stops after `max_rows` areas.
    A result over time also has a section of trends, and its figures and maps are of the last sampled period.

    Given the dict that `indicators` returns, it reports their model once, and then each indicator.

    >>> import tempfile
    >>> import bayes_sae as sae
    >>> fit = sae.FayHerriot("direct ~ 1", sae.datasets.load("milk"), area="area", se="se").fit(method="exact")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report(fit, f"{folder}/milk.html", title="Spending on milk").name
    'milk.html'
    """
    results = list(fit.values()) if isinstance(fit, Mapping) and fit else [fit]
    for result in results:
        require_result(result, "fit")
    check_prob(prob)
    check_count("max_rows", max_rows)
    limits = np.asarray(cv_limits)
    if limits.shape != (2,) or limits.dtype.kind not in "fi" or not 0 < limits[0] <= limits[1] <= 1:
        raise DataError(f"cv_limits must be two rising fractions, such as (0.2, 0.3), not {cv_limits!r}.")
    if (shapes is None) != (area is None):
        raise DataError("Maps need both shapes= and area=, the name of its column of labels.")
    check_target(path)

    first = cast(Result, results[0])
    model = first._source if isinstance(first._source, Fit) else first
    alerts = list(model._info.get("warnings", ()))
    sections: dict[str, Iterator[str]] = {}
    if isinstance(fit, Mapping):
        if len({repr([one._info.get(key) for key in ("model", "seed", "method")]) for one in fit.values()}) > 1:
            raise DataError("A dict must hold the indicators of one fit. Give other results a report each.")
        heading, overview = "Poverty indicators", f"{len(fit)} indicators for {len(first._areas):,} areas."
        for name, one in fit.items():
            period, drawn = _drawn(one)
            pieces = chain(
                _indicator(drawn, prob, period, _maps(drawn, shapes, area)), _areas(one, prob, cv_limits, max_rows)
            )
            sections[str(name).replace("_", " ").capitalize()] = pieces
    else:
        heading, overview, (period, drawn) = fit._title, _overview(fit, prob, cv_limits), _drawn(fit)
        if maps := _maps(drawn, shapes, area):
            sections[f"Maps{period}"] = iter([html.grid(maps)])
        sections["Areas"] = _areas(fit, prob, cv_limits, max_rows)
        if period:
            sections["Trends"] = trends(fit, prob)
        sections[f"Figures{period}"] = _figures(drawn, prob)
    sections |= {
        "Model": _model(model, prob),
        "Convergence": convergence(model),
        "Checks": if_checked(model, checks, check_model, _can_hold(model), prob, random_seed),
        "Effects and records": if_checked(model, checks, check_residuals, prob, random_seed),
    }
    if not isinstance(fit, Mapping):
        sections["Closed form"] = compare_closed_form(fit)
    done = {name: section(pieces, alerts) for name, pieces in sections.items()}
    lead = [html.paragraph(overview), *(html.paragraph(text, "warning") for text in alerts)]
    page = html.page(heading if title is None else str(title), lead, done, f"Made by bayes-sae {__version__}.")
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return as_path(path)


def _can_hold(fit: Result) -> bool:
    return isinstance(fit, Fit) and len(fit._areas) * prod(fit._posterior.shape) <= _MOST_JOINT


def _drawn(fit: Result) -> tuple[str, Result]:
    """The words that name the period of the figures, if there are periods, and what the figures show."""
    if fit._areas.time is None or not len(fit._areas):
        return "", fit
    period = sampled_periods(fit)[-1]
    return f" for {period}", fit.at(period)


def _maps(fit: Result, shapes: Any, area: Key | None) -> list[str]:
    if area is None:
        return []
    table = fit.summary()
    has_cv = table["cv"].notna().any() and not table["estimate"].min() < 0 < table["estimate"].max()
    doubt = {"cv": "Coefficients of variation"} if has_cv else {"se": "Standard errors"}
    return [
        html.picture(partial(plots.choropleth, fit, shapes, area=area, column=column), f"{words} by area.")
        for column, words in ({"estimate": "Estimates"} | doubt).items()
    ]


def _indicator(fit: Result, prob: float, period: str, maps: list[str]) -> Section:
    yield html.paragraph(f"{fit._title}.")
    rows = style.row_height(len(fit._areas))
    intervals = picture(partial(plots.intervals, fit, prob=prob), f"Estimates{period}, with their intervals.", rows)
    yield html.grid([*maps, intervals, picture(partial(plots.precision, fit), "Standard errors, against direct ones.")])


def _overview(fit: Result, prob: float, cv_limits: tuple[float, float]) -> str:
    if not len(fit._areas):
        return "This result has parameters only."
    table = fit.summary(prob)
    counts = _flags(table, cv_limits).value_counts()
    tally = ", ".join(
        f"{counts[flag]:,} {flag}" for flag in ("good", "caution", "unreliable", "unknown") if flag in counts
    )
    response = fit._info.get("formula", "").partition("~")[0].strip()
    if fit._info.get("denominator") and not fit._info.get("totals"):
        response += f" per unit of {fit._info['denominator']},"
    words = f"Estimates of {response} for " if response else ""
    low, high = figure(table["estimate"].min()), figure(table["estimate"].max())
    words += f"{counted(fit._areas)}. They run from {low} to {high}. Reliability: {tally}."
    if fit._areas.rescaled is not None:
        words += f" The estimates are means of {fit._areas.rescaled}, not amounts, so they have no cv to judge by."
    ratio = (table["se"] / table["direct_se"].where(table["direct_se"] > 0)).dropna()
    if len(ratio) and not np.allclose(ratio, 1):
        words += f" The median standard error is {ratio.median():.0%} of the same area's direct one."
    return words


def _model(fit: Result, prob: float) -> Section:
    info: Mapping[str, Any] = fit._info
    facts = [f"{key} {info[key]}" for key in ("method", "seed") if info.get(key) is not None]
    yield html.paragraph(fit._title + (f" ({', '.join(facts)})." if facts else "."))
    if info.get("model"):
        yield html.preformatted(info["model"])
    else:
        yield html.paragraph("This result does not record its equations or priors.", "aside")
    if len(parameters := fit.parameters(prob)):
        yield html.paragraph(f"Parameters, with {style.percent(prob)} intervals:")
        yield html.table(parameters)


def _figures(fit: Result, prob: float) -> Section:
    rows, joint = style.row_height(len(fit.summary(prob))), _can_hold(fit)
    tall = [
        picture(partial(plots.intervals, fit, prob=prob), "Estimates with their intervals.", rows),
        picture(partial(plots.shrinkage, fit), "How far each estimate lies from the direct one.", rows),
    ]
    wide = [
        picture(partial(draw_against_direct, fit), "The estimates against the direct ones, which are noisier."),
        picture(partial(plots.precision, fit), "Standard errors. Areas below the line gained precision."),
        picture(partial(plots.precision, fit, column="cv"), "Coefficients of variation."),
    ]
    if isinstance(fit, Fit):
        wide.append(picture(partial(plots.area_variance, fit), "How much areas differ beyond their covariates."))
        if joint:
            wide.append(picture(partial(plots.spread, fit, prob=prob), "How widely the areas' values spread."))
            wide.append(picture(partial(plots.ranks, fit, prob=prob), "Ranks, and how uncertain they are.", rows))
    pictures = [*tall, *wide]
    yield html.grid(piece for piece in pictures if piece.startswith("<figure"))
    yield from dict.fromkeys(piece for piece in pictures if not piece.startswith("<figure"))
    if isinstance(fit, Fit) and not joint:
        yield html.paragraph("Not drawn, to save memory: the spread and the ranks.", "aside")


def _flags(table: pd.DataFrame, limits: tuple[float, float]) -> pd.Series:
    cv = table["cv"].mask((table["estimate"] == 0) & (table["se"] > 0), np.inf).mask(table["se"] == 0, 0)
    flags = np.select([cv > limits[1], cv > limits[0], cv >= 0], ["unreliable", "caution", "good"], "unknown")
    return pd.Series(flags, table.index)


def _areas(fit: Result, prob: float, cv_limits: tuple[float, float], max_rows: int) -> Section:
    whole = fit.summary(prob)
    table = whole.iloc[:max_rows]
    caution, unreliable = map(style.percent, cv_limits)
    yield html.paragraph(
        f"Estimates with {style.percent(prob)} intervals. Reliability goes by the coefficient of variation (cv), "
        f"the standard error over the estimate: good up to {caution}, caution up to {unreliable}, and unreliable "
        "above that. It takes the model to be right."
    )
    if whole["estimate"].min() < 0 < whole["estimate"].max():
        yield html.paragraph(
            "The estimates lie on both sides of 0, where a cv says little. Use the intervals.", "aside"
        )
    if len(table) < len(whole):
        what = "areas" if fit._areas.time is None else "rows"
        yield html.paragraph(f"Only the first {len(table):,} of {len(whole):,} {what} are listed.", "warning")
    shown = table[["estimate", "se", "lower", "upper", "direct", "direct_se"]].dropna(axis=1, how="all")
    errors = table["se"][table["se"] > 0]
    decimals = 1 - int(np.floor(np.log10(errors.quantile(0.02)))) if len(errors) else None
    # One number of decimals lines the columns up, and gives all but the smallest errors two digits.
    fixed = figure if decimals is None or decimals > 8 else f"{{:,.{max(decimals, 0)}f}}".format
    shown = shown.map(fixed, na_action="ignore")
    if fit._areas.records is not None:
        shown["sample size"] = [f"{count:,.0f}" for count in fit._areas.records[:max_rows]]
    elif table["sampled"].any():
        shown["sampled"] = np.where(table["sampled"], "yes", "no")
    shown["cv"] = table["cv"].map("{:.1%}".format, na_action="ignore")
    shown["reliability"] = flags = _flags(table, cv_limits)
    yield html.table(shown, [flag if flag != "good" else "" for flag in flags])
