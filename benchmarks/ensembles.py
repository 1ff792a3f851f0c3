"""The time and memory that questions about 4,000 joint draws of 3,143 areas take."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import xarray as xr

import bayes_sae as sae
from validation._page import markdown


def timings():
    values = np.random.default_rng(0).normal(np.linspace(0, 9, 3143), 1, (4, 1000, 3143))
    fit = sae.Fit.from_draws(xr.DataArray(values, dims=("chain", "draw", "area")))
    names = ("ranks", "top", "spread", "constrained_bayes", "triple_goal")
    calls = {name: getattr(sae.ensemble, name) for name in names}
    calls["benchmark"] = lambda fit: sae.benchmark(fit, target=4.6, weights=1, method="difference")
    rows = {}
    for name, call in calls.items():
        tracemalloc.start()
        call(fit)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.process_time()
        call(fit)
        rows[f"`{name}`"] = {
            "processor time, s": f"{time.process_time() - start:.2f}",
            "memory beyond the draws, GB": f"{peak / 1e9:.2f}",
        }
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("function"))
