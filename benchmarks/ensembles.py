"""The figures in docs/ensembles.md and docs/empirical-bayes.md.

Run as: python benchmarks/ensembles.py {ranks,posterior,benchmark,proportions,kott}
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit
from scipy.stats import rankdata

import bayes_sae as sae
from bayes_sae import classical, ensemble


def score(table, truth):
    return {
        "range": np.ptp(table["estimate"]) / np.ptp(truth),
        "squared error": np.mean((table["estimate"] - truth) ** 2),
        "stated MSE": np.mean(table["se"] ** 2),
        "coverage": np.mean((table["lower"] <= truth) & (truth <= table["upper"])),
    }


def report(title, rows):
    """Averages over data sets, each of which is a dict of scores by estimator."""
    table = pd.concat([pd.DataFrame(row).T for row in rows]).groupby(level=0, sort=False)
    print(f"\n{title}\n{table.mean().to_string(float_format='{:.4g}'.format)}")
    print("largest Monte Carlo errors:", table.sem().max().map("{:.1g}".format).to_dict())


def ranks(rng):
    draws = xr.DataArray(rng.normal(np.linspace(0, 9, 3143), 1, (4, 1000, 3143)), dims=("chain", "draw", "area"))
    fit = sae.Fit.from_draws(draws)
    calls = {name: getattr(ensemble, name) for name in ("ranks", "top", "spread", "constrained_bayes", "triple_goal")}
    calls["benchmark"] = lambda fit: sae.benchmark(fit, target=4.6, weights=1, method="difference")
    for name, call in calls.items():
        start = time.process_time()
        call(fit)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(f"{name:18} {time.process_time() - start:.2f} s of processor time; peak so far {peak / 1e9:.2f} GB")


def normal_fit(rng):
    truth = rng.normal(20, 1, 50)
    table = pd.DataFrame({"area": range(50), "y": rng.normal(truth, 1), "se": 1.0})
    return truth, table, sae.FayHerriot("y ~ 1", table, area="area", se="se").fit(method="exact", random_seed=rng)


def posterior(rng):
    rows, covered = [], []
    for _ in range(1000):
        truth, table, fit = normal_fit(rng)
        results = {"means": fit, "constrained": ensemble.constrained_bayes(fit), "triple": ensemble.triple_goal(fit)}
        rows.append({name: score(result.summary(), truth) for name, result in results.items()})
        y = table["y"]
        rows[-1]["direct"] = score(table.assign(estimate=y, lower=y - 1.96, upper=y + 1.96), truth)
        places, width = ensemble.ranks(fit), ensemble.spread(fit).loc["range"]
        inside = (places["lower"] <= rankdata(truth)) & (rankdata(truth) <= places["upper"])
        covered.append([inside.mean(), width["lower"] <= np.ptp(truth) <= width["upper"]])
    report("50 normal areas, both variances 1", rows)
    print("coverage of ranks and of the range:", np.mean(covered, axis=0).round(3))


def benchmark(rng):
    rows, group = [], pd.Series(np.arange(50) // 5)
    for _ in range(400):
        truth, table, fit = normal_fit(rng)
        true_means, se = pd.Series(truth).groupby(group).mean(), pd.Series(np.sqrt(1 / 5), range(10))
        targets = {
            "true": (true_means, 0 * se),
            "other survey": (true_means + rng.normal(0, se), se),
            "same survey": (table["y"].groupby(group).mean(), se),
        }
        rows.append({"none": score(fit.summary(), truth)})
        eblup = sae.FayHerriot("y ~ 1", table, area="area", se="se").eblup()
        for name, (target, target_se) in targets.items():
            options = {"target": target, "weights": 1, "by": group}
            results = {
                "with target_se": sae.benchmark(fit, target_se=target_se, random_seed=rng, **options),
                "without": sae.benchmark(fit, **options),
                "EBLUP": sae.benchmark(eblup, **options),
            }
            rows[-1] |= {f"{name}, {how}": score(result.summary(), truth) for how, result in results.items()}
    report("50 normal areas in groups of 5", rows)


def proportions(rng):
    estimators = [classical.empirical_bayes, classical.constrained_empirical_bayes, classical.spjotvoll_thomsen]
    for mean, correlation in [(0.4, 1 / 31), (0.4, 0.005), (0.05, 1 / 31)]:
        rows = []
        for _ in range(1000):
            truth = rng.beta(mean * (1 / correlation - 1), (1 - mean) * (1 / correlation - 1), 50)
            table = pd.DataFrame({"area": range(50), "p": rng.binomial(30, truth) / 30, "n": 30})
            rows.append({f.__name__: score(f(table, "p", area="area", n="n").summary(), truth) for f in estimators})
            rows[-1]["direct"] = {"range": np.ptp(table["p"]) / np.ptp(truth)}
        report(f"50 samples of 30, mean {mean}, correlation {correlation:.3f}", rows)


def kott(rng):
    for sigma in (0.2, 0.5, 1):
        rows = []
        for _ in range(1000):
            truth, n = expit(rng.normal(logit(0.1), sigma, 40)), rng.integers(5, 61, 40)
            table = pd.DataFrame({"area": range(40), "p": rng.binomial(n, truth) / n, "n": n})
            options = {"area": "area", "n_eff": "n", "weights": "n"}
            rows.append({f: score(classical.kott(table, "p", floor=f, **options).summary(), truth) for f in (0.5, 0)})
            rows[-1]["direct"] = {"squared error": np.mean((table["p"] - truth) ** 2)}
        report(f"By floor: 40 samples of 5 to 60, rates near 0.1, sd of the logits {sigma}", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)  # Degenerate data sets are scored like any other.
    {f.__name__: f for f in (ranks, posterior, benchmark, proportions, kott)}[sys.argv[1]](np.random.default_rng(0))
