"""The logit-normal model as a textbook writes it. Run this file to fit the share of schools that won an award.

events_i ~ Binomial(trials_i, theta_i),    logit(theta_i) = intercept + x_i'beta + sigma_v z_i,    z_i ~ N(0, 1)
"""

import numpy as np
import pymc as pm


def build(events: np.ndarray, trials: np.ndarray, x: np.ndarray) -> pm.Model:
    """`x` has a row for each area and a column for each covariate, without the intercept."""
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    with pm.Model() as model:
        intercept = pm.Normal("intercept", 0, 2.5)
        beta = pm.Normal("beta", 0, 2.5, shape=x.shape[1])
        sigma_v = pm.Gamma("sigma_v", alpha=2, beta=2)
        log_odds = intercept + x @ beta + sigma_v * pm.Normal("z", shape=len(events))
        pm.Deterministic("theta", pm.math.invlogit(log_odds))
        pm.Binomial("events", trials, logit_p=log_odds, observed=events)
    return model


if __name__ == "__main__":
    from bayes_sae import datasets

    schools = datasets.load("schools").eval("won = awards == 'Yes'").groupby("county")
    counties = schools.agg(events=("won", "sum"), trials=("won", "size"), meals=("meals", "mean"))
    with build(counties["events"].to_numpy(), counties["trials"].to_numpy(), counties[["meals"]].to_numpy()):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=1).posterior["theta"]
    print(counties.assign(estimate=theta.mean(("chain", "draw")), se=theta.std(("chain", "draw"))).round(3))
