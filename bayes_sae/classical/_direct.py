"""Direct estimates: each area's mean from its own records alone."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from bayes_sae._arrays import Array
from bayes_sae._errors import check_choice, warn
from bayes_sae.classical._linearised import AreaMeans, area_means
from bayes_sae.classical._replicated import replicated
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key, encode_areas, key_name, read_key
from bayes_sae.data._table import as_frame, column
from bayes_sae.data.surveys._records import read_response, read_subpopulation, read_weights, usable_records, which_event
from bayes_sae.data.surveys._replicate_weights import check_replicate_options, read_replicate_weights
from bayes_sae.data.surveys._sample_design import read_design
from bayes_sae.results._estimates import Estimates


def direct(
    data: Any,
    response: str,
    *,
    area: Key,
    weights: str | None = None,
    strata: str | None = None,
    cluster: str | None = None,
    fpc: str | None = None,
    lonely: str = "error",
    variance: str = "linearised",
    event: Any = None,
    where: str | None = None,
    replicates: Sequence[str] | None = None,
    replicate_method: str | None = None,
    fay: float | None = None,
) -> Estimates:
    """Each area's weighted mean or proportion, with its design standard error. By default that is linearised:

        mean = Σ w y / Σ w        variance = Σ_h (1 - f_h) n_h / (n_h - 1) Σ_c (t_hc - mean of t_h)²

    Stratum h has n_h sampled clusters and the sampling fraction f_h, and t_hc is cluster c's total of
    w (y - mean) / Σ w over the area's records (Särndal, Swensson and Wretman 1992, section 5.8).

    `cluster` names the first-stage units, numbered within strata or across them. `fpc` holds each stratum's
    number of such units in the population, or its sampling fraction; without `weights`, it implies them.
    `lonely` says what a stratum with one cluster adds: "certainty" (nothing), "adjust" (its total's square)
    or "average" (the mean of the area's other strata). `event` is the value of a categorical response to
    count; 0/1, booleans and Yes/No need none. `where` names a boolean column that marks a subpopulation; the other
    records still count in the design.

    `replicates` lists R columns of replicate weights, in place of `strata`, `cluster` and `fpc`. The variance is
    then the sum of the replicates' squared deviations from the full-sample estimate, times a factor that
    `replicate_method` sets: 4 / R for "acs", 1 / R for "brr", 1 / (R (1 - fay)²) for "fay", (R - 1) / R for
    "jackknife", and 1 / (R - 1) for "bootstrap".

    The summary adds `n` and the effective sample size `n_eff`, and can be passed to `FayHerriot` or
    `LogitNormal`. `se` is 0 only for a census. It is missing where the records cannot show it: one record, one
    cluster, or responses that are all alike. Intervals are Student's for a mean and Wilson's for a proportion.

    An area's own variance is erratic when it has only a few records. `variance="pooled"` gives every area
    `s² (1 - f) / n_eff` instead, with s² the variance of records within areas, and is the better input to a model.

    >>> import bayes_sae as sae
    >>> schools = sae.datasets.load("schools_sample")
    >>> result = direct(schools, "api00", area="county", weights="pw", strata="stype", fpc="fpc")
    >>> result.summary().loc["Alameda", ["estimate", "se", "n"]].astype(float).round(1).tolist()
    [695.2, 51.3, 6.0]
    """
    check_choice("lonely", lonely, ("error", "certainty", "adjust", "average"))
    check_choice("variance", variance, ("linearised", "pooled"))
    replaced = {"strata": strata, "cluster": cluster, "fpc": fpc, "lonely": None if lonely == "error" else lonely}
    check_replicate_options(replicates, replicate_method, fay, weights, replaced)
    frame = as_frame(data)
    member = np.ones(len(frame)) if where is None else read_subpopulation(frame, where)
    y, binary = _responses(column(frame, response, "response"), member == 1, event)
    codes, labels = encode_areas(read_key(frame, area), sort=True)
    missing = {response: np.isnan(y) & (member == 1), key_name(area): codes < 0}
    if where is not None:
        missing[where] = np.isnan(member)
    weight = None
    if weights is not None:
        weight = read_weights(frame, weights)
        missing[weights] = np.isnan(weight)
    keep = usable_records(missing, weight, among=member != 0)
    if not binary and np.isin(y[keep], (1, 2)).all():
        warn(f"{which_event(response, np.unique(y[keep]).astype(int))} Without it, these are means of the codes.")
    design = read_design(frame, keep, strata=strata, cluster=cluster, fpc=fpc, allow_lonely=lonely != "error")
    if weight is not None:
        weight = weight[keep]
    elif fpc is not None:
        weight = 1 / design.fraction[design.stratum[design.cluster]]
    else:
        weight = np.ones(keep.sum())

    sampled = np.bincount(codes[keep], minlength=len(labels)) > 0
    complete = np.bincount(codes[~keep & (member != 0) & (codes >= 0)], minlength=len(labels)) == 0
    census = complete & design.enumerated(np.where(keep | (member == 0), codes, -1), len(labels))
    position = np.cumsum(sampled) - 1
    means = area_means(y[keep], weight, position[codes[keep]], design, lonely, census[sampled])
    if replicates is not None:
        assert replicate_method is not None and weights is not None
        answered = (member == 1) & ~np.any(list(missing.values()), axis=0)
        columns = read_replicate_weights(frame, replicates, replicate_method, fay, weights, answered)
        means = replicated(means, y[keep], weight, position[codes[keep]], columns, labels[sampled])
    df = means.clusters - 1
    if variance == "pooled":
        means, df = means.pooled(), np.full_like(df, df.sum())

    def everywhere(values: Array, absent: float = np.nan) -> Array:
        return np.where(sampled, values[position], absent)

    estimate, mse = everywhere(means.mean), everywhere(means.variance)
    if binary:
        interval = partial(wilson, estimate, everywhere(_binomial_spread(means)))
    else:
        interval = partial(_student, estimate, mse, everywhere(df))
    bounds = (0.0, 1.0) if binary else (-np.inf, np.inf)
    return Estimates(
        f"Direct {'proportions' if binary else 'means'} of {response}" + ("" if where is None else f", where {where}"),
        Areas(labels, estimate, np.sqrt(mse), sampled, bounds=bounds, records=everywhere(means.n, 0)),
        estimate,
        mse,
        _details={name: everywhere(getattr(means, name), 0) for name in ("n", "n_eff", "n_kish", "clusters")},
        _info={
            "method": "direct",
            "variance": replicate_method if replicate_method and variance != "pooled" else variance,
            "cluster_correlation": means.correlation,
        },
        _interval=interval,
        _summarised=("n", "n_eff"),
    )


def _responses(values: pd.Series, wanted: Array, event: Any) -> tuple[Array, bool]:
    """`read_response` of some rows. The others are not read, as they often hold a code for "not asked"."""
    y = np.full(len(values), np.nan)
    y[wanted], binary = read_response(values if wanted.all() else values[wanted], event)
    return y, binary


def _binomial_spread(means: AreaMeans) -> Array:
    """One over the number of trials that a proportion is worth: the more cautious of two readings."""
    unit_variance = means.mean * (1 - means.mean)
    observed = means.variance / np.where(unit_variance > 0, unit_variance, np.nan)
    return np.fmax(observed, means.unit_factor)


def wilson(proportion: Array, spread: Array, z: float | Array) -> tuple[Array, Array]:
    """Wilson's limits, where `spread` is one over the number of trials."""
    k = z**2 * spread
    centre = (proportion + k / 2) / (1 + k)
    margin = np.sqrt(k * proportion * (1 - proportion) + k**2 / 4) / (1 + k)
    return np.clip(centre - margin, 0, proportion), np.clip(centre + margin, proportion, 1)


def _student(mean: Array, variance: Array, df: Array, z: float) -> tuple[Array, Array]:
    margin = stdtrit(np.maximum(df, 1), ndtr(z)) * np.sqrt(variance)
    return mean - margin, mean + margin
