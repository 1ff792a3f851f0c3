"""A small survey in each shape that the models take, and each model's answers in a form that can be compared."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_sae as sae

AREA_LEVEL = ["fay-herriot", "counts"]
RECORD_LEVEL = ["nested-error", "binary"]
MODELS = AREA_LEVEL + RECORD_LEVEL


def _made_once(make):
    made = cache(make)
    return lambda seed=0: made(seed).copy()


@_made_once
def units(seed=0):
    """Areas 1001 to 1014, with `u` and `region` constant within each."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(14), rng.integers(50, 90, 14))
    n, effect, u = len(area), rng.normal(size=14)[area], rng.gamma(9, 1, 14)[area]
    x, k = rng.gamma(5, 2, n), rng.integers(1, 4, n)
    columns = {"area": 1001 + area, "u": u, "region": np.array(["east", "north", "west"])[area % 3], "x": x, "k": k}
    return pd.DataFrame(columns).assign(
        g=rng.choice(["a", "b", "c"], n),
        b=rng.random(n) < 0.4,
        w=rng.uniform(1, 5, n),
        y=20 + x + u / 2 + 3 * (k == 2) + 2 * effect + rng.normal(size=n),
        e=1 * (0.5 * effect + (x - 10) / 8 + rng.logistic(size=n) > 0.3),
    )


@_made_once
def records(seed=0):
    """Twenty records from each area but the last two."""
    return units(seed).query("area < 1013").groupby("area").head(20).reset_index(drop=True)


@_made_once
def areas(seed=0):
    """One row an area, with no response in the last two."""
    known = units(seed).groupby("area").agg(u=("u", "first"), region=("region", "first"), N=("u", "size"))
    seen = records(seed).groupby("area").agg(y=("y", "mean"), se=("y", "sem"), e=("e", "sum"), n=("e", "size"))
    return known.join(seen).reset_index()


def table(kind, seed=0):
    return areas(seed) if kind in AREA_LEVEL else records(seed)


def build(kind, data=None, terms="u", **options):
    data = table(kind) if data is None else data
    if kind == "fay-herriot":
        return sae.FayHerriot(f"y ~ {terms}", data, area="area", **{"se": "se", **options})
    if kind == "nested-error":
        return sae.NestedError(f"y ~ {terms}", data, area="area", **options)
    return sae.LogitNormal(f"e ~ {terms}", data, area="area", trials="n" if kind == "counts" else None, **options)


def number(label):
    """The area that a label stands for, however it is written."""
    if hasattr(label, "day"):
        return 1000 + label.day
    return int(re.search(r"\d+", str(label))[0])


def answers(model):
    """Figures by area number. A logit model gives what its posterior is made of, at one point."""
    if isinstance(model, sae.LogitNormal):
        figures = _at_a_point(model)
    else:
        exact, eblup = model.fit("exact").summary(), model.eblup().summary()
        figures = exact[["estimate", "se", "direct", "direct_se"]].assign(eblup=eblup["estimate"], eblup_se=eblup["se"])
    return figures.set_axis([number(label) for label in figures.index]).sort_index()


def _at_a_point(model):
    problem, count = model._problem, len(model._problem.areas)
    cells, known, areas = problem.likelihood, problem.target.population, problem.areas
    alpha, v = np.cos(np.arange(cells.x.shape[1])) / 2, np.sin([number(label) for label in areas.labels])
    log_odds = cells.x @ alpha + v[cells.row]
    likelihood = cells.events * log_odds - cells.size * np.logaddexp(0, log_odds)
    figures = {
        "estimate": np.bincount(known.area, known.weight * expit(known.x @ alpha + v[known.area]), count),
        "likelihood": np.bincount(cells.row, likelihood, count),
        "prior": np.sum((problem.priors.wide @ alpha) ** 2),
        "direct": areas.direct,
        "direct_se": areas.direct_se,
    }
    return pd.DataFrame(figures, areas.labels)[: problem.predicted]


def log_density(model):
    """The density of the model's PyMC graph, at a point that does not depend on the order of the areas."""
    graph = model.to_pymc()
    labels = np.array([number(label) for label in graph.coords["effect_area"]])
    point = {"beta_standardised": np.cos(np.arange(len(graph.coords["term"]))) / 5}
    point |= {"z": np.sin(labels), "field_raw": np.cos(labels)}
    return graph.compile_logp(mode="FAST_COMPILE")({x.name: point.get(x.name, 0.1) for x in graph.value_vars})


def assert_same(model, other, rtol=1e-6):
    pd.testing.assert_frame_equal(answers(model), answers(other), rtol=rtol, atol=0)


def refused(message):
    return pytest.raises(sae.DataError, match=message)


def warned(message):
    return pytest.warns(sae.DataWarning, match=message)


def changed(data, rows, **values):
    """A copy with other values in some rows."""
    data = data.copy()
    for name, value in values.items():
        data[name] = data[name].astype(object if isinstance(value, str | None) else float)
        data.loc[rows, name] = value
    return data
