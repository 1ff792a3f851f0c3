"""One process of one contender: `python -m benchmarks.worker TABLE SIZE CONTENDER MODE OUT`.

MODE is `first` to time one fit, or `later` to go on to later fits and judge those.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks import contenders, tables

LONG_ENOUGH = 8.0
"""Later fits are repeated, each on new data, until they have taken this many seconds."""


def timed(contender, data):
    start = time.perf_counter()
    answer = contender(**data)
    return answer.seconds or time.perf_counter() - start, answer


def judged(answer):
    """The estimates, with bulk effective sample sizes, R-hat and divergences. A huge table has estimates only."""
    import xarray as xr

    from bayes_sae import _compat

    found = {"estimate": list(answer.estimate)}
    if answer.draws is None or len(answer.estimate) > 10_000:
        return found
    sigma_v, theta, divergences = answer.draws()
    draws = xr.Dataset({"x": (("chain", "draw", "i"), np.dstack([sigma_v, theta]))})
    ess, rhat = _compat.arviz().ess(draws)["x"].to_numpy(), _compat.arviz().rhat(draws)["x"].to_numpy()
    found["mcse"] = list(np.std(np.asarray(theta), axis=(0, 1)) / np.sqrt(ess[1:]))
    return found | {"ess": ess[0], "worst": ess[1:].min(), "r_hat": rhat.max(), "divergences": divergences}


def main(table, size, name, mode, out):
    warnings.simplefilter("ignore")
    make, contender = getattr(tables, table), getattr(contenders, name)
    try:
        first, answer = timed(contender, make(np.random.default_rng(0), int(size)))
    except ModuleNotFoundError as error:
        Path(out).write_text(json.dumps({"missing": error.name}))
        return
    who = resource.RUSAGE_SELF if answer.seconds is None else resource.RUSAGE_CHILDREN
    result = {"first": first, "peak": resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 2**20)}
    seconds = []
    while mode == "later" and len(seconds) < 9 and sum(seconds) < LONG_ENOUGH:
        del answer
        took, answer = timed(contender, make(np.random.default_rng(1 + len(seconds)), int(size)))
        seconds.append(took)
        if len(seconds) == 1:  # Every contender is judged on the same table.
            result |= judged(answer)
    Path(out).write_text(json.dumps({**result, "later": np.median(seconds) if seconds else None}, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])
