"""Two-stage household surveys: what ignoring the clusters costs, and what allowing for them does."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_sae as sae
from validation import _world_bank
from validation._common import exact, nuts, run
from validation._page import by_group, side_by_side

SAMPLED = np.repeat([0, 1, 2, 3, 5, 8], [4, 12, 16, 12, 10, 6])
"""How many of its 60 clusters each area has in the sample."""
GROUPS = pd.Series(np.select([SAMPLED == 0, SAMPLED == 1], ["unsampled", "one cluster"], "2 to 8 clusters"))
CLUSTERS, HOUSEHOLDS = 60, 40
# How the logarithm of a cluster's chance of selection rises with its standardised effect, and with noise.
SELECTION = {"unrelated to the effects": (0, 0.7), "moderately related": (0.35, 0.6), "wholly related": (0.7, 0)}


def systematic(expected, rng):
    """How often each cluster is hit, along the last axis, in a systematic sample with these expectations."""
    start = rng.random((*expected.shape[:-1], 1))
    return np.diff(np.floor(start + expected.cumsum(axis=-1)), prepend=0)


def survey(rng, response, sigma_cluster, selection=(0, 0)):
    """A new population each time: σv is 0.3, and a numeric response has skewed errors whose σe is 1.

    From 8 to 20 of a sampled cluster's households answer. One covariate is the cluster's, and one the household's.
    """
    area, cluster, _ = np.indices(shape := (len(SAMPLED), CLUSTERS, HOUSEHOLDS))
    effect, noise = rng.normal(size=(2, *shape[:2], 1))
    urban = np.broadcast_to(rng.random(effect.shape) < rng.uniform(0.1, 0.7, (len(SAMPLED), 1, 1)), shape)
    schooled = rng.random(shape) < 0.3 + 0.3 * urban
    linear = 0.5 * urban + 0.6 * schooled + rng.normal(0, 0.3, len(SAMPLED))[area] + sigma_cluster * effect
    y = (
        linear + (rng.gamma(4, size=shape) - 4) / 2
        if response == "numeric"
        else rng.random(shape) < expit(linear - 1.5)
    )

    chance = np.exp(selection[0] * effect + selection[1] * noise)[..., 0]
    chance /= chance.sum(axis=1, keepdims=True)
    hits, answers = systematic(SAMPLED[:, None] * chance, rng), rng.integers(8, 21, shape[:2])
    chosen = (hits[..., None] > 0) & (np.arange(HOUSEHOLDS) < answers[..., None])
    weight = np.broadcast_to((hits / (chance * answers))[..., None], shape)
    columns = {
        "area": area,
        "cluster": cluster,
        "urban": 1 * urban,
        "schooled": 1 * schooled,
        "y": 1.0 * y,
        "w": weight,
    }
    households = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    cells = households.groupby(["area", "urban", "schooled"], as_index=False).size()
    tables = {"formula": "y ~ urban + schooled", "data": households[chosen.ravel()], "population": cells}
    return tables, households.groupby("area")["y"].mean()


def numeric(tables, **options):
    return sae.NestedError(**tables, area="area", size="size", **options)


def binary(tables, **options):
    return sae.LogitNormal(**tables, area="area", size="size", **options)


ESTIMATORS = {
    "numeric": {
        "clusters ignored": lambda tables: exact(numeric(tables)),
        "`cluster=`": lambda tables, random_seed: nuts(numeric(tables, cluster="cluster"), random_seed),
        "`cluster=`, EBLUP": lambda tables: numeric(tables, cluster="cluster").eblup(),
    },
    "binary": {
        "clusters ignored": lambda tables, random_seed: nuts(binary(tables), random_seed),
        "`cluster=`": lambda tables, random_seed: nuts(binary(tables, cluster="cluster"), random_seed),
    },
}


def study(replicates, response, sigma_cluster, estimators=None):
    design = partial(survey, response=response, sigma_cluster=sigma_cluster)
    return run(design, estimators or ESTIMATORS[response], replicates)


def by_clusters(replicates):
    """The closed forms are quick enough to be scored in each kind of area."""
    estimators = {name: ESTIMATORS["numeric"][name] for name in ("clusters ignored", "`cluster=`, EBLUP")}
    return run(partial(survey, response="numeric", sigma_cluster=0.45), estimators, replicates, by=GROUPS)


def weighted(replicates, selection):
    """By the EBLUP, whose weighted likelihood is the posterior's."""
    estimators = {
        "`cluster=`": lambda tables: numeric(tables, cluster="cluster").eblup(),
        "`cluster=`, `weights=`": lambda tables: numeric(tables, cluster="cluster", weights="w").eblup(),
    }
    design = partial(survey, response="numeric", sigma_cluster=0.45, selection=SELECTION[selection])
    return run(design, estimators, replicates)


def country(replicates, response):
    """As in the country's own sample: 33 enumeration areas in proportion to size, and 25 households in each."""
    people = _world_bank.census().rename(columns={"geo2": "area", "ea": "cluster"}).sort_values("hid")
    spending = np.log(people["pc_exp"])
    people["y"] = spending if response == "numeric" else 1.0 * (spending < spending.quantile(0.25))
    people["large"] = 1 * (people["hhsize"] > 4)
    cells = people.groupby(["area", "urbrur", "electricity", "large"], as_index=False, observed=True).size()
    frame = people.groupby(["geo1", "urbrur", "cluster"], as_index=False, observed=True).size()
    truth = people.groupby("area")["y"].mean()

    def design(rng):
        listed = frame.sample(frac=1, random_state=rng).sort_values(["geo1", "urbrur"], kind="stable")
        chosen = listed["cluster"][systematic(33 * listed["size"].to_numpy() / len(people), rng) > 0]
        sample = people[people["cluster"].isin(chosen)].groupby("cluster").sample(25, random_state=rng)
        return {"formula": "y ~ urbrur + electricity + large", "data": sample, "population": cells}, truth

    return run(design, ESTIMATORS[response], replicates)


def tables(replicates=80, fits=24):
    settings = [("numeric", 0.45), ("numeric", 0), ("binary", 0.7), ("binary", 0)]
    studies = {f"{response}, {sd}": study(fits, response, sd) for response, sd in settings}
    studies |= {f"{response}, synthetic country": country(fits, response) for response in ESTIMATORS}
    selected = {selection: weighted(replicates, selection) for selection in SELECTION}
    return {
        f"{fits} samples each": side_by_side(studies, ["response, σ of clusters"]),
        f"The first row by kind of area, {replicates} samples": by_group(by_clusters(replicates)),
        f"Clusters drawn with unequal chances, {replicates} samples each": side_by_side(
            selected, ["chances"], ["coverage", "relative_mse", "bias"]
        ),
    }
