"""BYM2 area effects (Riebler and others 2016) as a textbook writes them. Run this file to fit a simulated map.

    v = sigma_v (sqrt(share) u + sqrt(1 - share) z),    z_i ~ N(0, 1)

`u` is an intrinsic autoregression on a connected map: it sums to 0, and is scaled so that its variances are about 1.
"""

import numpy as np
import pymc as pm


def area_effects(edges: np.ndarray, count: int, scale: float, nu: float | None = None):
    """`edges` has a row for each pair of neighbours, `scale` is the prior mean of sigma_v, and `nu` makes z a t."""
    adjacent = np.zeros((count, count))
    adjacent[edges[:, 0], edges[:, 1]] = adjacent[edges[:, 1], edges[:, 0]] = 1
    variances = np.diag(np.linalg.inv(np.diag(adjacent.sum(axis=1)) - adjacent + 1 / count)) - 1 / count
    sigma_v = pm.Gamma("sigma_v", alpha=2, beta=2 / scale)
    share = pm.Beta("spatial_share", 1, 1)
    raw = pm.Flat("raw", shape=count)
    # The mean of `raw` is taken off, so any proper prior on it will do.
    pm.Potential("icar", -0.5 * (((raw[edges[:, 0]] - raw[edges[:, 1]]) ** 2).sum() + raw.sum() ** 2 / count))
    u = (raw - raw.mean()) / np.exp(np.log(variances).mean() / 2)
    z = pm.Normal("z", shape=count) if nu is None else pm.StudentT("z", nu=nu, shape=count)
    return sigma_v * (share**0.5 * u + (1 - share) ** 0.5 * z)


def build_fay_herriot(direct: np.ndarray, se: np.ndarray, x: np.ndarray, edges: np.ndarray) -> pm.Model:
    x, scale = (x - x.mean(axis=0)) / x.std(axis=0), direct.std(ddof=1)
    with pm.Model() as model:
        trend = pm.Normal("intercept", direct.mean(), 10 * scale) + x @ pm.Normal(
            "beta", 0, 10 * scale, shape=x.shape[1]
        )
        theta = pm.Deterministic("theta", trend + area_effects(edges, len(direct), scale))
        pm.Normal("direct", theta, se, observed=direct)
    return model


def build_logit_normal(events: np.ndarray, trials: np.ndarray, x: np.ndarray, edges: np.ndarray) -> pm.Model:
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    with pm.Model() as model:
        trend = pm.Normal("intercept", 0, 2.5) + x @ pm.Normal("beta", 0, 2.5, shape=x.shape[1])
        log_odds = trend + area_effects(edges, len(events), 1)
        pm.Deterministic("theta", pm.math.invlogit(log_odds))
        pm.Binomial("events", trials, logit_p=log_odds, observed=events)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    cells = np.arange(64).reshape(8, 8)
    pairs = np.column_stack([np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])])
    covariate = rng.normal(size=(64, 1))
    truth = np.sin(cells // 8 / 2).ravel() + np.cos(cells % 8 / 2).ravel() + covariate[:, 0]
    observed = truth + rng.normal(size=64)
    with build_fay_herriot(observed, np.ones(64), covariate, pairs):
        posterior = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior
    print(f"Spatial share: {float(posterior['spatial_share'].mean()):.2f}")
    print(f"Mean squared error, direct: {np.mean((observed - truth) ** 2):.2f}")
    print(f"Mean squared error, model: {float(((posterior['theta'].mean(('chain', 'draw')) - truth) ** 2).mean()):.2f}")
