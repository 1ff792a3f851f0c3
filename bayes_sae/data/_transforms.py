"""The scales on which a Fay-Herriot model can be linear."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayes_sae._arrays import Array

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Transform:
    """A map from the original scale to the linear one, its inverse, and the inverse's slope at an original value."""

    forward: Function
    back: Function
    slope: Function
    bounds: tuple[float, float] = (-np.inf, np.inf)
    domain: tuple[float, float] = (-np.inf, np.inf)
    """Linear values beyond this are clamped to it."""


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform(lambda z: z, lambda y: y, np.ones_like),
    "log": Transform(np.log, lambda y: np.exp(np.minimum(y, 300)), lambda z: z, (0.0, np.inf)),
    "logit": Transform(logit, expit, lambda z: z * (1 - z), (0.0, 1.0)),
    "arcsine": Transform(
        lambda z: np.arcsin(np.sqrt(z)),
        lambda y: np.sin(np.clip(y, 0, np.pi / 2)) ** 2,
        lambda z: 2 * np.sqrt(z * (1 - z)),
        (0.0, 1.0),
        (0.0, np.pi / 2),
    ),
}
