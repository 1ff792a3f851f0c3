"""Whether the records' residuals and the area effects have the shape that the model gives them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed
from bayes_sae._errors import DataError, check_choice
from bayes_sae.checks._access import model_posterior, thinning
from bayes_sae.checks._records import Residuals, mid_ranks
from bayes_sae.results._fit import Fit

_LEVEL = 0.01
_TOLERATED = {"skewness": 0.2, "kurtosis": 0.5, "spread_trend": 0.1, "curvature": 0.05, "dispersion": 0.2}
"""A large survey shows the least flaw for certain. One that is smaller than this gets no advice."""

_MOST_REPLICATES, _FEWEST_REPLICATES, _BUDGET = 999, 199, 20_000_000
_DRAWS = 1000

Statistics = dict[str, Array]


def shape(fit: Fit, of: str = "records", *, random_seed: Seed = None) -> pd.DataFrame:
    """Statistics of the residuals of `checks.records` or, with `of="effects"`, of the sampled areas' effects.

    Each row has the `observed` value, the `expected` one under the model, a two-sided `p_value`, and `advice` where
    that is at most 0.01 and the gap is large enough to matter. The records count by their weights, as in the fit.

    - `skewness` and excess `kurtosis`: of the effects, and of a numeric response.
    - `spread_trend`: how fast a numeric response's residuals widen as the covariates predict more.
    - `curvature`: how far the residuals bend with that prediction. For counts this is a test of calibration.
    - `dispersion`: the variance of counts' residuals.

    The records are held against surveys simulated with the same areas, clusters and weights. Each posterior draw of the
    effects is held against a fresh one, which is cautious where the areas have little data.

    >>> import bayes_sae as sae
    >>> fit = sae.NestedError("ell ~ meals", sae.datasets.load("schools_sample"), area="county").fit("exact")
    >>> print(shape(fit).loc["spread_trend", "advice"])
    Try transform='log-shift'.
    """
    check_choice("of", of, ["records", "effects"])
    rng = np.random.default_rng(random_seed)
    if of == "effects":
        return shape_of_effects(AreaEffects.of(fit, "checks.shape", rng))
    return shape_of_records(Residuals.of(fit, "checks.shape"), rng)


@dataclass(frozen=True)
class AreaEffects:
    """Draws by sampled areas, on the scale on which the model is linear."""

    fitted: Array
    fresh: Array
    """From the effects' own law, at the same parameters."""

    @classmethod
    def of(cls, fit: Fit, purpose: str, rng: np.random.Generator) -> "AreaEffects":
        posterior = model_posterior(fit, purpose)
        problem, effects = posterior.problem, posterior.problem.effects
        sampled = np.unique(effects.area_of_row[problem.areas.sampled])
        if len(sampled) < 4:
            raise DataError(f"{purpose} needs at least 4 sampled areas to judge their effects.")
        kept = slice(None, None, max(thinning(posterior).step, posterior.size // _DRAWS))
        samples = posterior.samples.take(kept)
        totals = np.concatenate([total[:, kept].copy() for _, total, _ in posterior.effect_blocks()])
        fresh = effects.redrawn(samples, rng).latents["effect"]
        return cls(*(problem.basis.scale * values[sampled].T for values in (effects.of_areas(totals, samples), fresh)))


def shape_of_effects(effects: AreaEffects) -> pd.DataFrame:
    """`shape` for the area effects."""
    weight = np.ones(effects.fitted.shape[1])
    advice = "Look for a missing covariate, or try effects='student-t'."
    return _table(_moments(effects.fitted, weight), _moments(effects.fresh, weight), lambda *_: advice)


def shape_of_records(found: Residuals, rng: np.random.Generator) -> pd.DataFrame:
    """`shape` for the records."""
    statistics = _statistics(found)
    count = int(np.clip(_BUDGET // len(found.residual), _FEWEST_REPLICATES, _MOST_REPLICATES))
    runs = [statistics(run) for run in found.replicates(count, rng)]
    observed = statistics(found.residual[None])

    def advise(name: str, gap: float) -> str:
        if name == "curvature":
            return "Add a square, a spline or an interaction to the formula."
        if name == "dispersion":
            return (
                "Add what sets an area's rows apart to the formula." if gap > 0 else "Check the counts and their sizes."
            )
        if name == "kurtosis":
            return "Look for wild values in checks.records." if gap > 0 else "Do not rely on indicators of the tails."
        return found.data.other_scale(lower=gap > 0)

    return _table(observed, {name: np.concatenate([run[name] for run in runs]) for name in observed}, advise)


def _statistics(found: Residuals) -> Callable[[Array], Statistics]:
    """A function of surveys by records. It leaves out what the covariates take too few values to show."""
    weight, distinct = found.data.weight / found.data.weight.sum(), len(np.unique(found.score))
    counted = weight * found.precision / (weight @ found.precision)
    trend = _contrast(mid_ranks(found.score, weight), [], weight) if distinct > 1 else None
    bend = None
    if distinct > 2:  # Ranks keep a few far records from ruling it, and the fit has taken out the score's own slope.
        bend = _contrast((mid_ranks(found.score, counted) - 0.5) ** 2, [found.score], counted)

    def statistics(residuals: Array) -> Statistics:
        values = _moments(residuals, weight) if found.data.is_normal else {"dispersion": residuals**2 @ counted}
        if found.data.is_normal and trend is not None:
            sizes = np.abs(residuals)
            values["spread_trend"] = sizes @ (weight * trend) / (sizes @ weight)
        if bend is not None:
            values["curvature"] = residuals @ (np.sqrt(weight * counted) * bend)
        return values

    return statistics


def _contrast(values: Array, others: list[Array], shares: Array) -> Array:
    """What a constant and the `others` leave of the values, with a weighted mean square of 1."""
    columns, root = np.column_stack([np.ones(len(values)), *others]), np.sqrt(shares)
    left = values - columns @ np.linalg.lstsq(root[:, None] * columns, root * values)[0]
    return left / np.sqrt(max(shares @ left**2, 1e-20))


def _moments(values: Array, weight: Array) -> Statistics:
    shares = weight / weight.sum()
    deviations = values - (values @ shares)[:, None]
    squares = deviations**2
    variance = np.maximum(squares @ shares, 1e-100)
    third, fourth = (squares * deviations) @ shares, squares**2 @ shares
    return {"skewness": third / variance**1.5, "kurtosis": fourth / variance**2 - 3}


def _table(observed: Statistics, replicated: Statistics, advise: Callable[[str, float], str]) -> pd.DataFrame:
    """The real value counts as one of the replicates, which makes a Monte Carlo test hold its level."""
    rows = {}
    for name, real in observed.items():
        drawn = replicated[name]
        p_value = min(1.0, 2 * (min(np.sum(drawn >= real), np.sum(drawn <= real)) + 1) / (len(drawn) + 1))
        gap = real.mean() - drawn.mean()
        matters = p_value <= _LEVEL and abs(gap) > _TOLERATED[name]
        rows[name] = real.mean(), drawn.mean(), p_value, advise(name, gap) if matters else ""
    table = pd.DataFrame.from_dict(rows, "index", columns=["observed", "expected", "p_value", "advice"])
    return table.rename_axis("statistic")
