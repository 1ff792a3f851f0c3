"""The ensemble estimators that Judkins and Liu (2000) compare."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_sae._arrays import Array
from bayes_sae._errors import DataError, check_choice, check_number
from bayes_sae.classical._constrain import stretch
from bayes_sae.classical._direct_table import DirectTable, flag
from bayes_sae.classical.common_mean._linear_bayes import (
    Moment,
    copas_variance,
    lahiri_variance,
    shrink,
    weighted_variance,
)
from bayes_sae.data._areas import Areas
from bayes_sae.data._labels import Key
from bayes_sae.data._table import numeric, refuse
from bayes_sae.results._estimates import Estimates


def empirical_bayes(
    data: Any,
    response: str,
    *,
    area: Key,
    n: str,
    se: str | None = None,
    area_variance: float | None = None,
    unit_variance: float | None = None,
) -> Estimates:
    """Lahiri's empirical Bayes estimates, from a table with one row an area.

        θ_i = γ_i y_i + (1 − γ_i) μ,    γ_i = σ² / (σ² + τ² / n_i),    μ = Σ γ_i y_i / Σ γ_i

    `n` names the sample sizes. Without `se` the responses are proportions, and the variance of one unit
    is τ² = Σ n_i y_i (1 − y_i) / Σ (n_i − 1); with it they are any means, and the numerator is
    Σ n_i² se_i². σ² is estimated by moments. `area_variance` and `unit_variance` hold σ² and τ² fixed.

    Returns `Estimates` with Prasad and Rao's MSE; `details()` has γ as `shrinkage`.

    >>> import bayes_sae as sae
    >>> cps = sae.datasets.load("cps_reinterview")
    >>> result = empirical_bayes(cps, "bias", area="state", n="n", se="se")
    >>> print(result.summary().loc["DC", ["direct", "estimate"]].astype(float).round(4).tolist())
    [-0.0162, -0.0061]

    Lahiri (1990), as given by Judkins and Liu (2000), Correcting the bias in the range of a statistic
    across small areas, section 4.
    """
    model = _lahiri(data, response, area, n, se, area_variance, unit_variance)
    return model.bayes("Empirical Bayes (Lahiri)")


def constrained_empirical_bayes(
    data: Any,
    response: str,
    *,
    area: Key,
    n: str,
    se: str | None = None,
    area_variance: float | None = None,
    unit_variance: float | None = None,
) -> Estimates:
    """`empirical_bayes`, stretched so that the sampled areas are as dispersed as their true values.

        θ̄ + F (θ_i − θ̄),    F² = 1 + τ² (L − 1) Σ (γ_i / n_i) / (L Σ (θ_i − θ̄)²)

    Returns `Estimates` whose MSE includes the squared stretch. F is `info["stretch"]`.

    >>> import bayes_sae as sae
    >>> cps = sae.datasets.load("cps_reinterview")
    >>> result = constrained_empirical_bayes(cps, "bias", area="state", n="n", se="se")
    >>> round(result.info["stretch"], 2)
    1.41

    Lahiri (1990); Judkins and Liu (2000), section 4, which misprints both formulas.
    """
    model = _lahiri(data, response, area, n, se, area_variance, unit_variance)
    return model.constrained("Constrained empirical Bayes (Lahiri)")


def spjotvoll_thomsen(
    data: Any, response: str, *, area: Key, n: str, area_variance: str | float = "weighted"
) -> Estimates:
    """Spjøtvoll and Thomsen's estimates of proportions, which shrink by the root of the usual weight.

        θ_i = ȳ + √γ_i (y_i − ȳ),    γ_i = σ² / (σ² + (ȳ (1 − ȳ) − σ²) / n_i)

    ȳ is the proportion in the whole sample. `area_variance` is σ² itself, or says how to estimate it:
    `"copas"`, `"weighted"` (by moments too, but with areas weighted by `n`) or `"lahiri"`.

    Returns `Estimates`. The MSE is that of the linear Bayes estimate plus the squared distance from it.

    >>> table = {"area": list("abcd"), "p": [0.1, 0.3, 0.4, 0.6], "n": [30] * 4}
    >>> spjotvoll_thomsen(table, "p", area="area", n="n").summary()["estimate"].round(3).tolist()
    [0.119, 0.304, 0.396, 0.581]

    Spjøtvoll and Thomsen (1987) and Copas (1972), as corrected by Judkins and Liu (2000), section 3.
    """
    least = 4 if isinstance(area_variance, str) and area_variance == "lahiri" else 2
    table = DirectTable(data, response, area, least=least, proportions=True)
    sizes = _sample_sizes(table, n)
    y, m = table.direct[table.sampled], sizes[table.sampled]
    overall, pooled = m @ y / m.sum(), m @ (y * (1 - y)) / (m - 1).sum()
    between: Moment | float
    if not isinstance(area_variance, str):
        between = value = check_number("area_variance", area_variance, 0, 0.25)
    else:
        check_choice("area_variance", area_variance, ["weighted", "copas", "lahiri"])
        if area_variance == "lahiri":
            between = lahiri_variance(y, m, pooled)
        elif area_variance == "copas":
            between = copas_variance(y, m)
        else:
            between = weighted_variance(y, m)
        value = between.value
    # Where one area rules the sample, σ² can use up all of ȳ (1 − ȳ), however much the records vary within areas.
    unit, notes = _above_zero(max(overall * (1 - overall) - value, pooled / 2), m)
    model = _Model(table.areas(table.binomial_se(sizes)), unit / sizes, between, unit, notes)
    bayes = model.bayes("Spjøtvoll-Thomsen")
    weight = np.sqrt(bayes._details["shrinkage"])
    estimate = overall + weight * np.where(table.sampled, table.direct - overall, 0)
    return replace(_moved(bayes, estimate), _details={"shrinkage": weight})


def louis(data: Any, response: str, *, area: Key, se: str, mean: float, area_variance: float) -> Estimates:
    """Louis's constrained Bayes estimates, for normal means with a known prior N(`mean`, `area_variance`).

        θ̄ + F (θ_i − θ̄),    θ_i = μ + γ_i (y_i − μ),    F² = 1 + (L − 1) Σ γ_i se_i² / (L Σ (θ_i − θ̄)²)

    With many areas and equal `se` this is close to μ + √γ (y_i − μ). Returns `Estimates`, whose MSE is the
    posterior variance plus the squared stretch. F is `info["stretch"]`.

    >>> table = {"area": list("abc"), "y": [-2.0, 0.0, 2.0], "se": [1.0] * 3}
    >>> result = louis(table, "y", area="area", se="se", mean=0, area_variance=1)
    >>> result.summary()["estimate"].round(3).tolist()
    [-1.225, 0.0, 1.225]

    Louis (1984), Journal of the American Statistical Association 79, 393-398.
    """
    table = DirectTable(data, response, area, least=2, proportions=False)
    errors = table.positive(se, "se")
    between, mean = check_number("area_variance", area_variance, 0), check_number("mean", mean)
    model = _Model(table.areas(errors), errors**2, between, None, [], mean)
    return model.constrained("Constrained Bayes (Louis)")


def dispersion_bias(n: ArrayLike, *, correlation: float) -> float:
    """The relative bias of the variance of direct proportions across areas: (1 − ρ) / (n̄ ρ).

    `n` is the sample size of every area, or the sizes of all of them, whose harmonic mean is n̄.
    `correlation` is ρ = σ² / (μ (1 − μ)), the share of a unit's variance that lies between areas.

    >>> round(dispersion_bias(30, correlation=0.01), 2)  # 330% too large
    3.3

    Judkins and Liu (2000), section 2 and table 1.
    """
    sizes = np.asarray(n)
    if sizes.dtype.kind not in "iuf" or not sizes.size or not (sizes > 0).all():
        raise DataError("n must be a positive sample size, or one for each area. Leave out unsampled areas.")
    if check_number("correlation", correlation, 0, 1) == 0:
        return np.inf
    return float((1 - correlation) / correlation * np.mean(1 / sizes))


@dataclass(frozen=True)
class _Model:
    """Direct estimates with their sampling variances, about one mean."""

    areas: Areas
    sampling: Array
    between: Moment | float
    unit: float | None
    notes: list[str]
    mean: float | None = None

    def bayes(self, title: str) -> Estimates:
        notes = list(self.notes)
        if isinstance(self.between, Moment):
            between = self.between.value
            variance = self.between.variance(between + self.sampling[self.areas.sampled])
            if between == 0:
                notes.append(
                    "The variance between areas is estimated at 0, so every area gets the overall mean. A "
                    "posterior (FayHerriot or LogitNormal, then fit) allows for doubt about that variance."
                )
        else:
            between, variance = self.between, 0.0
        fit = shrink(self.areas.direct, self.sampling, between, variance, self.mean)
        parameters = {"Intercept": (fit.mean, fit.mean_se), "sigma_v": (between, float(np.sqrt(variance)))}
        if self.unit is not None:
            parameters["sigma_e"] = (self.unit, np.nan)
        estimate, info = np.clip(fit.estimate, *self.areas.bounds), {"warnings": flag(notes)}
        return Estimates(title, self.areas, estimate, fit.mse, parameters, {"shrinkage": fit.shrinkage}, info)

    def constrained(self, title: str) -> Estimates:
        bayes, sampled = self.bayes(title), self.areas.sampled
        extra = (1 - 1 / sampled.sum()) * (bayes._details["shrinkage"] * self.sampling)[sampled].sum()
        estimate, factor, reached = stretch(bayes._estimate, extra, self.areas.bounds, sampled)
        notes = flag([] if reached else ["No stretch of these estimates gives the expected dispersion."])
        info = {"stretch": factor, "warnings": [*bayes._info["warnings"], *notes]}
        return replace(_moved(bayes, estimate), _info=info)


def _moved(bayes: Estimates, estimate: Array) -> Estimates:
    return replace(bayes, _estimate=estimate, _mse=bayes._mse + (estimate - bayes._estimate) ** 2)


def _lahiri(
    data: Any, response: str, area: Key, n: str, se: str | None, between: float | None, unit: float | None
) -> _Model:
    table = DirectTable(data, response, area, least=4 if between is None else 2, proportions=se is None)
    sizes = _sample_sizes(table, n, replicated=unit is None)
    y, m = table.direct[table.sampled], sizes[table.sampled]
    errors = table.binomial_se(sizes) if se is None else numeric(table.frame, se, "se")
    refuse(errors < 0, table.labels, f"Column {se!r} is negative", "Correct it, or mark it as missing.")
    notes: list[str] = []
    if unit is not None:
        if check_number("unit_variance", unit, 0) == 0:
            raise DataError("unit_variance must be above 0: without sampling error, use the direct estimates.")
    elif se is None:
        unit, notes = _above_zero(m @ (y * (1 - y)) / (m - 1).sum(), m)
    else:
        known = (sizes > 1) & ~np.isnan(errors)
        if not errors[known].any():
            raise DataError(f"Column {se!r} is 0 or missing in every area. Give some, or unit_variance=.")
        unit = float(np.sum((sizes * errors)[known] ** 2) / np.sum(sizes[known] - 1))
    moment = lahiri_variance(y, m, unit) if between is None else check_number("area_variance", between, 0)
    return _Model(table.areas(errors), unit / sizes, moment, unit, notes)


def _sample_sizes(table: DirectTable, n: str, replicated: bool = True) -> Array:
    sizes = table.positive(n, "n")
    refuse(sizes < 1, table.labels, f"Column {n!r} is below 1", "Give each area's number of records.")
    if replicated and not (sizes > 1).any():
        raise DataError(f"Column {n!r} is 1 in every area, so variance within and between areas cannot be told apart.")
    return sizes


def _above_zero(unit_variance: float, n: Array) -> tuple[float, list[str]]:
    """The variance of a binary unit; where the sample shows none, that of half an event in all of it."""
    if unit_variance > 1e-15:
        return float(unit_variance), []
    note = (
        "The sample shows no variance within areas, so that of half an event in the whole sample is used, "
        "and the intervals are rough. The posterior of LogitNormal needs no such device."
    )
    return float(0.5 / (n.sum() + 1)), [note]
