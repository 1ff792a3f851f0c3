"""The Fay-Herriot model as a textbook writes it. Run this file to fit the milk survey.

direct_i ~ N(theta_i, se_i^2),    theta_i = intercept + x_i'beta + sigma_v z_i,    z_i ~ N(0, 1)
"""

import numpy as np
import pymc as pm


def build(direct: np.ndarray, se: np.ndarray, x: np.ndarray) -> pm.Model:
    """`x` has a row for each area and a column for each covariate, without the intercept."""
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    scale = direct.std(ddof=1)
    with pm.Model() as model:
        intercept = pm.Normal("intercept", direct.mean(), 10 * scale)
        beta = pm.Normal("beta", 0, 10 * scale, shape=x.shape[1])
        sigma_v = pm.Gamma("sigma_v", alpha=2, beta=2 / scale)
        z = pm.Normal("z", shape=len(direct))
        theta = pm.Deterministic("theta", intercept + x @ beta + sigma_v * z)
        pm.Normal("direct", theta, se, observed=direct)
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    milk = datasets.load("milk")
    regions = np.column_stack([milk["major_area"] == region for region in (2, 3, 4)])
    with build(milk["direct"].to_numpy(), milk["se"].to_numpy(), regions):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1).posterior["theta"]
    print(milk.assign(estimate=theta.mean(("chain", "draw")), estimate_se=theta.std(("chain", "draw"))).round(3))
