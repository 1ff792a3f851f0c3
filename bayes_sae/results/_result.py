"""What closed forms and posteriors have in common."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_sae._errors import DataError
from bayes_sae.data._areas import Areas
from bayes_sae.results._display import Displayed
from bayes_sae.results._periods import counted


class Result(Displayed):
    """Answers two questions, `summary` and `parameters`, and prints both answers."""

    _title: str
    _areas: Areas
    _info: Mapping[str, Any]
    _source: Any
    """What a nested-error result needs for its indicators or, of an indicator, the fit that it came from. Not saved."""

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        raise NotImplementedError

    def at(self, time: Any) -> "Result":
        raise NotImplementedError

    def _display(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        lines = [counted(self._areas)]
        lines += [f"Warning: {text}" for text in self._info.get("warnings", ())]
        tables = {"Parameters": self.parameters()}
        if len(self._areas):
            tables["Areas, with 95% intervals"] = self.summary()
        else:
            lines[0] = "Parameters only: give population= to estimate areas"
        return self._title, lines, {name: table for name, table in tables.items() if len(table)}


def require_areas(areas: Areas) -> None:
    """Explain why a fit without a population table has nothing to say about areas."""
    if not len(areas):
        raise DataError(
            "This result has parameters only. Its covariates vary within areas, so an area's mean depends on "
            "who lives there: give the model population=, a table of covariate means, cells or units."
        )


def require_result(result: Any, role: str) -> None:
    """Refuse anything but a `Fit` or `Estimates`."""
    if not isinstance(result, Result):
        raise DataError(f"{role} must be a Fit or Estimates, not {type(result).__name__}.")
