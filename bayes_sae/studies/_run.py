"""The harness: draw data sets whose truth is known, apply each estimator, and score it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from tqdm import tqdm

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, EstimateWarning, check_count, check_prob, warn
from bayes_sae.studies._replicate import Design, Study
from bayes_sae.studies._scores import score


def run(
    design: Design,
    estimators: Mapping[str, Callable[..., Any]],
    *,
    replicates: int = 200,
    prob: float = 0.95,
    by: str | pd.Series | Mapping[Any, Any] | None = None,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Score estimators on repeated data sets whose true area values are known.

    `design(rng)` returns a data set, of any type, and the truth as a Series indexed by area. Each estimator
    takes that data set and returns a `Fit`, `Estimates`, a table with the columns `estimate`, `lower` and
    `upper`, or a Series. One that draws random numbers should also have an argument called `random_seed`,
    which is filled in. A seed then gives the same result for any `n_jobs` and any joblib backend.

    The Dataset has these variables over `estimator`, each with its Monte Carlo error in `*_mcse`:

    - `bias`, `rmse`: of the estimates, over areas and replicates
    - `relative_mse`: the MSE over that of the first estimator, where both gave an estimate
    - `coverage`, `width`: of the `prob` intervals; an estimate that lacks its interval counts as a miss
    - `range_bias`, `range_rmse`: of the largest less the smallest estimate, over the mean true range
    - `no_estimate`, `no_interval`: the share of areas without an estimate, and of estimates without limits
    - `failures`: replicates that raised an error or gave no estimate; they add to no other figure
    - `warned`, `diverged`: replicates with a `SaeWarning`, and with a divergent transition

    The coordinate `first_failure` holds each estimator's first error message. `by="area"` gives the figures
    for each area, and a Series from area to group gives them over a dimension `group`.

    >>> import pandas as pd
    >>> def design(rng):
    ...     truth = pd.Series(rng.normal(size=30))
    ...     return truth + rng.normal(size=30), truth
    >>> estimators = {"direct": lambda y: y, "halved": lambda y: y / 2}
    >>> scores = run(design, estimators, random_seed=1, progressbar=False)
    >>> scores["rmse"].to_numpy().round(1)
    array([1. , 0.7])
    """
    check_count("replicates", replicates, 2)
    check_prob(prob)
    study = Study.checked(design, estimators, prob, by, _whole_seed(random_seed))
    jobs = Parallel(n_jobs, return_as="generator")(delayed(study.replicate)(i) for i in range(replicates))
    outcomes = list(tqdm(jobs, "Replicates", replicates, disable=not progressbar))
    scores = score(outcomes, list(estimators), study.dimension)
    for name, count, message in zip(
        estimators, scores["failures"].to_numpy(), scores["first_failure"].to_numpy(), strict=True
    ):
        if count:
            warn(
                f"Estimator {name!r} failed in {count} of {replicates} replicates, which its other figures "
                f"leave out. The first failure was {message}",
                EstimateWarning,
            )
    return scores.assign_attrs(replicates=replicates, prob=prob, random_seed=study.seed)


def _whole_seed(random_seed: Seed) -> int:
    """A number that can be recorded, and given back to repeat the study."""
    if isinstance(random_seed, int | np.integer):
        check_count("random_seed", random_seed, 0)
        return int(random_seed)
    if not isinstance(random_seed, np.random.Generator | np.random.SeedSequence | None):
        raise DataError(f"random_seed must be a whole number or a NumPy generator, not {random_seed!r}.")
    return int(np.random.default_rng(random_seed).integers(2**63))
