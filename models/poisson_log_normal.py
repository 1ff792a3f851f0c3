"""The Poisson-log-normal model as a textbook writes it. Run this file to fit North Carolina's infant deaths.

events_i ~ Poisson(exposure_i theta_i),    log(theta_i) = intercept + x_i'beta + sigma_v z_i,    z_i ~ N(0, 1)
"""

import numpy as np
import pymc as pm


def normal_effects(count: int, scale: float):
    return pm.Gamma("sigma_v", alpha=2, beta=2 / scale) * pm.Normal("z", shape=count)


def build(events: np.ndarray, exposure: np.ndarray, x: np.ndarray, area_effects=normal_effects) -> pm.Model:
    """`x` has a row for each area, without the intercept. `spatial.py` and `student_t.py` have other `area_effects`."""
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    with pm.Model() as model:
        intercept = pm.Normal("intercept", np.log((events.sum() + 0.5) / exposure.sum()), 2.5)
        beta = pm.Normal("beta", 0, 2.5, shape=x.shape[1])
        theta = pm.Deterministic("theta", pm.math.exp(intercept + x @ beta + area_effects(count=len(events), scale=1)))
        pm.Poisson("events", exposure * theta, observed=events)
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    sids = datasets.load("sids").set_index("county")
    deaths, births = sids["deaths_1974"], sids["births_1974"]
    nonwhite = (sids["nonwhite_births_1974"] / births).to_numpy()[:, None]
    with build(deaths.to_numpy(), births.to_numpy() / 1000, nonwhite):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior["theta"]
    rates = (1000 * deaths / births).to_frame("direct")
    print(rates.assign(estimate=theta.mean(("chain", "draw")), se=theta.std(("chain", "draw"))).round(2))
