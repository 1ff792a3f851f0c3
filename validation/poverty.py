"""How often the poverty indicators' intervals cover a finite census's own values."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_sae as sae
from validation import _world_bank
from validation._common import SEED
from validation._page import shares

AREAS, UNSAMPLED, LINE, SHIFT = 40, 10, 900, 400
ERRORS = {
    "normal": lambda rng, count: rng.standard_normal(count),
    "skewed": lambda rng, count: (rng.gamma(4, size=count) - 4) / 2,
}
# Each setting's errors, its true shift, and the model's arguments.
SETTINGS = {
    "the model holds": ("normal", 0, {"transform": "log"}),
    "true shift given": ("normal", SHIFT, {"transform": "log", "shift": SHIFT}),
    "shift estimated": ("normal", SHIFT, {"transform": "log-shift"}),
    "skewed errors, log": ("skewed", 0, {"transform": "log"}),
    "skewed errors, log-shift": ("skewed", 0, {"transform": "log-shift"}),
}


def true_values(incomes, line):
    y = np.sort(incomes)
    count, lack = len(y), np.maximum(1 - y / line, 0)
    in_fifth = np.clip(count / 5 - np.arange(count), 0, 1)
    return {
        "mean": y.mean(),
        "head_count": np.mean(y < line),
        "poverty_gap": lack.mean(),
        "poverty_severity": np.mean(lack**2),
        "gini": y @ (2 * np.arange(count) + 1 - count) / (count * y.sum()),
        "quintile_share": y @ in_fifth[::-1] / (y @ in_fifth),
        "median": np.median(y),
    }


def covered(model, census, line, rng):
    """The share of intervals that cover, by indicator and by whether the area was sampled."""
    truth = pd.DataFrame({area: true_values(y, line) for area, y in census.groupby("area")["income"]}).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sae.EstimateWarning)
        results = sae.indicators(model.fit("exact", draws=250, random_seed=rng), threshold=line, random_seed=rng)
        tables = {name: result.summary() for name, result in results.items()}
    hits = {name: truth[name].between(table["lower"] - 1e-9, table["upper"] + 1e-9) for name, table in tables.items()}
    return pd.DataFrame(hits).groupby(tables["mean"]["sampled"].map({True: "sampled", False: "unsampled"})).mean()


def simulated(setting, replicate):
    errors, shift, options = SETTINGS[setting]
    rng = np.random.default_rng([SEED, replicate])
    area = np.repeat(np.arange(AREAS), rng.permutation(np.geomspace(50, 5000, AREAS).astype(int)))
    census = pd.DataFrame({"area": area, "schooling": rng.gamma(3, size=len(area))})
    census["urban"] = 1 * (rng.random(len(area)) < rng.uniform(0.1, 0.9, AREAS)[area])
    logs = 0.2 * census["schooling"] + 0.5 * census["urban"] + rng.normal(0, 0.2, AREAS)[area]
    census["income"] = (650 + 1.5 * shift) * np.exp(logs + 0.5 * ERRORS[errors](rng, len(area))) - shift
    wanted = np.where(np.arange(AREAS) < UNSAMPLED, 0, rng.integers(5, 41, AREAS))
    sample = census[pd.Series(rng.random(len(area))).groupby(area).rank() <= wanted[area]]
    model = sae.NestedError("income ~ schooling + urban", sample, area="area", population=census, **options)
    return covered(model, census, LINE, rng)


def in_country(census, transform, replicate):
    rng = np.random.default_rng([SEED, replicate])
    areas = census["area"].unique()
    sampled = census[census["area"].isin(rng.choice(areas, len(areas) - 5, replace=False))]
    sample = sampled.sample(frac=1, random_state=rng).groupby("area").head(40)
    formula = "income ~ log(hhsize) + rooms + urbrur + electricity"
    model = sae.NestedError(formula, sample, area="area", population=census, transform=transform)
    return covered(model, census, 0.6 * census["income"].median(), rng)


def study(replicates, one, *arguments):
    """Shares covered, with a row a replicate, for the sampled areas and for the unsampled."""
    found = pd.concat(Parallel()(delayed(one)(*arguments, i) for i in range(replicates)))
    return dict(iter(found.groupby(level=0)))


def tables(replicates=40):
    census = _world_bank.census().rename(columns={"geo2": "area", "pc_exp": "income"})
    studies = {name: study(replicates * (3 if name == "the model holds" else 1), simulated, name) for name in SETTINGS}
    studies |= {f"country, {name}": study(replicates // 2, in_country, census, name) for name in ("log", "log-shift")}
    rows = {(name, areas): found for name, kinds in studies.items() for areas, found in kinds.items()}
    counts = (
        f"{3 * replicates} censuses where the model holds, {replicates // 2} of the country, otherwise {replicates}"
    )
    return {counts: shares(rows, ["setting", "areas"])[list(true_values(np.ones(5), LINE))]}
