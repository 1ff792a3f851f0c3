"""Cluster means and totals from a two-stage sample of a finite population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, EstimateWarning, check_choice, listing, warn
from bayes_sae.classical.clusters import _predictors as predictors
from bayes_sae.classical.clusters._input import ClusterTables
from bayes_sae.classical.clusters._predictors import Clusters, Prediction
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key
from bayes_sae.data._table import refuse
from bayes_sae.results._estimates import Estimates

_TITLES = {
    "mean": "sample mean",
    "mixed": "mixed-model predictor",
    "scott-smith": "Scott and Smith's predictor",
    "permutation": "random-permutation predictor",
    "expanded": "expanded predictor, plug-in",
}


def two_stage(
    data: Any,
    response: str,
    *,
    area: Key,
    size: Any,
    method: str,
    between: float | None = None,
    within: Any = None,
    population: Any = None,
    target: str = "mean",
    combinations: Any = None,
    oracle: Any = None,
    planned: Any = None,
    mse: str | None = None,
) -> Estimates:
    """Predict clusters from a simple random sample of clusters, and of units within each.

    A cluster has M units (`size`), m of them sampled, with f = m / M and the sample mean y. With
    k = between / (between + within / m), the methods are:

    - `"mean"`: y
    - `"mixed"`: mu + k (y - mu), for the cluster's latent value; it ignores M
    - `"scott-smith"`: f y + (1 - f) (mu + k (y - mu))
    - `"permutation"`: the same with between - within / M in place of between; equal M and equal m only
    - `"expanded"`: mean(y) + k* y - mean(k* y), where k* depends on the *true* cluster means

    `between` and `within` are variances, estimated by analysis of variance unless given. `size` and `within`
    may each be a number, a column's name, or a Series by cluster. `population`, with one row a cluster, adds
    the unsampled clusters. `target` is `"mean"` or `"total"`. `combinations`, a dict from name to coefficients
    by cluster, returns those linear combinations in place of the clusters.

    The MSE of `"mixed"` and `"scott-smith"` is over their model. `mse="design"` takes it over all samples instead,
    for equal M, m and `within`; a given `between` is then the variance of the clusters' true means.

    `"expanded"` is a plug-in that puts sample means in place of the true ones, and gains nothing by it. For
    simulation studies, `oracle` gives every cluster's true mean and `planned` the sample size that each would
    have had; that predictor has the paper's small MSE, because it was told the answer.

    >>> costs = {"hospital": ["Central"] * 3 + ["Mercy"] * 2, "cost": [2100, 1400, 2500, 1700, 1900]}
    >>> result = two_stage(costs, "cost", area="hospital", size={"Central": 4, "Mercy": 3},
    ...                    method="scott-smith", between=100**2, within={"Central": 300**2, "Mercy": 50**2})
    >>> result.summary()["estimate"].round().tolist()
    [1971.0, 1802.0]

    Stanek and Singer (2008), Predicting random effects with an expanded finite population mixed model.
    """
    check_choice("method", method, _TITLES)
    check_choice("target", target, ("mean", "total"))
    check_choice("mse", mse, (None, "design"))
    tables = ClusterTables.read(data, area, population)
    clusters = tables.clusters(response, size)
    scale = clusters.size if target == "total" else np.ones(len(clusters.size))
    fit = _Fit(tables.labels, clusters, scale)
    if within is not None:
        within = tables.values(within, "within")
        refuse(within < 0, tables.labels, "within is negative", "It is a variance.", "clusters")
    if between is not None and not (isinstance(between, int | float | np.number) and 0 <= between < np.inf):
        raise DataError(f"between must be a variance, one number of 0 or more; it is {between!r}.")
    if oracle is None and planned is None:
        title, prediction = _TITLES[method], fit.predict(method, between, within)
        if mse == "design" and method not in ("mean", "permutation"):
            title, prediction = f"{title}, design MSE", fit.over_samples(prediction, method, between, within)
    elif method != "expanded" or oracle is None or within is None or between is not None:
        raise DataError(
            "The oracle needs method='expanded', oracle= with the true means and within= with the true "
            "variances, and takes no between=. For real data, leave out oracle= and planned=."
        )
    elif isinstance(oracle, pd.Series | Mapping) and len(oracle) > len(scale):
        raise DataError(
            f"oracle has {len(oracle):,} true means, but only {len(scale):,} clusters are known. k* depends "
            "on all of them: list the unsampled ones in population."
        )
    else:
        title = "expanded predictor, ORACLE (it was given the true means)"
        counts = None if planned is None else tables.values(planned, "planned")
        prediction = fit.oracle(tables.values(oracle, "oracle"), within, counts)
    for message in fit.warnings:
        warn(message, EstimateWarning)
    rows, areas = sparse.eye_array(len(scale), format="csr"), fit.areas()
    details = {"n": clusters.count, "size": clusters.size, "weight": prediction.weight}
    if combinations is not None:
        rows, names = tables.combinations(combinations)
        direct_se = np.sqrt(rows.power(2) @ areas.direct_se**2)
        areas, details = Areas(names, rows @ areas.direct, direct_se, abs(rows) @ ~areas.sampled == 0), {}
    info = {"method": method, "target": target, "oracle": oracle is not None, "warnings": fit.warnings}
    estimate, error = rows @ prediction.estimate, np.maximum(prediction.mse(rows), 0)  # Below 0 only by rounding.
    return Estimates(f"Two-stage cluster {target}s: {title}", areas, estimate, error, fit.parameters, details, info)


@dataclass
class _Fit:
    """Settles the variances that a method needs, and notes what was settled."""

    labels: pd.Index
    clusters: Clusters
    scale: Array
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def areas(self) -> Areas:
        """Direct estimates, with standard errors from each cluster's own records."""
        c = self.clusters
        own = c.squares / np.where(c.count > 1, c.count - 1, np.nan)
        se = np.where(c.count == c.size, 0, np.sqrt(c.sampling_variance(own)))
        direct, se = (np.where(c.sampled, self.scale * values, np.nan) for values in (c.mean, se))
        return Areas(self.labels, direct, se, c.sampled, c.size)

    def predict(self, method: str, between: float | None, within: Array | None) -> Prediction:
        """Any predictor that needs only the sample."""
        c = self.clusters
        within, within_error = self._within(within)
        if method == "mean":
            return predictors.sample_mean(c, within, self._spread_of_means(between, within), self.scale)
        offset = 0.0
        if method == "permutation":
            self._require_balance("method='permutation'", "Use method='scott-smith', which allows unequal sizes.")
            within = np.full(len(within), within.mean())
            offset = within[0] / c.size[0]  # By this much the finite clusters' means vary more than effects.
        if between is None:
            effects, covariance = self._between(within, within_error)
        else:
            effects, covariance = between - offset, np.diag([0, within_error])
        flat = c.sampled & (effects + within / np.maximum(c.count, 1) <= 0)
        problem = "There is no variance either between or within clusters"
        refuse(flat, self.labels, problem, "Use method='mean', or give the variances.", "clusters")
        best, mu = predictors.shrunken(c, within, effects, self.scale, covariance, finite=method != "mixed")
        sigma_v = effects + offset, covariance[0, 0] ** 0.5 if between is None else np.nan
        self.parameters = {"Intercept": mu, "sigma_v": sigma_v, **self.parameters}
        if method != "expanded":
            return best
        variances = self.scale**2 * c.sampling_variance(within)
        return predictors.plug_in(self.scale * c.mean, c.sampled, variances, best)

    def over_samples(
        self, prediction: Prediction, method: str, between: float | None, within: Array | None
    ) -> Prediction:
        """A model's predictor with the MSE of the design."""
        remedy = "Leave out mse=, or simulate the design with studies.two_stage."
        if method == "expanded" or (within is not None and np.ptp(within)):
            raise DataError(f"mse='design' is known for neither the plug-in nor unequal within=. {remedy}")
        self._require_balance("mse='design'", remedy)
        design = _Fit(self.labels, self.clusters, self.scale)
        best = design.predict("permutation", between, within)
        variance = design.parameters["sigma_v"][0] + self.clusters.sampling_variance(design.parameters["sigma_e"][0])
        return predictors.over_samples(prediction, best, self.clusters.sampled, self.scale**2 * variance)

    def oracle(self, means: Array, within: Array, planned: Array | None) -> Prediction:
        """The expanded predictor, with constants from the whole population."""
        c, labels = self.clusters, self.labels
        if len(labels) < 2:
            raise DataError("The oracle needs at least two clusters. List them all in population.")
        if planned is None:
            planned = np.where(c.sampled, c.count, c.count.max())
            if np.ptp(planned) and not c.sampled.all():
                raise DataError("Sample sizes differ, so the oracle needs planned=, one for every cluster.")
        bad = (planned < 1) | (planned > c.size) | (c.sampled & (planned != c.count))
        remedy = "Give planned=, the number of units that each cluster gives when it is drawn."
        refuse(bad, labels, "The planned sample does not fit the cluster or its records", remedy, "clusters")
        variances = self.scale**2 * (1 / planned - 1 / c.size) * within
        return predictors.oracle(self.scale * c.mean, c.sampled, self.scale * means, variances)

    def _within(self, given: Array | None) -> tuple[Array, float]:
        """Each cluster's variance, and the variance of its estimate."""
        if given is not None:
            if not np.ptp(given):
                self.parameters["sigma_e"] = given[0], np.nan
            return given, 0.0
        freedom = np.maximum(self.clusters.count - 1, 0).sum()
        if not freedom:
            raise DataError(
                "Every cluster has one record, so the variances within and between clusters cannot be told "
                "apart. Give within=."
            )
        pooled = self.clusters.squares.sum() / freedom
        self.parameters["sigma_e"] = pooled, pooled * (2 / freedom) ** 0.5
        return np.full(len(self.labels), pooled), 2 * pooled**2 / freedom

    def _between(self, within: Array, within_error: float) -> tuple[float, Array]:
        self._require_two()
        between, covariance = predictors.anova_between(self.clusters, within, within_error)
        return self._truncated(between), covariance

    def _spread_of_means(self, given: float | None, within: Array) -> float:
        """The variance of the true cluster means, which the sample mean needs for unsampled clusters only."""
        c = self.clusters
        if given is not None or c.sampled.all():
            return given or 0.0
        self._require_two()
        spread = self._truncated(c.mean[c.sampled].var(ddof=1) - c.sampling_variance(within)[c.sampled].mean())
        self.parameters = {"sigma_v": (spread, np.nan), **self.parameters}
        return spread

    def _truncated(self, between: float) -> float:
        if between <= 0:
            self.warnings.append(
                "The variance between clusters was estimated at 0, so the MSEs are unreliable. The posterior "
                "of NestedError, with population= and size=, allows for its uncertainty."
            )
        return max(between, 0)

    def _require_two(self) -> None:
        if self.clusters.sampled.sum() < 2:
            raise DataError("One sampled cluster says nothing of the variance between clusters. Give between=.")

    def _require_balance(self, option: str, remedy: str) -> None:
        c = self.clusters
        for what, values in {"clusters": c.size, "samples": c.count[c.sampled]}.items():
            if np.ptp(values):
                sizes = listing([f"{value:g}" for value in np.unique(values)]).replace("'", "")
                raise DataError(f"{option} needs {what} of equal size, but their sizes are {sizes}. {remedy}")
