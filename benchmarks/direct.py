"""The time that `direct` takes."""

import time

import numpy as np
import pandas as pd

import bayes_sae as sae
from validation._page import markdown


def timings(records=1_000_000):
    rng = np.random.default_rng(0)
    cluster = rng.integers(50_000, size=records)
    area = (cluster + rng.integers(2, size=records)) % 3143
    data = pd.DataFrame({"area": area, "cluster": cluster, "stratum": cluster % 100})
    data = data.assign(y=rng.normal(size=records), weight=rng.uniform(1, 9, records))
    direct, start = sae.direct, time.process_time()
    direct(data, "y", area="area", weights="weight", strata="stratum", cluster="cluster").summary()
    seconds = pd.Series({"`direct`": f"{time.process_time() - start:.2f}"}, name="processor time, s")
    return markdown(seconds.rename_axis("function").to_frame())
