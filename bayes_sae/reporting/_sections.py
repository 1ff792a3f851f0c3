"""The report's sections on whether a fit can be trusted, and the running of any section."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

import bayes_sae
from bayes_sae import plots
from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, EstimateWarning, SaeWarning, listing, warn
from bayes_sae.data._labels import spelling
from bayes_sae.plots import _style as style
from bayes_sae.plots._distributions import quiet_closed_form
from bayes_sae.plots._scatter import draw_residuals
from bayes_sae.reporting import _html as html
from bayes_sae.results._compare import compare
from bayes_sae.results._convergence import MAX_RHAT, MIN_ESS
from bayes_sae.results._fit import Fit
from bayes_sae.results._result import Result

Section = Iterator[str]
"""Pieces of HTML, worked out as they are asked for."""

_ALARM = 0.01


def section(pieces: Section, alerts: list[str]) -> list[str]:
    """Work a section out. What stops it is said in its place, and its warnings are added to `alerts`."""
    done = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SaeWarning)
        try:
            for piece in pieces:
                done.append(piece)
        except DataError as error:
            done.append(html.paragraph(f"Not available. {error}", "aside"))
    for warning in caught:
        if not issubclass(warning.category, SaeWarning):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif str(warning.message) not in alerts:
            alerts.append(str(warning.message))
    return done


def picture(draw: Callable[..., Any], caption: str, height: float = style.HEIGHT) -> str:
    """A figure, or the reason that this result cannot have it."""
    try:
        return html.picture(draw, caption, height)
    except DataError as error:
        return html.paragraph(f"Not drawn: {error}", "aside")


def convergence(fit: Result) -> Section:
    """The sampler's figures beside what they should be."""
    info = fit._info
    if not isinstance(fit, Fit):
        yield html.paragraph("Does not apply: this is a closed form, and nothing was sampled.", "aside")
    elif "r_hat" not in info:
        exact = info.get("method") == "exact"
        words = "Does not apply: the posterior was computed by quadrature." if exact else "No figures were recorded."
        if "error" in info:
            words += f" Its error is about {info['error']:.1g} posterior standard deviations."
        yield html.paragraph(words, "aside")
    else:
        rows = {
            "Largest R-hat": (f"{info['r_hat']:.3f}", f"at most {MAX_RHAT}", info["r_hat"] <= MAX_RHAT),
            "Smallest effective sample size": (f"{info['ess']:,.0f}", f"at least {MIN_ESS}", info["ess"] >= MIN_ESS),
            "Divergences": (f"{info['divergences']:,}", "none", not info["divergences"]),
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["found", "should be", "met"])
        chains, draws = fit._posterior.shape
        yield html.paragraph(
            f"{chains:,} chains of {draws:,} draws. R-hat asks whether the chains agree, and the effective sample size "
            "what their draws are worth. A divergence marks a place where the sampler could not go."
        )
        kinds = ["" if met else "unreliable" for met in table["met"]]
        yield html.table(table.assign(met=table["met"].map({True: "yes", False: "no"})), kinds)


def if_checked(fit: Result, wanted: bool, check: Callable[..., Section], *settings: Any) -> Section:
    """`check(fit, *settings)`, or the reason that there is no such section."""
    if not isinstance(fit, Fit):
        yield html.paragraph("Does not apply: these checks need a posterior.", "aside")
    elif not wanted:
        yield html.paragraph("The checks were left out.", "aside")
    else:
        yield from check(fit, *settings)


