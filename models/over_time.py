"""Areas over time as a textbook writes them (Rao and Yu 1994). Run this file to fit a simulated panel.

    theta_it = intercept + x_it'beta + v_i + u_it,    v_i ~ N(0, sigma_v^2)

`u` is an AR(1) with the stationary standard deviation `sigma_time`, or a random walk with steps of that size.
"""

import numpy as np
import pandas as pd
import pymc as pm


def passing_effects(areas: int, periods: int, scale: float, walk: bool):
    """Areas by consecutive periods."""
    sigma_time = pm.Gamma("sigma_time", alpha=2, beta=2 / scale)
    z = pm.Normal("shocks", shape=(areas, periods))
    if walk:
        return sigma_time * z.cumsum(axis=1)
    rho, columns = pm.Uniform("rho", -1, 1), [z[:, 0]]
    for t in range(1, periods):
        columns.append(rho * columns[-1] + pm.math.sqrt(1 - rho**2) * z[:, t])
    return sigma_time * pm.math.stack(columns, axis=1)


def predictor(table: pd.DataFrame, seen: np.ndarray, centre: float, scale: float, width: float, walk: bool):
    """`area` is numbered from 0, `year` is a whole number, and `seen` marks the rows that have a response."""
    area, period, x = table["area"].to_numpy(), (table["year"] - table["year"].min()).to_numpy(), table["x"].to_numpy()
    trend = pm.Normal("intercept", centre, width) + pm.Normal("beta", 0, width) * ((x - x[seen].mean()) / x[seen].std())
    lasting = pm.Gamma("sigma_v", alpha=2, beta=2 / scale) * pm.Normal("z", shape=int(area.max() + 1))
    return (
        trend + lasting[area] + passing_effects(int(area.max() + 1), int(period.max() + 1), scale, walk)[area, period]
    )


def build_fay_herriot(table: pd.DataFrame, walk: bool = False) -> pm.Model:
    """`y` has the direct estimates, and `variance` their sampling variances."""
    seen, scale = table["y"].notna().to_numpy(), table["y"].std()
    with pm.Model() as model:
        theta = pm.Deterministic("theta", predictor(table, seen, table["y"].mean(), scale, 10 * scale, walk))
        pm.Normal(
            "direct", theta[seen], table["variance"].to_numpy()[seen] ** 0.5, observed=table["y"].to_numpy()[seen]
        )
    return model


def build_logit_normal(table: pd.DataFrame, walk: bool = False) -> pm.Model:
    """`k` has the events, and `n` the trials."""
    seen = table["k"].notna().to_numpy()
    with pm.Model() as model:
        log_odds = predictor(table, seen, 0, 1, 2.5, walk)
        pm.Deterministic("theta", pm.math.invlogit(log_odds))
        pm.Binomial("events", table["n"].to_numpy()[seen], logit_p=log_odds[seen], observed=table["k"].to_numpy()[seen])
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(20), range(2015, 2021)], names=["area", "year"]).to_frame(index=False)
    rows["x"], rows["variance"] = rng.normal(size=120), 1.0
    truth = rows["x"] + rng.normal(size=20)[rows["area"]] + rng.normal(0, 0.3, (20, 6)).cumsum(axis=1).ravel()
    rows["y"] = rng.normal(truth)
    with build_fay_herriot(rows):
        theta = pm.sample(chains=4, nuts_sampler="nutpie", target_accept=0.95, random_seed=1).posterior["theta"]
    print(f"Mean squared error, direct: {np.mean((rows['y'] - truth) ** 2):.2f}")
    print(f"Mean squared error, model: {np.mean((theta.mean(('chain', 'draw')).to_numpy() - truth) ** 2):.2f}")
