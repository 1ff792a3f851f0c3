"""The spatial field as NUTS sees it.

The field is `mean + spread * (smoother @ z)`. `mean` is near its conditional mean, and `spread` is each value's
standard deviation given its neighbours and its data; both follow the parameters as they are sampled. `smoother` is
fixed, and supplies much of the correlation between neighbours. These only choose coordinates: the density is exact.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae.hierarchical._field_pilot import Curves, FieldPilot
from bayes_sae.hierarchical._sparse import Matrix
from bayes_sae.hierarchical._spatial import Field, membership

# One step of smoothing stands for the inverse root of the precision. This weight evens out the waves' scales best, and
# any weight under 1 is invertible.
_SMOOTHING = 0.65


def unit_field(field: Field, pilot: FieldPilot, variances: tuple[Any, Any], moved: Any) -> Any:
    """Declare `field_z` and the field's prior, and return the field.

    `variances` are the spatial and independent parts of the area variance, and `moved` is `pilot.slopes` times the
    coefficients' gap from the pilot's. Each part's mean is taken off, and is given a prior of its own, which leaves
    the field's density as it is.
    """
    curves = Curves(**{name: pm.Data(f"curve_{name}", value) for name, value in vars(pilot.curves).items()})
    heights = curves.at(*variances)
    mean = heights @ pm.Data("field_shapes", pilot.shapes) + heights[0] * moved
    spread, log_typical = _spread(field, pilot.information, *variances)
    z = pm.Flat("field_z", shape=pm.Data("field_shape", np.array([field.count]))[0])
    raw = mean + spread * Matrix("smoother", _smoother(field, pilot.information, *pilot.variances)).times(z)

    sizes = np.bincount(field.part)
    parts = Matrix("part", sparse.diags_array((sizes > 1) / np.sqrt(sizes)) @ field.members)
    levels = parts.times(raw)
    # The precision is symmetric, so holding this product fixed gives half the gradient, and saves a second product.
    pull = disconnected_grad(Matrix("precision", field.precision + sparse.diags_array(1.0 * field.island)).times(raw))
    squares = pt.sum(raw * pull)
    squares = 2 * squares - disconnected_grad(squares) + pt.sum(levels**2) / (2 * pt.exp(log_typical)) ** 2
    jacobian = pm.Data("field_rank", float(field.count - np.sum(sizes > 1))) * log_typical
    pm.Potential("field_prior", jacobian - squares / 2)
    return pm.Deterministic("field", raw - parts.transpose_times(levels))


def _spread(field: Field, information: Array, spatial: Any, independent: Any) -> tuple[Any, Any]:
    """The areas' spreads, and the mean of their logs. With the information rounded, there are few kinds of area."""
    rounded = 2 ** (np.rint(2 * np.log2(np.maximum(information, 1e-30))) / 2)
    own = (field.precision.diagonal() + field.island).round(6)
    kinds, kind = np.unique(np.column_stack([own, rounded]), axis=0, return_inverse=True)
    known = pm.Data("kind_information", kinds[:, 1])
    logs = -0.5 * pt.log(pm.Data("kind_precision", kinds[:, 0]) + spatial * known / (1 + independent * known))
    spread = Matrix("kind", membership(kind.ravel())).transpose_times(pt.exp(logs))
    return spread, pt.sum(pm.Data("kind_share", np.bincount(kind.ravel()) / field.count) * logs)


def _smoother(field: Field, information: Array, spatial: float, independent: float) -> sparse.sparray:
    own = field.precision.diagonal()
    scale = sparse.diags_array((own + field.island + spatial * information / (1 + independent * information)) ** -0.5)
    return sparse.eye_array(field.count) + _SMOOTHING * scale @ (sparse.diags_array(own) - field.precision) @ scale
