"""The Fay-Herriot model with estimated sampling variances (You and Chapman 2006). Run this file to fit the milk survey.

direct_i ~ N(theta_i, D_i),    df_i se_i^2 / D_i ~ chi-square(df_i),    log(D_i) flat, or normal about a regression
"""

import numpy as np
import pymc as pm


def build(direct: np.ndarray, se: np.ndarray, df: np.ndarray, x: np.ndarray, z: np.ndarray | None = None) -> pm.Model:
    """`x` has a row for each area and a column for each covariate, without the intercept. `z` has the variances'."""
    x, scale = (x - x.mean(axis=0)) / x.std(axis=0), direct.std(ddof=1)
    with pm.Model() as model:
        trend = pm.Normal("intercept", direct.mean(), 10 * scale) + x @ pm.Normal(
            "beta", 0, 10 * scale, shape=x.shape[1]
        )
        sigma_v = pm.Gamma("sigma_v", alpha=2, beta=2 / scale)
        theta = pm.Deterministic("theta", trend + sigma_v * pm.Normal("z", shape=len(direct)))
        if z is None:
            variance = se**2 * pm.math.exp(pm.Flat("log_variance_ratio", shape=len(direct)))
        else:
            logs = ((z - z.mean(axis=0)) / z.std(axis=0)) @ pm.Normal("slopes", 0, 5, shape=z.shape[1])
            logs += pm.Gamma("sigma_log_variance", alpha=2, beta=2) * pm.Normal("own", shape=len(direct))
            variance = pm.LogNormal("typical_variance", np.log(se**2).mean(), 5) * pm.math.exp(logs)
        pm.Gamma("estimated_variance", alpha=df / 2, beta=df / (2 * variance), observed=se**2)
        pm.Normal("direct", theta, variance**0.5, observed=direct)
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    milk = datasets.load("milk")
    regions = np.column_stack([milk["major_area"] == region for region in (2, 3, 4)])
    with build(milk["direct"].to_numpy(), milk["se"].to_numpy(), milk["n"].to_numpy() - 1, regions):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1).posterior["theta"]
    print(milk.assign(estimate=theta.mean(("chain", "draw")), estimate_se=theta.std(("chain", "draw"))).round(3))
