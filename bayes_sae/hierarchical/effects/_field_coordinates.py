"""The spatial field as NUTS sees it.

A field that is sampled as it stands must move in step with the variances, and with the coefficient of any covariate
that follows the map. So it is written as `mean + spread * (smoother @ z)`. `mean` is near its conditional mean, and
`spread` is each value's standard deviation given its neighbours and its data; both follow the parameters as they are
sampled. `smoother` is fixed, and supplies much of the correlation between neighbours. These only choose coordinates:
the density is exact.
"""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from bayes_sae._arrays import Array, membership, round_logs
from bayes_sae.hierarchical._evidence import Evidence
from bayes_sae.hierarchical._pymc import Tensor, pm, pt
from bayes_sae.hierarchical.effects._field import Field

if TYPE_CHECKING:
    from bayes_sae.hierarchical.nuts._graph import Graph

# One step of smoothing stands for the inverse root of the precision. This weight about evens out the waves' scales, and
# any weight under 1 is invertible.
_SMOOTHING = 0.65
_RUNGS = 2  # How finely the areas' information is rounded.
_PINNED = 300  # The area variance over an area's sampling variance.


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
        kept = _kept(self.typical, independent)
        bend = 1 - self.bent * 2 * self.independent / (independent + self.independent)
        return bend * spatial**0.5 * kept / (self.poles + spatial * kept)


@dataclass(frozen=True)
class Guide:
    """For curves `h` and a step in `alpha`, the field's mean is near `h @ shapes + h[0] * slopes @ step`."""

    data: Evidence
    spatial: float
    independent: float
    curves: Curves
    shapes: Array
    slopes: Array

    @classmethod
    def find(cls, field: Field, data: Evidence, spatial: float, independent: float) -> "Guide":
        """From the pilot's data and its two parts of the area variance."""
        own = float(field.own.mean())
        typical = float(np.median(data.information[data.information > 0]))
        reach = spatial * _kept(typical, independent)
        poles = np.geomspace(np.clip(reach, 1e-3 * own, own) / 4, own, 3)[[0, 1, 2, 0, 2]]
        curves = Curves(poles, np.array([0.0, 0, 0, 1, 1]), typical, independent)
        around = [(spatial * a, independent * b) for a, b in product([0.5, 1, 2], [0.4, 1, 2.5])]
        means = [conditional_means(field, data, data.residual[:, None], *point)[:, 0] for point in around]
        shapes = np.linalg.lstsq(np.array([curves.at(*point) for point in around]), np.array(means), rcond=1e-6)[0]
        slopes = -conditional_means(field, data, data.x, spatial, independent) / curves.at(spatial, independent)[0]
        return cls(data, spatial, independent, curves, shapes, slopes)


def conditional_means(field: Field, data: Evidence, columns: Array, spatial: float, independent: float) -> Array:
    """The unit field's posterior mean, were each of the `columns` the residuals."""
    kept = data.kept(independent)
    return np.sqrt(spatial) * field.given(spatial * kept).solve(kept[:, None] * columns)


def unit_field(graph: "Graph", field: Field, guide: Guide, spatial: Tensor, independent: Tensor) -> Tensor:
    """Declare `field_z` and the field's prior, and return the field.

    Each part's total is taken off, and is given a prior of its own, which leaves the field's density as it is.
    """
    pinned = _pinned(field, guide)
    spread, log_typical = _spread(graph, field, guide.data.information, spatial, independent)
    raw = _mean(graph, field, guide, pinned, spread, (spatial, independent))
    raw += spread * graph.matrix("smoother", _smoother(field, guide)).times(graph.free("field_z", field.count))

    joined = np.bincount(field.part) > 1
    parts = sparse.diags_array(joined / np.sqrt(np.bincount(field.part, ~pinned).clip(1))) @ field.members
    levels = graph.matrix("part", parts).times(raw)
    centred = raw - graph.matrix("giving", parts @ sparse.diags_array(1.0 * ~pinned)).transpose_times(levels)
    squares = graph.matrix("precision", field.precision + sparse.diags_array(1.0 * field.island)).quadratic(centred)
    squares += pt.sum(levels**2) / (2 * pt.exp(log_typical)) ** 2
    pm.Potential("field_prior", pm.Data("field_rank", float(field.count - joined.sum())) * log_typical - squares / 2)
    return pm.Deterministic("field", centred)


def _kept(information: Any, independent: Any) -> Any:
    """What an area's data say of the field, once the area's own effect has blurred them."""
    return information / (1 + independent * information)


def _pinned(field: Field, guide: Guide) -> Array:
    """Areas such as censuses, whose data fix their values as the spatial share nears 1.

    The others in their part must take up its total, so none is pinned where they are most of a part.
    """
    precise = guide.data.information * (guide.spatial + guide.independent) > _PINNED
    return precise & (field.island | (2 * np.bincount(field.part, precise) < np.bincount(field.part))[field.part])


def _mean(
    graph: "Graph", field: Field, guide: Guide, pinned: Array, spread: Tensor, variances: tuple[Tensor, Tensor]
) -> Tensor:
    """The guide's approximation. That is too rough for a pinned area, which takes its mean given its neighbours'."""
    shapes, slopes = (np.where(pinned[:, None], field.adjacent @ rows, rows) for rows in (guide.shapes.T, guide.slopes))
    curves = Curves(**{name: pm.Data(f"curve_{name}", value) for name, value in vars(guide.curves).items()})
    heights = curves.at(*variances)
    mean = heights @ pm.Data("field_shapes", shapes.T) + heights[0] * graph.times(slopes)
    if not pinned.any():
        return mean
    spatial, independent = variances
    known = pm.Data("pinned_information", round_logs(guide.data.information, _RUNGS))
    residual = pm.Data("pinned_residual", guide.data.residual) - graph.times(guide.data.x)
    own = pt.sqrt(spatial) * _kept(known, independent) * residual
    return mean + pm.Data("pinned", 1.0 * pinned) * (spread**2 * (mean + own) - mean)


def _spread(
    graph: "Graph", field: Field, information: Array, spatial: Tensor, independent: Tensor
) -> tuple[Tensor, Tensor]:
    """The areas' spreads, and the mean of their logs. With the information rounded, there are few kinds of area."""
    kinds, kind = np.unique(
        np.column_stack([field.own.round(6), round_logs(information, _RUNGS)]), axis=0, return_inverse=True
    )
    known = _kept(pm.Data("kind_information", kinds[:, 1]), independent)
    logs = -0.5 * pt.log(pm.Data("kind_precision", kinds[:, 0]) + spatial * known)
    spread = graph.matrix("kind", membership(kind.ravel())).transpose_times(pt.exp(logs))
    return spread, pt.sum(pm.Data("kind_share", np.bincount(kind.ravel()) / field.count) * logs)


def _smoother(field: Field, guide: Guide) -> sparse.sparray:
    scale = sparse.diags_array((field.own + guide.spatial * guide.data.kept(guide.independent)) ** -0.5)
    return sparse.eye_array(field.count) + _SMOOTHING * scale @ field.adjacent @ scale
