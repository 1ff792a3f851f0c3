"""Results side by side, and how far they agree."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae.results._display import Displayed
from bayes_sae.results._line_up import named, summaries
from bayes_sae.results._result import Result

_MEASURES = ["areas", "mean_gap", "rms_gap", "max_gap", "max_gap_area", "se_ratio", "correlation"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """What `compare` returns. Read-only."""

    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """One row an area. `table["estimate"]` and `table["se"]` each have one column a result."""
        return self._table.copy()

    @property
    def agreement(self) -> pd.DataFrame:
        """One row for each result after the first, with the measures that `compare` describes."""
        estimate, se = self._table["estimate"], self._table["se"]
        first, *others = estimate.columns
        rows = [_measures(estimate[first], se[first], estimate[name], se[name]) for name in others]
        return pd.DataFrame(rows, pd.Index(others, name="result"), _MEASURES)

    def _display(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        names = self._table["estimate"].columns
        title = f"Comparison of {len(names)} results over {len(self._table):,} areas"
        agreement = f"Agreement with {names[0]} (gaps are in its standard errors)"
        return title, [], {"Estimates and standard errors": self._table, agreement: self.agreement}


def compare(results: Mapping[str, Result | pd.DataFrame]) -> Comparison:
    """Put results side by side, matched by area label, and measure how far each is from the first.

    A result is a `Fit`, `Estimates`, or a table indexed by area with the columns `estimate` and `se`. An
    area's gap is `(estimate - first estimate) / first se`. `.table` holds the estimates and standard errors
    of every area that any result has, and `.agreement` holds:

    - `areas`: how many have a gap, which takes both estimates and a positive standard error in the first;
    - `mean_gap`, `rms_gap`: the gaps' mean and root mean square;
    - `max_gap`, `max_gap_area`: the largest in absolute value, and whose it is;
    - `se_ratio`: the median of the standard error over the first's;
    - `correlation`: Pearson's, of the estimates.

    Results from the same data are correlated, so a gap is a distance and not a test statistic.

    >>> ours = pd.DataFrame({"estimate": [10.0, 20.0], "se": [1.0, 2.0]}, index=["north", "south"])
    >>> theirs = pd.DataFrame({"estimate": [21.0, 10.0], "se": [2.0, 1.0]}, index=["south", "north"])
    >>> compare({"ours": ours, "theirs": theirs}).agreement["max_gap"].to_dict()
    {'theirs': 0.5}
    """
    return Comparison(summaries(named(results, "compare"), ["estimate", "se"]))


def _measures(first: pd.Series, first_se: pd.Series, estimate: pd.Series, se: pd.Series) -> list[Any]:
    unit = first_se.where(first_se > 0)
    gap = ((estimate - first) / unit).dropna()
    both = first.notna() & estimate.notna()
    varied = first[both].nunique() > 1 and estimate[both].nunique() > 1
    return [
        len(gap),
        gap.mean(),
        np.sqrt((gap**2).mean()),
        gap.abs().max(),
        gap.abs().idxmax() if len(gap) else None,
        (se / unit).dropna().median(),
        first.corr(estimate) if varied else np.nan,
    ]
