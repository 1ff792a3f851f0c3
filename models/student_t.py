"""Heavy-tailed area effects as a textbook writes them. Run this file to fit the milk survey.

v_i = sigma_v z_i,    z_i ~ Student-t(nu)
"""

import numpy as np
import pymc as pm


def area_effects(count: int, scale: float, nu: float):
    """`scale` is the prior mean of sigma_v."""
    return pm.Gamma("sigma_v", alpha=2, beta=2 / scale) * pm.StudentT("z", nu=nu, shape=count)


def build_fay_herriot(direct: np.ndarray, se: np.ndarray, x: np.ndarray, nu: float = 3) -> pm.Model:
    x, scale = (x - x.mean(axis=0)) / x.std(axis=0), direct.std(ddof=1)
    with pm.Model() as model:
        trend = pm.Normal("intercept", direct.mean(), 10 * scale) + x @ pm.Normal(
            "beta", 0, 10 * scale, shape=x.shape[1]
        )
        theta = pm.Deterministic("theta", trend + area_effects(len(direct), scale, nu))
        pm.Normal("direct", theta, se, observed=direct)
    return model


def build_logit_normal(events: np.ndarray, trials: np.ndarray, x: np.ndarray, nu: float = 3) -> pm.Model:
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    with pm.Model() as model:
        trend = pm.Normal("intercept", 0, 2.5) + x @ pm.Normal("beta", 0, 2.5, shape=x.shape[1])
        log_odds = trend + area_effects(len(events), 1, nu)
        pm.Deterministic("theta", pm.math.invlogit(log_odds))
        pm.Binomial("events", trials, logit_p=log_odds, observed=events)
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    milk = datasets.load("milk")
    regions = np.column_stack([milk["major_area"] == region for region in (2, 3, 4)])
    with build_fay_herriot(milk["direct"].to_numpy(), milk["se"].to_numpy(), regions):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1).posterior["theta"]
    print(milk.assign(estimate=theta.mean(("chain", "draw")), estimate_se=theta.std(("chain", "draw"))).round(3))
