"""Write one small fit of each model in the current format, with its tables. Run it once for each new version."""

import json
import sys
from pathlib import Path

import preliz as pz

import bayes_sae as sae
from bayes_sae.results._netcdf import VERSION

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from simulated import area_table, counts, households, panel, records  # noqa: E402

if (HERE / f"v{VERSION}.json").exists():
    sys.exit(f"The files of version {VERSION} exist, and must stay as they are.")
sample, population = records(1, areas=6)
homes, cells = households(1, areas=6)
chain = [(i, i + 1) for i in range(5)]
areas = {"data": area_table(1, 6).assign(df=9, n=range(5, 11)), "area": "area", "variance": "variance"}
years = {"data": panel(1, 6), "area": "area", "time": "year", "variance": "variance"}
second = {"population": population.assign(se=0.2), "population_se": {"x": "se"}, "size": "N", "weights": "w"}
census = {"area": "area", "population": cells.assign(N=40), "size": "N", "weights": "w"}
# Between them they have every kind of part.
by_exact = {
    "nested_error": sae.NestedError("y ~ x", sample, area="area", priors={"x": pz.Normal(2, 1)}, **second),
    "common": sae.NestedError("y ~ x + (1|age)", homes, cluster="cluster", selection="common", **census),
    "incomes": sae.NestedError("y ~ x", homes, transform="log", shift=10, **census),
    "poisson": sae.PoissonLogNormal("k ~ x", counts(1, 6), area="area", exposure="n"),
    "ar1": sae.FayHerriot("y ~ x", error_correlation=0.4, **years),
    "walk": sae.FayHerriot("y ~ x", time_effects="random-walk", **years),
}
by_nuts = {
    "fay_herriot": sae.FayHerriot("y ~ x", neighbors=chain, effects="student-t", df="df", transform="log", **areas),
    "variance_model": sae.FayHerriot("y ~ x", df="df", variance_model="~ log(n)", **areas),
    "logit_normal": sae.LogitNormal("event ~ x", homes, cluster="cluster", **census),
}
tables = {}
for name, model in (by_exact | by_nuts).items():
    fit = model.fit("exact" if name in by_exact else "nuts", draws=25, chains=2, random_seed=1, progressbar=False)
    fit.save(HERE / f"v{VERSION}_{name}.nc")
    tables[name] = {
        "summary": fit.summary()[["estimate", "se", "lower", "upper"]].to_numpy().tolist(),
        "parameters": fit.parameters().to_numpy().tolist(),
        "log_likelihood": fit.idata.log_likelihood["direct"].mean(("chain", "draw")).to_numpy().tolist(),
    }
(HERE / f"v{VERSION}.json").write_text(json.dumps(tables) + "\n")