def check_model(fit: Fit, joint: bool, prob: float, random_seed: Seed) -> Section:
    """Predictive p-values and leave-area-out residuals. What they flag is given as a warning."""
    statistics = bayes_sae.checks.p_values(fit, random_seed=random_seed)
    if fit._areas.time is not None:
        words = "Here each period of an area counts as an area. When it is left out, the area's other periods stay in."
        yield html.paragraph(words, "aside")
    extreme = (statistics["p_value"] < _ALARM) | (statistics["p_value"] > 1 - _ALARM)
    if extreme.any():
        warn(
            f"Data replicated from the model differ from those observed in {listing(statistics.index[extreme])}.",
            EstimateWarning,
        )
    yield html.paragraph(
        "Statistics of the direct estimates, beside those of data replicated from the posterior. "
        "A p-value near 0 or 1 marks a feature that the model misses."
    )
    yield html.table(with_p_values(statistics), ["caution" if flag else "" for flag in extreme])

    areas = bayes_sae.checks.areas(fit)
    surprising, outlying = areas["p_value"] < 0.05, areas["p_value"] < 0.05 / len(areas)
    if outlying.any():
        warn(
            f"Areas {listing(areas.index[outlying])} lie further from the model than chance explains.", EstimateWarning
        )
    yield html.paragraph(
        f"Each area was also predicted without its own data. The p-value is under 0.05 in {surprising.sum():,} of "
        f"{len(areas):,} areas; a right model gives about {0.05 * len(areas):,.0f}. The most surprising:"
    )
    worst = areas.loc[areas["residual"].abs().nlargest(5).index, ["direct", "residual", "p_value"]]
    yield html.table(with_p_values(worst), ["caution" if flag else "" for flag in outlying[worst.index]])
    pictures = [picture(partial(draw_residuals, areas, prob), "Residuals of areas predicted without their own data.")]
    if joint:
        replicated = partial(plots.predictive, fit, effects="fresh", prob=prob, random_seed=random_seed)
        pictures.append(picture(replicated, "The direct estimates among replicates with fresh area effects."))
    else:
        pictures.append(html.paragraph("Not drawn, to save memory: the replicates.", "aside"))
    yield html.grid(pictures)

    brown = bayes_sae.checks.brown(fit)
    if brown["p_value"] < _ALARM or brown["bias_p_value"] < _ALARM:
        how = "stray from" if brown["p_value"] < _ALARM else "are biased against"
        warn(f"By Brown's diagnostics, the estimates {how} the direct ones more than chance explains.", EstimateWarning)
    yield html.paragraph(
        "Brown's diagnostics ask whether the estimates agree with the direct ones, which are noisy but unbiased. "
        f"Over {brown['areas']:,.0f} areas, the test of fit has a p-value "
        f"of {brown['p_value']:.3f}. The direct estimates' slope on the model's estimates is "
        f"{brown['slope']:.2f}, where a right model gives {brown['expected_slope']:.2f}; the test of bias has a "
        f"p-value of {brown['bias_p_value']:.3f}. "
        "Here only a small p-value counts against the model."
    )
    if "selection" in fit._info:
        yield html.paragraph(_selection(bayes_sae.checks.selection(fit)))


def _selection(found: pd.Series) -> str:
    p_value = "under 0.001" if found["p_value"] < 0.001 else f"of {found['p_value']:.3f}"
    return (
        f"The test of whether the weights are informative has a p-value {p_value}. The areas' weighted means have "
        f"{found['variance_ratio']:.2f} times the variance that the weights alone imply. A small p-value with a ratio "
        "well over 1 means that a fit needs selection=."
    )


def with_p_values(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its column `p_value` as it is shown."""
    return table.assign(
        p_value=table["p_value"].map(lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}", na_action="ignore")
    )


def compare_closed_form(fit: Result) -> Section:
    """The posterior against the same model's EBLUP."""
    if not isinstance(fit, Fit):
        yield html.paragraph("Does not apply: this result is itself a closed form.", "aside")
        return
    if (eblup := quiet_closed_form(fit)) is None:
        words = "Does not apply: the model has no EBLUP, or this fit was loaded or derived and does not carry it."
        yield html.paragraph(words, "aside")
        return
    for text in eblup._info.get("warnings", ()):
        yield html.paragraph(f"Of the EBLUP: {text}", "aside")
    both = {"posterior": fit, "EBLUP": eblup}
    yield html.table(pd.concat({name: result.parameters()["estimate"] for name, result in both.items()}, axis=1))
    row = compare(both).agreement.astype(object).iloc[0]
    if row["areas"]:
        method, mse = eblup._info["method"].upper(), eblup._info["mse"]
        yield html.paragraph(
            f"The {method} EBLUP lies {row['rms_gap']:.3f} posterior standard errors from the posterior mean (root "
            f"mean square), and at most {row['max_gap']:.3f}, in area {spelling(row['max_gap_area'])}. Its {mse} "
            f"standard error is {row['se_ratio']:.2f} times the posterior's (median)."
        )
    captions = {"estimate": "Estimates by the two methods.", "se": "Standard errors by the two methods."}
    yield html.grid(picture(partial(plots.agreement, both, column=c), words) for c, words in captions.items())
