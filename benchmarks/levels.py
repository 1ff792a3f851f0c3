"""Groups, clusters and time, each against its peers. The priors differ, and each fit is made once."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import tables
from benchmarks._measure import convergence, in_a_process, mixing, peak, table, timed
from benchmarks.contenders import LABELS, MRP_TERMS, SAMPLER, our_model
from benchmarks.tables import MRP_GROUPS

# Each contest's tables and tools. The first tool is the one that the others must agree with.
CONTESTS = {
    "MRP": (tables.poll, ["nuts", "bambi"]),
    "Clusters": (tables.households, ["nuts", "exact", "bambi"]),
    "Panel": (tables.panel, ["nuts", "exact", "textbook"]),
}


@dataclass
class Sampled:
    """The draws of the coefficients and standard deviations, and of the areas, with chains first.

    `areas` is a function, which is neither timed nor counted in the peak. For a panel it gives the last year.
    """

    parameters: list
    areas: Callable[[], np.ndarray]
    divergences: int


def ours(data, population=None, **options):
    fit = our_model(data, population).fit(**SAMPLER | options)
    fit.summary()
    return Sampled(
        list(fit._posterior.parameter_draws().values()),
        lambda: (fit.at(9) if "year" in data else fit).draws.to_numpy(),
        fit.info.get("divergences", 0),
    )


def textbook(data, **options):
    import pymc as pm

    from models import over_time

    settings = SAMPLER | {"chains": 2, "compute_convergence_checks": False} | options
    trace = pm.sample(model=over_time.build_fay_herriot(data), nuts_sampler="nutpie", **settings)
    parameters = [draws for draws in trace.posterior.data_vars.values() if draws.ndim == 2]
    theta = trace.posterior["theta"].to_numpy()
    return Sampled(parameters, lambda: theta[..., data["year"] == 9], int(trace.sample_stats["diverging"].sum()))


def bambi(data, population, **options):
    """Answers are first gathered into binomial cells, and the areas worked out in NumPy, as those ways are quickest."""
    import bambi as bmb

    if "cluster" in data:
        slopes, groups = ["x"], ["area"]
        model = bmb.Model("y ~ x + (1|area) + (1|cluster)", data)
    else:
        slopes, groups = ["male", "vote"], ["area", *MRP_GROUPS]
        counts = data.groupby(slopes + groups, as_index=False)["y"].agg(k="sum", n="size")
        model = bmb.Model(f"p(k, n) ~ {MRP_TERMS} + (1|area)", counts, family="binomial")
    trace = model.fit(inference_method="nutpie", compute_convergence_checks=False, **SAMPLER | {"chains": 2} | options)
    posterior, areas = trace.posterior, []
    effects = {group: posterior[f"1|{group}"] for group in groups}
    effects = {
        group: u.to_numpy()[..., np.argsort(u[u.dims[-1]].astype(int).to_numpy())] for group, u in effects.items()
    }
    intercept, beta = posterior["Intercept"].to_numpy(), np.stack([posterior[name] for name in slopes], axis=-1)
    for _, cells in population.groupby("area"):
        linear = intercept[..., None] + beta @ cells[slopes].to_numpy().T
        linear += sum(u[..., cells[group].to_numpy()] for group, u in effects.items())
        areas.append(linear[..., 0] if "cluster" in data else np.average(expit(linear), -1, cells["people"]))
    parameters = [draws for draws in posterior.data_vars.values() if draws.ndim == 2]
    return Sampled(parameters, lambda: np.stack(areas, axis=-1), int(trace.sample_stats["diverging"].sum()))


def contest(case, name):
    """A very short fit compiles the model, and the next is timed from the tables to the areas."""
    tool = {"nuts": ours, "exact": partial(ours, method="exact"), "bambi": bambi, "textbook": textbook}[name]
    data = CONTESTS[case][0](np.random.default_rng(1))
    tool(**data, draws=10, tune=30, chains=1)
    sampled, seconds = timed(lambda: tool(**data))
    memory, areas = peak(), sampled.areas()
    ess, r_hat = mixing(np.dstack([areas, *sampled.parameters]))
    row = {"s": seconds, "GB": memory, "worst draws/s": ess.min() / seconds}
    row["R-hat"] = convergence({"r_hat": r_hat, "divergences": sampled.divergences})
    return {"row": row, "mean": list(areas.mean(axis=(0, 1))), "sd": list(areas.std(axis=(0, 1)))}


def contests():
    """A peer must agree to within half a posterior standard deviation in every area."""
    rows = {}
    for case, (_, names) in CONTESTS.items():
        results = {name: in_a_process(contest, case, name) for name in names}
        first = results[names[0]]
        for name, found in results.items():
            rows[case, LABELS[name]] = found.get("row") or {"s": found["missing"]}
            gap = np.max(np.abs(np.subtract(first["mean"], found.get("mean", first["mean"]))) / first["sd"])
            if gap > 0.5:
                sys.exit(f"{name} gives another answer: {gap:.1f} posterior standard deviations away.")
    return table(rows, "case", "tool")
