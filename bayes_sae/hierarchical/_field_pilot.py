"""A rough posterior of a model with neighbours, by sparse linear algebra. It gives the sampler its coordinates.

A field that is sampled as it stands must move in step with the variances, and with the coefficient of any covariate
that follows the map. So the sampler is given the field's gap from its conditional mean, which is approximated here.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._priors import unit
from bayes_sae.hierarchical._problem import Problem
from bayes_sae.hierarchical._spatial import Field

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


@dataclass(frozen=True)
class Linearised:
    """The data as if normal: `residual ~ N(x @ (alpha - self.alpha) + v, 1 / information)`."""

    alpha: Array
    x: Array
    residual: Array
    information: Array
    precision: Array
    gradient: Array
    """With `precision`, what else is known of `alpha`: its prior, and the contrasts within areas."""

    def without_outliers(self) -> "Linearised":
        """The same, with an area far from the regression as noisy as it is far, which is how heavy tails see it."""
        seen, information = self.information > 0, self.information
        spread = np.mean(self.residual[seen] ** 2 * np.minimum(information[seen], 1))
        for _ in range(10):
            weighted = self.x.T * (information / (1 + spread * information))
            step = np.linalg.lstsq(weighted @ self.x + self.precision, weighted @ self.residual + self.gradient)[0]
            squares = (self.residual - self.x @ step) ** 2
            spread = np.median(squares[seen]) / _MEDIAN_SQUARE
            far = self.information * (squares - 9 * spread) > 9
            information = self.information / (1 + far * squares * self.information)
        return replace(self, information=information)


@dataclass(frozen=True)
class Curves:
    """A few functions of the two variances, whose combinations follow the field's conditional mean.

    A wave of the field with prior precision `pole` has such a mean, if every area has the `typical` information. The
    `bent` curves allow for areas that differ. The fields may be numbers or PyMC data.
    """

    poles: Any
    bent: Any
    typical: Any
    independent: Any

    def at(self, spatial: Any, independent: Any) -> Any:
        kept = self.typical / (1 + independent * self.typical)
        bend = 1 - self.bent * 2 * self.independent / (independent + self.independent)
        return bend * spatial**0.5 * kept / (self.poles + spatial * kept)


@dataclass(frozen=True)
class FieldPilot:
    """The field's conditional mean is near `h @ shapes + h[0] * slopes @ (alpha - self.alpha)`, for the curves `h`."""

    alpha: Array
    covariance: Array
    axes: dict[str, float]
    """`sigma_v` and `spatial_share` on their unbounded axes."""
    variances: tuple[float, float]
    """The spatial and independent parts of the area variance."""
    x: Array
    residual: Array
    """At this `alpha`."""
    information: Array
    curves: Curves
    shapes: Array
    slopes: Array

    @classmethod
    def find(cls, problem: Problem, data: Linearised, axis: float) -> "FieldPilot":
        """`axis` is where the plain model puts `sigma_v`."""
        field, priors = problem.effects.field, problem.priors.scales
        assert field is not None
        if problem.effects.nu is not None:
            data = data.without_outliers()
        names = ["sigma_v", "spatial_share"]

        def variances(axes: Array) -> tuple[float, float]:
            sigma_v, share = (priors[n].from_axis(u) / unit(n, problem.basis) for n, u in zip(names, axes, strict=True))
            return float(sigma_v**2 * share), float(sigma_v**2 * (1 - share))

        def loss(axes: Array) -> float:
            prior = sum(priors[name].log_density_on_axis(u) for name, u in zip(names, axes, strict=True))
            return -float(prior) - _Given.at(field, data, *variances(axes)).log_likelihood

        first = np.array([[axis, 0], [axis + 0.3, 0], [axis, 1]])
        options = {"initial_simplex": first, "xatol": 0.1, "fatol": 0.1, "maxfev": 100}
        bounds = [(axis - 20, axis + 5), (-15, 15)]
        axes = minimize(loss, first[0], method="Nelder-Mead", bounds=bounds, options=options).x
        spatial, independent = variances(axes)
        given = _Given.at(field, data, spatial, independent)

        own = float(field.own.mean())
        typical = float(np.median(data.information[data.information > 0]))
        reach = spatial * typical / (1 + independent * typical)
        poles = np.geomspace(np.clip(reach, 1e-3 * own, own) / 4, own, 3)[[0, 1, 2, 0, 2]]
        curves = Curves(poles, np.array([0.0, 0, 0, 1, 1]), typical, independent)
        around = [(spatial * a, independent * b) for a, b in product([0.5, 1, 2], [0.4, 1, 2.5])]
        means = [_Given.at(field, data, *point).fields @ np.append(-given.step, 1) for point in around]
        shapes = np.linalg.lstsq(np.array([curves.at(*point) for point in around]), np.array(means), rcond=1e-6)[0]
        return cls(
            alpha=data.alpha + given.step,
            covariance=np.linalg.inv(given.precision),
            axes=dict(zip(names, axes, strict=True)),
            variances=(spatial, independent),
            x=data.x,
            residual=data.residual - data.x @ given.step,
            information=data.information,
            curves=curves,
            shapes=shapes,
            slopes=-given.fields[:, :-1] / curves.at(spatial, independent)[0],
        )


@dataclass(frozen=True)
class _Given:
    """The linearised model's posterior at one setting of the variances."""

    log_likelihood: float
    step: Array
    """To the mean of `alpha`."""
    precision: Array
    fields: Array
    """The field's conditional mean, were each column of `[x, residual]` the data."""

    @classmethod
    def at(cls, field: Field, data: Linearised, spatial: float, independent: float) -> "_Given":
        kept = data.information / (1 + independent * data.information)
        columns = np.column_stack([data.x, data.residual])
        weighted = kept[:, None] * columns
        # The ridge is for a part of the map that has no sample, whose level only the zero sum fixes.
        matrix = field.precision + sparse.diags_array(spatial * kept + field.island + 1e-8)
        factor = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        solved, level = factor.solve(weighted), factor.solve(np.ones(field.count))
        totals = field.members @ level
        solved -= (level * ~field.island)[:, None] * (field.members @ solved / totals[:, None])[field.part]
        gram = weighted.T @ (columns - spatial * solved)
        precision, gradient = gram[:-1, :-1] + data.precision, gram[:-1, -1] + data.gradient
        values, vectors = np.linalg.eigh(precision)
        values = np.maximum(values, 1e-12 * np.abs(values).max())
        step = vectors @ (gradient @ vectors / values)
        logs = np.log1p(independent * data.information).sum() + np.log(np.abs(factor.U.diagonal())).sum()
        logs += np.log(totals[np.bincount(field.part) > 1]).sum() + np.log(values).sum()
        log_likelihood = (gradient @ step - gram[-1, -1] - logs) / 2
        return cls(log_likelihood, step, vectors * values @ vectors.T, np.sqrt(spatial) * solved)
