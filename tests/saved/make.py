"""Write one small fit of each model in the current format, with its tables. Run it once for each new version."""

import json
import sys
from pathlib import Path

import preliz as pz

import bayes_sae as sae
from bayes_sae.results._netcdf import VERSION

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from simulated import area_table, counts, records  # noqa: E402

if (HERE / f"v{VERSION}.json").exists():
    sys.exit(f"The files of version {VERSION} exist, and must stay as they are.")
sample, population = records(1, areas=6)
chain = [(i, i + 1) for i in range(5)]
options = {"neighbors": chain, "effects": "student-t", "df": "df", "transform": "log"}
second = {"population": population.assign(se=0.2), "population_se": {"x": "se"}, "size": "N"}
models = {
    "nested_error": sae.NestedError("y ~ x", sample, area="area", weights="w", priors={"x": pz.Normal(2, 1)}, **second),
    "fay_herriot": sae.FayHerriot("y ~ x", area_table(1, 6).assign(df=9), area="area", variance="variance", **options),
    "logit_normal": sae.LogitNormal("k ~ x", counts(1, 6), area="area", trials="n"),
}
tables = {}
for name, model in models.items():
    fit = model.fit("exact" if name == "nested_error" else "nuts", draws=25, chains=2, random_seed=1, progressbar=False)
    fit.save(HERE / f"v{VERSION}_{name}.nc")
    tables[name] = {
        "summary": fit.summary()[["estimate", "se", "lower", "upper"]].to_numpy().tolist(),
        "parameters": fit.parameters().to_numpy().tolist(),
        "log_likelihood": fit.idata.log_likelihood["direct"].mean(("chain", "draw")).to_numpy().tolist(),
    }
(HERE / f"v{VERSION}.json").write_text(json.dumps(tables) + "\n")
