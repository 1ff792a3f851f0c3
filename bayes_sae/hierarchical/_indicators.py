"""Poverty indicators over a census, from a nested-error model's posterior or its closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, check_count
from bayes_sae._limits import check_memory
from bayes_sae.classical.unit_level._best_predictor import BestPredictor
from bayes_sae.data._labels import Key
from bayes_sae.data.surveys._income_survey import IncomeSurvey
from bayes_sae.hierarchical._posterior import ModelPosterior, parameter_dataset
from bayes_sae.hierarchical.targets._incomes import in_data_units
from bayes_sae.incomes._request import Request
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._posterior import Draws
from bayes_sae.results._result import require_areas, require_result

Either = TypeVar("Either", bound=Fit | Estimates)


@dataclass(frozen=True)
class IncomeSource:
    """What a nested-error result keeps so that its indicators can be found. The study is not made until then."""

    study: Callable[[], IncomeSurvey]
    predictor: BestPredictor | None = None


def indicators(
    result: Either,
    names: Any = None,
    *,
    threshold: float | None = None,
    persons: str | None = None,
    by: Key | None = None,
    draws: int = 1000,
    random_seed: Seed = None,
) -> dict[str, Either]:
    """Indicators of the incomes in each area's census, from a `NestedError` whose population has units or cells.

    Returns a `Fit` for each name, with jointly drawn values. Given an EBLUP it returns `Estimates`: Molina and Rao's
    (2010) empirical best predictor, with a bootstrap MSE over the EBLUP's `replicates`.

    Parameters
    ----------
    names
        A list of `"mean"`, `"head_count"`, `"poverty_gap"`, `"poverty_severity"`, `"gini"`, `"quintile_share"` and
        `"median"`, which are the default, and percentiles such as `"quantile_10"`. Or a dict from a name to one of
        those or to a function of incomes and weights, for which every household is drawn.
    threshold
        The poverty line, in the response's own units. By default it is 60% of the sample's weighted median.
    persons
        The column of household sizes, in both tables. Each household then counts that many times.
    by
        A column of the population that groups areas into regions, which are reported in their place.
    draws
        How many censuses are drawn: one for each of so many of the posterior's draws, or for all if it has fewer.

    >>> import bayes_sae as sae
    >>> sample, schools = sae.datasets.load("schools_sample"), sae.datasets.load("schools")
    >>> model = sae.NestedError("api00 ~ meals", sample, area="county", population=schools, transform="box-cox")
    >>> list(indicators(model.fit("exact"), ["head_count", "gini"], threshold=600, draws=100))
    ['head_count', 'gini']
    """
    require_result(result, "result")
    check_count("draws", draws, 2)
    if not isinstance(source := result._source, IncomeSource):
        raise DataError(
            "indicators needs what a NestedError's fit() or plain eblup() returned, which knows its census. With "
            "groups, clusters or time, use fit(). To save, pool or benchmark, find the indicators first."
        )
    require_areas(result._areas)
    request, rng = Request.read(source.study(), names, threshold, persons, by), np.random.default_rng(random_seed)
    check_memory((2 + len(request.indicators)) * len(request.region) * draws, "The indicators", "Ask for fewer draws.")
    if source.predictor is not None:
        return cast(dict[str, Either], source.predictor.predict(request, draws, rng))
    return cast(dict[str, Either], _of_posterior(cast(Fit, result), request, draws, rng))


def _of_posterior(fit: Fit, request: Request, draws: int, rng: np.random.Generator) -> dict[str, Fit]:
    posterior = cast(ModelPosterior, fit._posterior)
    problem, (chains, length) = posterior.problem, posterior.shape
    each = min(-(-draws // chains), length)
    kept = (length * np.arange(chains)[:, None] + np.arange(each) * length // each).ravel()
    samples = posterior.samples.take(kept)
    effects = problem.basis.scale * np.concatenate([effect[:, kept] for _, effect, _ in posterior.effect_blocks()])
    parameters = in_data_units(problem.basis, samples, problem.effects.spread(samples.scales))
    dataset, results = parameter_dataset(problem, samples, (chains, each)), {}
    for name, values in request.simulate(parameters, effects, rng).items():
        if request.is_defined(name, values):
            title, info = f"{request.title(name)}: {fit._title}", {**fit._info, **request.facts(name)}
            results[name] = Fit(title, request.areas(name), Draws((chains, each), values, dataset), info, _source=fit)
    return results
