"""The way back from the working scale of a numeric response to the original one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.data._transforms import TRANSFORMS
from bayes_sae.hierarchical._part import Part
from bayes_sae.hierarchical._pymc import Tensor, pt


@dataclass(frozen=True)
class ResponseScale(Part):
    """`transform(original) = shift + unit * working`."""

    shift: float
    unit: float
    transform: str | None = None

    def to_linear(self, y: Any) -> Any:
        """To the scale on which the model is linear, in the data's units."""
        return self.shift + self.unit * y

    def to_original(self, y: Array) -> Array:
        return TRANSFORMS[self.transform].back(self.to_linear(y))

    def log_stretch(self, original: Array) -> Array:
        """What turns a working-scale log density into one of these values, where they are inside their range."""
        slope = TRANSFORMS[self.transform].slope(original)
        return np.log(self.unit * np.where(slope > 0, slope, 1))

    def printed(self, symbol: str) -> str:
        """A quantity on the linear scale, as an equation shows it."""
        if self.transform is None:
            return symbol
        return f"arcsin(sqrt({symbol}))" if self.transform == "arcsine" else f"{self.transform}({symbol})"

    def back_in_pymc(self, linear: Tensor) -> Tensor:
        if self.transform == "arcsine":
            return pt.sin(pt.clip(linear, 0, np.pi / 2)) ** 2
        return linear if self.transform is None else {"log": pt.exp, "logit": pt.sigmoid}[self.transform](linear)
