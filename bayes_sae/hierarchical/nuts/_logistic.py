"""The binomial log likelihood and its gradient in one pass, which is most of the work of sampling yes/no records."""

from typing import Any

import numpy as np

from bayes_sae._arrays import Array
from bayes_sae.hierarchical.nuts._kernel import Kernel


def log_likelihood(change: Any, against: Any, events: Any, trials: Any) -> Any:
    """Up to a constant, where the log odds are `change` above those whose odds against are `against`."""
    return _PASS(change, against, events, trials)[-1]


def _slopes_and_value(change: Array, against: Array, events: Array, trials: Array) -> Array:
    """A logarithm is slow, so the terms of single trials are multiplied together for as long as that is safe."""
    found, total, product = np.empty(len(change) + 1), 0.0, 1.0
    for i in range(len(change)):
        odds = np.exp(change[i])
        both = against[i] + odds
        found[i] = events[i] - trials[i] * odds / both
        total += events[i] * change[i]
        if trials[i] != 1:
            total -= trials[i] * np.log(both)
        elif 1e-200 < product * both < 1e200:
            product *= both
        else:
            total, product = total - np.log(product) - np.log(both), 1.0
    found[-1] = total - np.log(product)
    return found


# Only the value is used, and the slopes are its gradient.
_PASS = Kernel(_slopes_and_value, 1, 1, lambda weights, found, *_: [weights[-1] * found[:-1]])
