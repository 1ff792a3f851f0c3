"""What the binary and count models have in common: their closed form."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError
from bayes_sae.classical.counts._eblup import Options
from bayes_sae.hierarchical._count_cells import CountProblem
from bayes_sae.hierarchical._model import Model
from bayes_sae.results._estimates import Estimates

_QUICK_JACKKNIFE = 200_000
"""Sampled areas times cells. A jackknife of this size takes about a second."""


class CountModel(Model):
    """A model whose likelihood is binomial or Poisson."""

    _problem: CountProblem
    _denominator: str | None
    """The column of trials or exposures, if the response is a count."""

    def eblup(
        self,
        method: str = "ml",
        *,
        mse: str = "jackknife",
        replicates: int = 200,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Estimates:
        """The empirical best predictor: each area's conditional mean at the maximum likelihood parameters.

        The only `method` is `"ml"`, by adaptive quadrature, and priors play no part. `mse` is one of

        - `"jackknife"`: Jiang, Lahiri and Wan's, applied to each area's conditional variance. It can be negative.
        - `"naive"`: that conditional variance alone, as if the parameters were known.
        - `"bootstrap"`: the mean squared error over `replicates` samples from the fitted model.

        `details()` has `shrinkage`, `synthetic`, `effect` and the parts of the MSE. `info` has `log_likelihood`, `aic`
        and `bic`. A likelihood that has no maximum, as when there are no events, is refused.

        >>> import bayes_sae as sae
        >>> sids = sae.datasets.load("sids")
        >>> model = sae.PoissonLogNormal("deaths_1974 ~ 1", sids, area="county", exposure="births_1974")
        >>> print(model.eblup().parameters()["estimate"].round(2).tolist())
        [-6.24, 0.41]
        """
        self._require_closed_form()
        return self._best_predictor(Options(method, mse, replicates, random_seed, progressbar))

    def _best_predictor(self, options: Options) -> Estimates:
        raise NotImplementedError

    def _default_closed_form(self) -> Callable[[], Estimates] | None:
        return None if self._without_closed_form() else self._quick_eblup

    def _quick_eblup(self) -> Estimates:
        """For reports and plots: with the jackknife MSE where that is quick and applies, or else the naive one."""
        problem = self._problem
        cells = len(problem.likelihood.x) + len(problem.target.population.x)
        if problem.areas.sampled.sum() * cells <= _QUICK_JACKKNIFE:
            with suppress(DataError):
                return self.eblup(progressbar=False)
        return self.eblup(mse="naive")

    def _facts(self) -> dict[str, Any]:
        return {} if self._denominator is None else {"denominator": self._denominator}
