"""The scales on which a model can be linear: of direct estimates, and of records' incomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, expit, logit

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


@dataclass(frozen=True)
class IncomeScale:
    """Box and Cox's `((y + shift)^power - 1) / power`, which is `log(y + shift)` at a power of 0.

    A `power` of None leaves incomes as they are.
    """

    power: float | None = None
    shift: float = 0.0

    @property
    def least(self) -> float:
        """No income is lower."""
        return -np.inf if self.power is None else 0.0 - self.shift

    @property
    def facts(self) -> dict[str, float]:
        """The entries of a result's `info`."""
        return {} if self.power is None else {"power": self.power, "shift": self.shift}

    def forward(self, y: Array) -> Array:
        return y if self.power is None else boxcox(y + self.shift, self.power)

    def back(self, t: Array) -> Array:
        """A value below all that the transform can give becomes the least income."""
        if self.power is None:
            return t
        if self.power > 0:
            with np.errstate(divide="ignore"):
                t = np.log1p(np.maximum(self.power * t, -1)) / self.power
        return np.exp(np.minimum(t, 300)) - self.shift

    def printed(self, symbol: str) -> str:
        if self.power is None:
            return symbol
        shifted = f"{symbol} {'-' if self.shift < 0 else '+'} {abs(self.shift):.6g}" if self.shift else symbol
        return f"(({shifted})^{self.power:.4g} - 1) / {self.power:.4g}" if self.power else f"log({shifted})"
