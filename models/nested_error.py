"""The nested-error model as a textbook writes it, with survey weights. Run this file to fit the Iowa corn.

    y_ij ~ N(intercept + x_ij'beta + v_i, sigma_e^2),    v_i ~ N(0, sigma_v^2)

`theta` is each area's model mean, at the means of its population's covariates.
"""

import numpy as np
import pymc as pm


def normal_effects(count: int, scale: float):
    return pm.Gamma("sigma_v", alpha=2, beta=2 / scale) * pm.Normal("z", shape=count)


def build(
    y: np.ndarray,
    x: np.ndarray,
    area: np.ndarray,
    means: np.ndarray,
    weights: np.ndarray | None = None,
    area_effects=normal_effects,
) -> pm.Model:
    """`x` has no intercept, and `area` is each record's row in `means`, the areas' population means of `x`.

    `spatial.py` and `student_t.py` have other `area_effects`.
    """
    centre, spread, scale = x.mean(axis=0), x.std(axis=0), y.std(ddof=1)
    with pm.Model() as model:
        intercept = pm.Normal("intercept", y.mean(), 10 * scale)
        beta = pm.Normal("beta", 0, 10 * scale, shape=x.shape[1])
        sigma_e = pm.Exponential("sigma_e", 1 / scale)
        v = area_effects(count=len(means), scale=scale)
        pm.Deterministic("theta", intercept + (means - centre) / spread @ beta + v)
        mean = intercept + (x - centre) / spread @ beta + v[area]
        if weights is None:
            pm.Normal("y", mean, sigma_e, observed=y)
        else:  # Each likelihood is raised to its weight, scaled to add up to the area's effective sample size.
            power = weights * np.bincount(area, weights)[area] / np.bincount(area, weights**2)[area]
            pm.Potential("y", power * pm.logp(pm.Normal.dist(mean, sigma_e), y))
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    corn, counties = datasets.load("corn").query("not outlier"), datasets.load("corn_counties")
    pixels = ["corn_pixels", "soybean_pixels"]
    rows = counties.set_index("county").index.get_indexer(corn["county"])
    with build(corn["corn"].to_numpy(), corn[pixels].to_numpy(), rows, counties[pixels].to_numpy()):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior["theta"]
    print(counties.assign(estimate=theta.mean(("chain", "draw")), se=theta.std(("chain", "draw"))).round(1))
