"""The nested-error EBLUP of areas' means, with its mean squared error, as a labelled result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sae._arrays import Array, Seed, quadratic_forms
from bayes_sae._errors import DataError, check_choice, check_count, check_number
from bayes_sae.classical._eblup_common import check_jackknife_size, flags, wald_parameters
from bayes_sae.classical.unit_level._components import Regression, within_regression
from bayes_sae.classical.unit_level._likelihood import area_variance_test, goodness_of_fit
from bayes_sae.classical.unit_level._longford import covariate_parts
from bayes_sae.classical.unit_level._predictor import Estimator, Solution, Statistics
from bayes_sae.data._areas import Areas
from bayes_sae.data.surveys._survey import Survey
from bayes_sae.data.surveys._targets import Targets
from bayes_sae.results._estimates import Estimates

METHODS = ("reml", "ml", "moments", "igls", "iwee")


@dataclass(frozen=True)
class _Areas:
    """Predictions over all of a survey's areas, from its own statistics and any solution."""

    survey: Survey
    targets: Targets
    statistics: Statistics

    def shrinkage(self, solution: Solution) -> Array:
        return self.survey.everywhere(solution.effects(self.statistics)[0], 0)

    def predict(self, solution: Solution) -> Array:
        effects = self.survey.everywhere(solution.effects(self.statistics)[1], 0)
        return self.targets.known + self.targets.x @ solution.regression.beta + self.targets.unseen * effects

    def naive(self, solution: Solution) -> Array:
        """g1, the error if every parameter were known."""
        effect = solution.components.between * (1 - self.shrinkage(solution))
        return self.targets.unseen**2 * effect + self.targets.scatter * solution.components.within

    def from_coefficients(self, solution: Solution, covariance: Array) -> Array:
        """g2."""
        x = self.survey.everywhere(self.statistics.for_prediction.means[:, :-1], 0)
        return quadratic_forms(
            self.targets.x - (self.targets.unseen * self.shrinkage(solution))[:, None] * x, covariance
        )

    def from_variances(self, solution: Solution, covariance: Array, bias: Array) -> Array:
        """2 g3, less the bias that the estimated variances give g1."""
        between, within, spread = solution.components.between, solution.components.within, self.statistics.spread
        third = spread**2 * quadratic_forms(np.array([within, -between]), covariance) / (between + within * spread) ** 3
        shrinkage = self.shrinkage(solution)
        drift = (1 - shrinkage) ** 2 * bias[0] + shrinkage**2 * self.survey.everywhere(spread, 0) * bias[1]
        return self.targets.unseen**2 * (2 * self.survey.everywhere(third, 0) - drift) - self.targets.scatter * bias[1]


def unit_eblup(
    survey: Survey,
    areas: Areas,
    targets: Targets,
    estimator: Estimator,
    mse: str,
    replicates: int,
    random_seed: Seed,
) -> Estimates:
    """See `NestedError.eblup`."""
    check_choice("mse", mse, ["analytic", "naive", "jackknife", "bootstrap"])
    check_count("replicates", replicates, 2)
    held = estimator.held is not None
    basis, statistics = estimator.basis, estimator.statistics()
    solution, everywhere = estimator.solve(statistics), _Areas(survey, targets, statistics)
    components, beta = solution.components, solution.regression.beta
    of_beta = estimator.coefficient_covariance(solution)
    of_variances, bias = estimator.variance_precision(statistics, solution)
    parts = {"area": everywhere.naive(solution), "coefficients": everywhere.from_coefficients(solution, of_beta)}
    converged = components.converged
    if mse == "jackknife":
        parts["bias"], squares, settled = _jackknife(everywhere, estimator, solution)
        parts["variances"] = squares - parts["coefficients"]
        converged &= settled
    elif mse == "bootstrap":
        squares = _bootstrap(everywhere, estimator, solution, replicates, np.random.default_rng(random_seed))
        parts["variances"] = squares - parts["area"] - parts["coefficients"]
    elif mse == "analytic":
        parts["variances"] = everywhere.from_variances(solution, of_variances, bias)
    error = parts["area"] if mse == "naive" else np.sum(list(parts.values()), axis=0)
    if targets.covariance is not None:
        parts["covariates"], parts["interaction"] = covariate_parts(targets.covariance, beta, of_beta)
        error = error + parts["covariates"] + (mse != "naive") * parts["interaction"]

    shown, square = slice(len(survey.population.labels)), basis.scale**2
    estimate = np.where(targets.unseen == 0, areas.direct, basis.shift + basis.scale * everywhere.predict(solution))
    details = {"shrinkage": everywhere.shrinkage(solution)[shown]}
    details["synthetic"] = survey.population.means @ basis.coefficients(beta)
    details["n_eff"] = survey.everywhere(survey.sample.effective_count, 0)[shown]
    details |= {f"mse_{name}": square * part[shown] for name, part in parts.items()}
    variances = {"sigma_v": components.between, "sigma_e": components.within}
    parameters, covariance = wald_parameters(basis, beta, of_beta, variances, np.diag(of_variances))
    info: dict[str, Any] = {"method": estimator.method, "mse": mse, "pseudo": estimator.pseudo}
    info |= {"area_variance": parameters["sigma_v"][0], "unit_variance": parameters["sigma_e"][0]}
    info["coefficient_covariance"] = covariance
    if estimator.method in ("ml", "reml") and not held:
        info |= area_variance_test(statistics.for_variances, components, estimator.method == "reml")
    if estimator.method == "ml":
        info |= goodness_of_fit(statistics.for_variances, components, basis.scale, 1 if held else 2)
    info |= flags(np.nan if held else components.between, converged, error[shown], areas.labels[shown], mse)
    kind = "pseudo-EBLUP" if estimator.pseudo and survey.sample.weights is not None else "EBLUP"
    how = "held area variance" if held else f"{estimator.method} variances"
    title = f"Nested-error {kind} ({how}, {mse} MSE)"
    return Estimates(title, areas.take(shown), estimate[shown], square * error[shown], parameters, details, info)


