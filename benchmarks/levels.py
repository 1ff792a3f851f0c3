"""Groups, clusters and time: each against its peers, and growth with the records, the clusters and the areas.

Each row is measured once, in a process of its own: `python -m benchmarks.levels OUT FUNCTION ARGUMENT...`.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.contenders import SAMPLER
from validation._page import markdown

MRP_GROUPS = ["region", "ethnicity", "age", "education", "age_education"]
MRP_TERMS = " + ".join(["male", "vote", *(f"(1|{group})" for group in MRP_GROUPS)])
GROWTH = [(30_000, 1_500), (300_000, 1_500), (3_000_000, 1_500), (1_000_000, 100_000)]


def poll(rng):
    """50,000 answers from 50 unequal states, and 12,000 cells. With the states there are six groups."""
    levels = {"area": 50, "ethnicity": 4, "age": 6, "education": 5, "male": 2}
    cells = pd.MultiIndex.from_product(map(range, levels.values()), names=list(levels)).to_frame(index=False)
    cells = cells.eval("region = area % 5").eval("age_education = 5 * age + education")
    cells["vote"] = rng.normal(size=50)[cells["area"]]
    share = rng.lognormal(0, 0.9, 50)[cells["area"]] * np.array([0.65, 0.15, 0.12, 0.08])[cells["ethnicity"]]
    cells["people"] = np.ceil(1e5 * share * rng.lognormal(0, 0.5, len(cells)))
    linear = 0.3 * cells["male"] + 0.25 * cells["vote"] - 0.4
    for group, sd in zip(["area", *MRP_GROUPS], [0.2, 0.15, 0.4, 0.25, 0.3, 0.1], strict=True):
        linear += rng.normal(0, sd, cells[group].max() + 1)[cells[group]]
    rows = rng.choice(len(cells), 50_000, p=cells["people"] / cells["people"].sum())
    data = cells.iloc[rows].drop(columns="people").reset_index(drop=True)
    return data.assign(y=rng.binomial(1, expit(linear.to_numpy()[rows]))), cells


def households(rng, records=30_000, clusters=1_500):
    """Ten clusters an area on average, up to 3,143 areas."""
    count = min(clusters // 10, 3143)
    areas = pd.DataFrame({"area": np.arange(count), "x": rng.normal(size=count)})
    home = np.append(np.arange(count), rng.integers(count, size=clusters - count))
    cluster = np.arange(records) % clusters
    x = rng.normal(areas["x"].to_numpy()[home][cluster])
    effects = rng.normal(rng.normal(0, 0.3, count)[home], 0.45)
    y = rng.normal(0.5 * x + effects[cluster])
    return pd.DataFrame({"area": home[cluster], "cluster": cluster, "x": x, "y": y}), areas


def panel(rng, areas=3143):
    """Ten years of direct estimates, with lasting effects and an AR(1) whose correlation is 0.7."""
    data = pd.MultiIndex.from_product([range(areas), range(10)], names=["area", "year"]).to_frame(index=False)
    passing = rng.multivariate_normal(np.zeros(10), 0.5 * 0.7 ** np.abs(np.subtract.outer(range(10), range(10))), areas)
    data = data.assign(x=rng.normal(size=len(data)), variance=np.repeat(rng.uniform(0.1, 3, areas), 10))
    truth = data["x"] + (rng.normal(size=(areas, 1)) + passing).ravel()
    return data.assign(y=rng.normal(truth, np.sqrt(data["variance"]))), None


# Each contest's tables and tools. The first tool is the one that the others must agree with.
CONTESTS = {
    "mrp": (poll, ["nuts", "bambi"]),
    "clusters": (households, ["nuts", "exact", "bambi"]),
    "panel": (panel, ["nuts", "exact", "textbook"]),
}
LABELS = {"nuts": "**NUTS**", "exact": "**exact**", "bambi": "Bambi", "textbook": "textbook PyMC"}


@dataclass
class Sampled:
    """The draws of the coefficients and standard deviations, and of the areas, with chains first.

    `areas` is a function, which is neither timed nor counted in the peak. For a panel it gives the last year.
    """

    parameters: list
    areas: Callable[[], np.ndarray]
    divergences: int


def _model(data, population):
    import bayes_sae as sae

    if "year" in data:
        return sae.FayHerriot("y ~ x", data, area="area", time="year", variance="variance")
    if "cluster" in data:
        return sae.NestedError("y ~ x", data, area="area", cluster="cluster", population=population)
    return sae.LogitNormal(f"y ~ {MRP_TERMS}", data, area="area", population=population, size="people")


def ours(data, population, **options):
    fit = _model(data, population).fit(**SAMPLER | options)
    fit.summary()
    return Sampled(
        list(fit._posterior.parameter_draws().values()),
        lambda: (fit.at(9) if "year" in data else fit).draws.to_numpy(),
        fit.info.get("divergences", 0),
    )


def textbook(data, population, **options):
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


def _timed(work):
    """What the work gives, and its wall and processor seconds."""
    wall, processor = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - processor


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 2**20)


def _three_digits(value):
    return f"{float(f'{value:.3g}'):,g}"


def contest(case, name):
    """A very short fit compiles the model, and the next is timed from the tables to the areas."""
    import xarray as xr

    from bayes_sae import _compat

    tool = {"nuts": ours, "exact": partial(ours, method="exact"), "bambi": bambi, "textbook": textbook}[name]
    tables = CONTESTS[case][0](np.random.default_rng(1))
    tool(*tables, draws=10, tune=30, chains=1)
    sampled, wall, processor = _timed(lambda: tool(*tables))
    peak, areas = _peak(), sampled.areas()
    draws = xr.Dataset({"x": (("chain", "draw", "i"), np.dstack([areas, *sampled.parameters]))})
    ess, r_hat = (getattr(_compat.arviz(), figure)(draws)["x"].to_numpy() for figure in ("ess", "rhat"))
    row = {
        "wall, s": f"{wall:.1f}",
        "processor, s": f"{processor:.1f}",
        "worst effective draws": f"{ess.min():,.0f}",
        "a wall second": _three_digits(ess.min() / wall),
        "a processor second": _three_digits(ess.min() / processor),
        "R-hat": f"{r_hat.max():.3f}",
        "divergences": str(sampled.divergences),
        "peak, GB": f"{peak:.2f}",
    }
    return {"row": row, "mean": list(areas.mean(axis=(0, 1))), "sd": list(areas.std(axis=(0, 1)))}


def one_size(records, clusters):
    _model(*households(np.random.default_rng(0), 3_000, 150)).fit(**SAMPLER | {"chains": 1})
    tables = households(np.random.default_rng(1), int(records), int(clusters))
    model, _, reading = _timed(lambda: _model(*tables))
    _, wall, processor = _timed(lambda: model.fit(**SAMPLER).summary())
    seconds = {"model, processor s": reading, "NUTS, wall s": wall, "NUTS, processor s": processor}
    seconds["REML EBLUP, processor s"] = _timed(model.eblup)[2]
    return {heading: f"{value:.2f}" for heading, value in (seconds | {"peak, GB": _peak()}).items()}


def one_panel(areas):
    ours(*panel(np.random.default_rng(0), 300), chains=1)
    tables = panel(np.random.default_rng(1), int(areas))
    return {"NUTS, wall s": f"{_timed(lambda: ours(*tables))[1]:.1f}", "peak, GB": f"{_peak():.2f}"}


def _in_a_process(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.json"
        command = [sys.executable, "-m", "benchmarks.levels", str(out), *map(str, arguments)]
        done = subprocess.run(command, cwd=Path(__file__).parent.parent, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{arguments} failed:\n{done.stderr[-2000:]}")
        return json.loads(out.read_text())


def compare(case):
    """The priors differ, so a peer must agree only to within half a posterior standard deviation in every area."""
    results = {LABELS[name]: _in_a_process("contest", case, name) for name in CONTESTS[case][1]}
    first = next(iter(results.values()))
    for label, other in results.items():
        if "mean" in other and (gap := np.max(np.abs(np.subtract(first["mean"], other["mean"])) / first["sd"])) > 0.5:
            sys.exit(f"{label} gives another answer: {gap:.1f} posterior standard deviations away.")
    rows = {label: result["row"] for label, result in results.items()}
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("tool"))


def growth():
    rows = {
        (f"{clusters:,}", f"{records:,}"): _in_a_process("one_size", records, clusters) for records, clusters in GROWTH
    }
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis(["clusters", "records"]))


def panel_growth():
    rows = {f"{areas:,}": _in_a_process("one_panel", areas) for areas in (786, 1572, 3143)}
    return markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("areas"))


def main(out, function, *arguments):
    warnings.simplefilter("ignore")
    try:
        result = {"contest": contest, "one_size": one_size, "one_panel": one_panel}[function](*arguments)
    except ModuleNotFoundError as error:
        result = {"row": {"wall, s": f"{error.name} is not installed"}}
    Path(out).write_text(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
