"""Make the areas add up to figures that are published for larger regions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array, Seed, blocks
from bayes_sae._errors import DataError, check_choice
from bayes_sae._limits import check_memory
from bayes_sae.classical._constrain import meet_total
from bayes_sae.data._areas import Areas
from bayes_sae.data._table import refuse
from bayes_sae.ensemble._aggregate import Either
from bayes_sae.ensemble._groups import Groups, read_groups
from bayes_sae.ensemble._joint import require_bounds, require_within_periods, varies
from bayes_sae.ensemble._targets import Targets, read_targets
from bayes_sae.results._estimates import Estimates
from bayes_sae.results._fit import Fit
from bayes_sae.results._result import require_areas, require_result


def benchmark(
    result: Either,
    *,
    target: float | pd.Series,
    weights: pd.Series | float,
    by: pd.Series | str | None = None,
    method: str = "ratio",
    kind: str | None = None,
    target_se: float | pd.Series | None = None,
    random_seed: Seed = None,
) -> Either:
    """Adjust the areas so that their weighted mean or total equals `target`, overall or in each group.

        θ_i + t a_i,    a_i = θ_i ("ratio"),  1 ("difference"),  w_i MSE_i ("mse")

    `weights` and `by` are Series indexed by area; with `by`, `target` is a Series indexed by group. `kind`
    says what the target is: `"mean"`, Σ w θ / Σ w, or `"total"`, Σ w θ. Left out, it is a mean, and a target
    that looks like a total is refused. Areas with a standard error of 0 stay put, and none crosses a bound.

    A `Fit` is adjusted draw by draw and returned as a `Fit`. That treats the target as the truth, so if it
    is itself an estimate, from this survey or another, give `target_se`: each draw then meets its own draw of
    the target (see `random_seed`), and the posterior means still meet `target` exactly. `Estimates` are
    returned as `Estimates`, with the squared adjustment added to the MSE.

    >>> import xarray as xr
    >>> draws = np.random.default_rng(1).normal([10, 20], 0.5, (4, 1000, 2))
    >>> fit = Fit.from_draws(xr.DataArray(draws, {"area": list("ab")}, ("chain", "draw", "area")))
    >>> people = pd.Series({"a": 100, "b": 100})
    >>> benchmark(fit, target=3300, weights=people, kind="total").summary()["estimate"].round(1).tolist()
    [11.0, 22.0]

    Wang, Fuller and Qu (2008), Survey Methodology 34, 29-36; Datta, Ghosh, Steorts and Maples (2011), Test
    20, 574-588.
    """
    require_result(result, "result")
    require_areas(areas := result._areas)
    require_bounds(result, "benchmark")
    check_choice("method", method, ["ratio", "difference", "mse"])
    if isinstance(result, Estimates) and target_se is not None:
        raise DataError(
            "target_se applies to a posterior. For Estimates the squared adjustment, which is added to the "
            "MSE, already carries the target's error: leave target_se out."
        )
    groups = read_groups(areas, by, weights)
    require_within_periods(areas, groups.codes, "benchmark")
    estimate, se = result.summary()[["estimate", "se"]].to_numpy().T
    missing = np.isnan(estimate)
    remedy = "Benchmark a model that predicts them, or give them a weight of 0."
    refuse(missing & (groups.weights > 0), areas.labels, "There is no estimate", remedy)
    targets = read_targets(target, target_se, kind, groups, by is not None, estimate, se)
    free = ~missing & (varies(result._values) if isinstance(result, Fit) else se != 0)
    if method == "mse":
        remedy = 'Use method="ratio" or "difference", or another estimate of the MSE.'
        refuse(free & np.isnan(se), areas.labels, "There is no standard error", remedy)
    slope = np.where(free, groups.shares * se**2, 0) if method == "mse" else free.astype(float)
    solver = _Solver(areas, groups, targets, slope, method == "ratio")
    title = f"{result._title}, benchmarked by {'least weighted MSE' if method == 'mse' else method}"
    adjusted = solver.posterior(result, random_seed) if isinstance(result, Fit) else solver.estimates(result)
    info = {**result._info, "warnings": [*result._info.get("warnings", ()), *targets.warn()]}
    return cast(Either, replace(adjusted, _title=title, _info=info, _source=None))


@dataclass(frozen=True)
class _Solver:
    """How far each area moves for one unit of its group's step. A ratio multiplies this by the value."""

    areas: Areas
    groups: Groups
    targets: Targets
    slope: Array
    ratio: bool

    def posterior(self, fit: Fit, seed: Seed) -> Fit:
        return fit._with_values(fit._title, self.areas, self._adjust(fit._values, np.random.default_rng(seed)))

    def estimates(self, result: Estimates) -> Estimates:
        estimate, mse = result._estimate, result._mse
        moved = np.where(np.isnan(estimate), np.nan, self._adjust(np.nan_to_num(estimate)[:, None], None)[:, 0])
        change = moved - estimate
        growth = np.sqrt(1 + change**2 / np.where(mse > 0, mse, np.inf))
        return replace(
            result,
            _estimate=moved,
            _mse=np.where(mse < 0, mse, mse + change**2),
            _details={**result._details, "adjustment": change},
            _interval=partial(_widened, result, moved, growth),
        )

    def _adjust(self, values: Array, rng: np.random.Generator | None) -> Array:
        """Values, as areas by samples, that meet the targets in every sample."""
        check_memory(values.size, "The benchmarked draws", "Fit with fewer draws.")
        if self.ratio:
            self._check_signs(values.mean(axis=1))
        adjusted = np.empty(values.shape)
        for group, rows in enumerate(self.groups.members()):
            shares = self.groups.shares[rows]
            goals = self._goals(group, rows, values, rng)
            for samples in blocks(values.shape[1], len(rows)):
                block, slope = values[rows, samples].T, self.slope[rows]
                if self.ratio:
                    slope = slope * block
                    self._check_ratio(group, block @ shares, slope @ shares, goals[samples])
                moved, met = meet_total(block, slope, shares, goals[samples], self.areas.bounds)
                if not met.all():
                    raise self._unreachable(group, rows, values)
                adjusted[rows, samples] = moved.T
        return adjusted

    def _goals(self, group: int, rows: Array, values: Array, rng: np.random.Generator | None) -> Array:
        """A draw of the target for each sample. They can all be met, and average to the target itself."""
        count, mean, se = values.shape[1], self.targets.mean[group], self.targets.se[group]
        if rng is None or se == 0 or count == 1:
            return np.full(count, mean)
        noise, reach = np.asarray(rng.standard_normal(count)), self._reach(rows, values)
        noise = (noise - noise.mean()) / noise.std(ddof=1)
        start = np.clip(mean + se * noise, *reach)
        goals, met = meet_total(start, np.ones(count), np.full(count, 1 / count), mean, reach)
        if not met:
            raise self._unreachable(group, rows, values)
        return goals

    def _reach(self, rows: Array, values: Array) -> tuple[float, float]:
        """The least and greatest weighted mean that a group can be given."""
        shares, free = self.groups.shares[rows], self.slope[rows] > 0
        fixed, movable = shares[~free] @ values[rows[~free], 0], shares[free].sum()
        low, high = self.areas.bounds if movable else (0, 0)
        return fixed + movable * low, fixed + movable * high

    def _unreachable(self, group: int, rows: Array, values: Array) -> DataError:
        low, high = np.multiply(self._reach(rows, values), self.targets.scale[group])
        if low == high:
            reason = f"every area with a weight is known exactly, and they give {low:.10g}"
        elif self.ratio and low <= self.targets.given[group] <= high:
            reason = 'a ratio cannot move areas that are at 0. Use method="difference", or check the target'
        else:
            reason = (
                f"the areas can give only {low:.6g} to {high:.6g}, within their bounds and with those known "
                "exactly held fixed. Check its units (a proportion, not a percentage), the weights and kind="
            )
        return DataError(f"{self.targets.name(group)} cannot be met: {reason}.")

    def _check_ratio(self, group: int, current: Array, movable: Array, goals: Array) -> None:
        """The common factor, wanted / movable, must not be negative in any sample."""
        wanted = goals - (current - movable)
        if self.areas.bounds[0] < 0 and (wanted * np.sign(movable) < -1e-12 * np.abs(current)).any():
            raise DataError(
                f"{self.targets.name(group)} cannot be met by a ratio: it would reverse the sign of the "
                'estimates, or of some of their draws. Use method="difference".'
            )

    def _check_signs(self, means: Array) -> None:
        """A ratio would move areas of opposite signs in opposite directions, by a factor without limit."""
        signed = means * self.slope
        mixed = (self.groups.sum(signed > 0) > 0)[self.groups.codes] & (signed < 0)
        problem = "A ratio needs estimates of one sign, but they are negative only"
        refuse(mixed, self.areas.labels, problem, 'Use method="difference" or "mse".')


def _widened(result: Estimates, moved: Array, growth: Array, z: float) -> tuple[Array, Array]:
    """The old interval, moved with the estimate and widened as much as the standard error."""
    lower, upper = (moved + (limit - result._estimate) * growth for limit in result._limits(z))
    return np.clip(lower, *result._areas.bounds), np.clip(upper, *result._areas.bounds)