def holding(estimator: Estimator, area_variance: float) -> Estimator:
    """The estimator with its area variance held at a value in the data's units."""
    check_number("area_variance", area_variance, 0)
    if estimator.method not in ("ml", "reml"):
        raise DataError(f"area_variance= can be held with method 'reml' or 'ml', but not {estimator.method!r}.")
    return replace(estimator, held=area_variance / estimator.basis.scale**2)


def _jackknife(everywhere: _Areas, estimator: Estimator, solution: Solution) -> tuple[Array, Array, bool]:
    """Jiang, Lahiri and Wan's correction to g1, their term for the parameters, and whether every refit converged."""
    count = len(everywhere.statistics.spread)
    check_jackknife_size(count)
    estimate, naive = everywhere.predict(solution), everywhere.naive(solution)
    drift, squares, converged = np.zeros(len(naive)), np.zeros(len(naive)), True
    for u, fewer in enumerate(estimator.each_left_out()):
        _check_still_identified(fewer, everywhere.survey, u)
        refit = estimator.solve(fewer, solution.components)
        drift += naive - everywhere.naive(refit)
        squares += (everywhere.predict(refit) - estimate) ** 2
        converged &= refit.components.converged
    return drift * (count - 1) / count, squares * (count - 1) / count, converged


def _check_still_identified(fewer: Statistics, survey: Survey, omitted: int) -> None:
    sums, counts = fewer.for_variances, np.delete(survey.sample.count, omitted)
    squares, rank = within_regression(sums)
    smallest = np.linalg.eigvalsh(Regression(sums, sums.weight).products[:-1, :-1])[0]
    between_df, within_df = len(counts) - (sums.means.shape[1] - 1 - rank), (counts - 1).sum() - rank
    if smallest < 1e-10 * sums.weight.sum() or min(between_df, within_df, squares) <= 0:
        raise DataError(
            f"Without area {survey.sample.labels[omitted]!s} some parameter cannot be estimated, so the jackknife "
            "does not apply. Use mse='analytic' or 'bootstrap'."
        )


def _bootstrap(
    everywhere: _Areas, estimator: Estimator, solution: Solution, replicates: int, rng: np.random.Generator
) -> Array:
    """The mean squared error over samples drawn from the fitted model."""
    survey, targets = everywhere.survey, everywhere.targets
    total = np.zeros(len(survey.labels))
    for _ in range(replicates):
        effects = np.sqrt(solution.components.between) * rng.standard_normal(len(total))
        simulated = estimator.simulated(solution, effects[survey.place], rng)
        statistics = simulated.statistics()
        refit = simulated.solve(statistics, solution.components)
        truth = targets.known + targets.x @ solution.regression.beta + targets.unseen * effects
        total += (_Areas(survey, targets, statistics).predict(refit) - truth) ** 2
    return total / replicates + targets.scatter * solution.components.within
