"""The spatial field as NUTS sees it.

The field is `mean + spread * (smoother @ z)`. `mean` is near its conditional mean, and `spread` is each value's
standard deviation given its neighbours and its data; both follow the parameters as they are sampled. `smoother` is
fixed, and supplies much of the correlation between neighbours. These only choose coordinates: the density is exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import sparse

from bayes_sae._arrays import Array, round_logs
from bayes_sae.hierarchical._field_pilot import Curves, FieldPilot
from bayes_sae.hierarchical._sparse import Matrix
from bayes_sae.hierarchical._spatial import Field, membership

# One step of smoothing stands for the inverse root of the precision. This weight about evens out the waves' scales, and
# any weight under 1 is invertible.
_SMOOTHING = 0.65
_RUNGS = 2  # How finely the areas' information is rounded.
_PINNED = 300  # The area variance over an area's sampling variance.


def unit_field(field: Field, pilot: FieldPilot, variances: tuple[Any, Any], times: Callable[[str, Array], Any]) -> Any:
    """Declare `field_z` and the field's prior, and return the field.

    `variances` are the spatial and independent parts of the area variance, and `times(name, rows)` multiplies by the
    coefficients' gap from the pilot's. Each part's total is taken off, and is given a prior of its own, which leaves
    the field's density as it is.
    """
    pinned = _pinned(field, pilot)
    spread, log_typical = _spread(field, pilot.information, *variances)
    z = pm.Flat("field_z", shape=pm.Data("field_shape", np.array([field.count]))[0])
    raw = _mean(field, pilot, pinned, spread, variances, times)
    raw += spread * Matrix("smoother", _smoother(field, pilot.information, *pilot.variances)).times(z)

    joined = np.bincount(field.part) > 1
    parts = sparse.diags_array(joined / np.sqrt(np.bincount(field.part, ~pinned).clip(1))) @ field.members
    levels = Matrix("part", parts).times(raw)
    centred = raw - Matrix("giving", parts @ sparse.diags_array(1.0 * ~pinned)).transpose_times(levels)
    # The precision is symmetric, so holding this product fixed gives half the gradient, and saves a second product.
    precision = Matrix("precision", field.precision + sparse.diags_array(1.0 * field.island))
    squares = pt.sum(centred * disconnected_grad(precision.times(centred)))
    squares = 2 * squares - disconnected_grad(squares) + pt.sum(levels**2) / (2 * pt.exp(log_typical)) ** 2
    pm.Potential("field_prior", pm.Data("field_rank", float(field.count - joined.sum())) * log_typical - squares / 2)
    return pm.Deterministic("field", centred)


def _pinned(field: Field, pilot: FieldPilot) -> Array:
    """Areas such as censuses, whose data fix their values as the spatial share nears 1.

    The others in their part must take up its total, so none is pinned where they are most of a part.
    """
    precise = pilot.information * sum(pilot.variances) > _PINNED
    return precise & (field.island | (2 * np.bincount(field.part, precise) < np.bincount(field.part))[field.part])


def _mean(
    field: Field,
    pilot: FieldPilot,
    pinned: Array,
    spread: Any,
    variances: tuple[Any, Any],
    times: Callable[[str, Array], Any],
) -> Any:
    """The pilot's approximation. That is too rough for a pinned area, which takes its mean given its neighbours'."""
    shapes, slopes = (np.where(pinned[:, None], field.adjacent @ rows, rows) for rows in (pilot.shapes.T, pilot.slopes))
    curves = Curves(**{name: pm.Data(f"curve_{name}", value) for name, value in vars(pilot.curves).items()})
    heights = curves.at(*variances)
    mean = heights @ pm.Data("field_shapes", shapes.T) + heights[0] * times("field_slopes", slopes)
    if not pinned.any():
        return mean
    spatial, independent = variances
    known = pm.Data("pinned_information", round_logs(pilot.information, _RUNGS))
    residual = pm.Data("pinned_residual", pilot.residual) - times("pinned_x", pilot.x)
    own = pt.sqrt(spatial) * known / (1 + independent * known) * residual
    return mean + pm.Data("pinned", 1.0 * pinned) * (spread**2 * (mean + own) - mean)


def _spread(field: Field, information: Array, spatial: Any, independent: Any) -> tuple[Any, Any]:
    """The areas' spreads, and the mean of their logs. With the information rounded, there are few kinds of area."""
    kinds, kind = np.unique(
        np.column_stack([field.own.round(6), round_logs(information, _RUNGS)]), axis=0, return_inverse=True
    )
    known = pm.Data("kind_information", kinds[:, 1])
    logs = -0.5 * pt.log(pm.Data("kind_precision", kinds[:, 0]) + spatial * known / (1 + independent * known))
    spread = Matrix("kind", membership(kind.ravel())).transpose_times(pt.exp(logs))
    return spread, pt.sum(pm.Data("kind_share", np.bincount(kind.ravel()) / field.count) * logs)


def _smoother(field: Field, information: Array, spatial: float, independent: float) -> sparse.sparray:
    scale = sparse.diags_array((field.own + spatial * information / (1 + independent * information)) ** -0.5)
    return sparse.eye_array(field.count) + _SMOOTHING * scale @ field.adjacent @ scale
