"""Informative weights: what each remedy gains and loses, and how often `checks.selection` is right."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_sae as sae
from validation._common import SEED, run
from validation._page import side_by_side, written


@dataclass(frozen=True)
class Survey:
    """A new population each time, with σv = 1 and σe = 2, sampled at a different rate in each area.

    The chance of selection rises with `on`, an expression in the population's columns, as steeply as `strength` says.
    """

    strength: float
    on: str = "residual"
    records: tuple[int, int] = (10, 60)
    areas: int = 40
    error: str = "residual"
    binary: bool = False

    def population(self, rng):
        area = np.repeat(np.arange(self.areas), np.geomspace(200, 2000, self.areas).astype(int))
        x, residual, noise = rng.normal(size=(3, len(area)))
        units = pd.DataFrame({"area": area, "x": x, "residual": residual, "noise": noise})
        effect = rng.normal(size=self.areas)[area]
        if not self.binary:
            return units.assign(y=1 + x + effect + 2 * units.eval(self.error))
        units["x"] = x = np.clip(np.rint(x), -2, 2)
        return units.assign(y=1.0 * (rng.random(len(area)) < expit(x + effect / 2 - 1)))

    def __call__(self, rng):
        units = self.population(rng)
        units["driver"] = units.eval(self.on)
        n = pd.Series(rng.permutation(np.rint(np.linspace(*self.records, self.areas))))
        design = sae.studies.informative(
            units, "y", area="area", strata="area", n=n, strength=self.strength, on="driver"
        )
        sample, truth = design(rng)
        if self.binary:
            return (sample, units.groupby(["area", "x"], as_index=False).size()), truth
        return (sample, units.groupby("area", as_index=False).agg(x=("x", "mean"), size=("x", "size"))), truth


@dataclass(frozen=True)
class Clusters:
    """3 to 8 of an area's 60 clusters, of 10 units each, chosen by their effects or by noise. Their σ is 1."""

    strength: float
    on: str

    def __call__(self, rng):
        clusters = pd.DataFrame({"area": np.arange(2400) // 60, "cluster": np.arange(2400)})
        clusters["effect"], clusters["noise"] = rng.normal(size=(2, 2400))
        units = clusters.loc[clusters.index.repeat(10)].assign(x=rng.normal(size=24_000))
        units["y"] = 1 + units["x"] + units["effect"] + rng.normal(size=40)[units["area"]] + rng.normal(0, 2, 24_000)
        n = pd.Series(np.resize(np.arange(3, 9), 40))
        chosen, _ = sae.studies.informative(
            clusters, "effect", area="area", strata="area", n=n, strength=self.strength, on=self.on
        )(rng)
        areas = units.groupby("area", as_index=False).agg(x=("x", "mean"), size=("x", "size"))
        return (units.merge(chosen[["cluster", "weight"]]), areas), units.groupby("area")["y"].mean()


USUAL = {"ignorable": Survey(1, "noise"), "moderate": Survey(0.5), "strong": Survey(1.5)}
HARD = {
    "ignorable, unequal weights in one area of four": Survey(1, "noise * (area % 4 == 0)"),
    "strong, on the response": Survey(1.5, "y"),
    "strong, 3 to 8 records": Survey(1.5, records=(3, 8)),
    "strong in half the areas": Survey(1.5, "residual * (area % 2) + noise * (1 - area % 2)"),
}
CLUSTERED = {"ignorable": Clusters(1, "noise"), "strong": Clusters(1.5, "effect")}
BINARY = {
    "ignorable": Survey(1, "noise", binary=True),
    "moderate": Survey(-0.5, "y", binary=True),
    "strong": Survey(-1.5, "y", binary=True),
    "strong, favouring events": Survey(1.5, "y", binary=True),
}
SOUND = {
    "ignorable": USUAL["ignorable"],
    "3 to 8 records": Survey(1, "noise", records=(3, 8)),
    "6 areas": Survey(1, "noise", areas=6),
    "skewed errors, very unequal weights": Survey(2.5, "noise", error="exp(residual) / 2"),
    "weights and variances follow x": Survey(1.5, "x", error="residual * exp(-x / 2)"),
    "clusters": CLUSTERED["ignorable"],
    "binary": BINARY["ignorable"],
    "binary, weights follow x": Survey(1.5, "x", records=(50, 150), binary=True),
}
INFORMATIVE = {
    "slight": Survey(0.15),
    "moderate": USUAL["moderate"],
    "strong": USUAL["strong"],
    "strong, 3 to 8 records": HARD["strong, 3 to 8 records"],
    "strong, 6 areas": Survey(1.5, areas=6),
    "strong, in opposite directions": Survey(1.5, "residual * (2 * (area % 2) - 1)"),
    "strong, of clusters": CLUSTERED["strong"],
    "binary, moderate": BINARY["moderate"],
    "binary, strong": BINARY["strong"],
}


def model(survey, kind=sae.NestedError, weights="weight", **options):
    sample, population = survey
    return kind("y ~ x", sample, area="area", population=population, size="size", weights=weights, **options)


def fit(survey, random_seed, **options):
    return model(survey, **options).fit("exact", random_seed=random_seed, cores=1)


REMEDIES = {
    "default": fit,
    '`"robust"`': partial(fit, selection="robust"),
    '`"common"`': partial(fit, selection="common"),
}
ESTIMATORS = {
    "no weights": partial(fit, weights=None),
    '`"overall"`': partial(fit, weight_scaling="overall"),
    "IWEE": lambda survey: model(survey).eblup("iwee"),
    **REMEDIES,
}
OF_CLUSTERS = {
    "default": partial(fit, cluster="cluster"),
    '`"common"`': partial(fit, cluster="cluster", selection="common"),
}
OF_PROPORTIONS = {
    "default": partial(fit, kind=sae.LogitNormal),
    '`"robust"`': partial(fit, kind=sae.LogitNormal, selection="robust"),
}


def study(replicates, selection):
    return run(USUAL[selection], ESTIMATORS, replicates)


def alarms(replicates, design):
    """The shares of samples with a small p-value, and with a warning. Neither depends on the fit, which is skipped."""
    kind, found = sae.LogitNormal if getattr(design, "binary", False) else sae.NestedError, []
    options = {"area": "area", "weights": "weight", "cluster": "cluster" if isinstance(design, Clusters) else None}
    for rng in np.random.default_rng(SEED).spawn(replicates):
        selection = kind("y ~ x", design(rng)[0][0], **options)._selection()
        found.append([selection.found.p_value < 0.05, selection.found.p_value < 0.001, selection.spoils_default])
    return pd.Series(np.mean(found, axis=0), ["p < 0.05", "p < 0.001", "fit warns"])


def alarm_table(replicates, designs):
    percent = pd.DataFrame({name: 100 * alarms(replicates, design) for name, design in designs.items()}).T
    return written(percent.rename_axis("selection"), np.sqrt(percent * (100 - percent) / replicates), "{:.1f}")


def tables(replicates=100):
    few, many = max(replicates // 2, 2), 3 * replicates
    usual = {name: study(replicates, name) for name in USUAL}
    others = {name: run(design, REMEDIES, replicates) for name, design in HARD.items()}
    others |= {f"clusters, {name}": run(design, OF_CLUSTERS, few) for name, design in CLUSTERED.items()}
    others |= {f"binary, {name}": run(design, OF_PROPORTIONS, few) for name, design in BINARY.items()}
    return {
        f"{replicates} populations each": side_by_side(usual, ["selection"], ["coverage", "relative_mse", "bias"]),
        f"Harder cases; {few} populations for clusters and binary responses": side_by_side(others, ["selection"]),
        f"`checks.selection`: false alarms, in percent of {many} samples": alarm_table(many, SOUND),
        f"`checks.selection`: power, in percent of {replicates} samples": alarm_table(replicates, INFORMATIVE),
    }
