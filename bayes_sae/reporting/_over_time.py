"""The report's section on a result over time."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayes_sae
from bayes_sae import plots
from bayes_sae._errors import DataWarning
from bayes_sae.data._labels import spelling
from bayes_sae.plots import _style as style
from bayes_sae.plots._trends import spaced_areas
from bayes_sae.reporting import _html as html
from bayes_sae.reporting._sections import Section, picture
from bayes_sae.results._fit import Fit
from bayes_sae.results._periods import periods_of
from bayes_sae.results._result import Result

_PICTURES = 6
_CHANGES = 10


def sampled_periods(result: Result) -> list[str]:
    """The periods that have a sample, in order, or all of them if that is not known."""
    areas = result._areas
    return [spelling(period) for period in periods_of(areas.take(areas.sampled) if areas.sampled.any() else areas)]


def trends(result: Result, prob: float) -> Section:
    """Some areas' paths, and which areas changed between the first and the last sampled period."""
    shown = spaced_areas(result.summary(prob), _PICTURES)
    yield html.paragraph(f"{len(shown)} areas, evenly spaced from the highest average estimate to the lowest.")
    yield html.grid(
        picture(partial(plots.trends, result, areas=[label], prob=prob), f"Area {spelling(label)}.", 3.2)
        for label in shown
    )
    if isinstance(result, Fit):
        periods = sampled_periods(result)
        yield from _changes(result, periods[0], periods[-1], prob)
    else:
        yield html.paragraph("The intervals of changes need a posterior.", "aside")


def _changes(fit: Fit, start: str, end: str, prob: float) -> Section:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The text counts the areas that have both periods.
        changes = bayes_sae.change(fit, start, end)
    table = changes.summary(prob)[["estimate", "se", "lower", "upper", "direct", "direct_se"]]
    rise = bayes_sae.ensemble.exceedance(changes, 0)
    yield html.paragraph(
        f"Of the {len(table):,} areas that have both {start} and {end}, the {style.percent(prob)} interval of the "
        f"change shows a rise in {(table['lower'] > 0).sum():,} and a fall in {(table['upper'] < 0).sum():,}. "
        "Each interval speaks of one area at a time. The clearest changes:"
    )
    clearest = np.argsort(-(table["estimate"] / table["se"]).abs().to_numpy(), kind="stable")[:_CHANGES]
    table = table.rename(columns={"estimate": "change"}).assign(**{"chance of a rise": _chances(rise)})
    yield html.table(table.iloc[clearest].dropna(axis=1, how="all"))


def _chances(shares: pd.Series) -> pd.Series:
    """Draws cannot show a certainty."""
    return shares.map("{:.0%}".format).replace({"100%": "> 99%", "0%": "< 1%"})
