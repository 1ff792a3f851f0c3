"""Our samplers and closed forms against other tools, on a first fit and on later ones."""

import resource
import sys
import tempfile

import numpy as np

from benchmarks import contenders, tables
from benchmarks._measure import convergence, in_a_process, mixing, peak, table, timed

COMPILED = ("nuts", "textbook", "bambi")

# Each case: its table, its size, and the contenders. The first is the one that the others are held against.
SAMPLERS = {
    "Milk, 43 areas": ("milk", 43, ["nuts", "textbook"]),
    "Fay-Herriot": ("direct", 3143, ["nuts", "textbook", "exact"]),
    "Nested error, 17,199 records": ("records", 17_199, ["nuts", "bambi"]),
    "Logit-normal": ("counts", 3143, ["nuts", "exact", "textbook", "bambi"]),
    "30,000 binary records": ("answers", 30_000, ["nuts", "exact"]),
    "Map": ("mapped", 3143, ["nuts", "exact", "textbook"]),
    "Irregular map": ("irregular", 3143, ["nuts", "exact"]),
    "Map of counts": ("count_map", 3143, ["nuts", "textbook"]),
}
CLOSED_FORMS = {
    "Fay-Herriot": ("direct", 3143, ["eblup", "jackknife", "svy_sae"]),
    "500 areas": ("direct", 500, ["eblup", "samplics", "metafor"]),
    "A million records": ("records", 1_000_000, ["eblup", "exact", "svy_sae", "lme4"]),
    "Logit-normal": ("counts", 3143, ["best_predictor", "glmer"]),
}

LONG_ENOUGH = 5.0
"""Later fits are repeated, each on new data, until they have taken this many seconds."""


def _fit(kind, size, name, seed):
    data = getattr(tables, kind)(np.random.default_rng(seed), size)
    answer, seconds = timed(lambda: getattr(contenders, name)(**data))
    return answer, answer.seconds or seconds


def _judged(answer):
    """The estimates, with a sampler's effective sample sizes, R-hat and divergences."""
    found = {"estimate": list(answer.estimate)}
    if answer.draws is None:
        return found
    sigma_v, theta, divergences = answer.draws()
    ess, r_hat = mixing(np.dstack([sigma_v, theta]))
    found["mcse"] = list(np.std(np.asarray(theta), axis=(0, 1)) / np.sqrt(ess[1:]))
    return found | {"ess": ess[0], "worst": ess[1:].min(), "r_hat": r_hat, "divergences": divergences}


def first_fit(*case):
    answer, seconds = _fit(*case, seed=0)
    return {"first": seconds, "peak": peak(resource.RUSAGE_CHILDREN) if answer.seconds else peak()}


def later_fits(*case):
    result = first_fit(*case)
    answer, took = _fit(*case, seed=1)
    seconds = [took]
    while len(seconds) < 9 and sum(seconds) < LONG_ENOUGH:
        seconds.append(_fit(*case, seed=1 + len(seconds))[1])
    return result | _judged(answer) | {"later": np.median(seconds)}


def _measure(kind, size, name):
    with tempfile.TemporaryDirectory() as cache:
        ever = in_a_process(first_fit, kind, size, name, cache=cache).get("first") if name in COMPILED else None
        return in_a_process(later_fits, kind, size, name, cache=cache) | {"ever": ever}


def _check_agreement(name, result, first):
    """Two samplers agree within Monte Carlo error; anything else to a fiftieth of the estimates' spread."""
    gap = np.abs(np.subtract(result["estimate"], first["estimate"]))
    allowed = np.std(first["estimate"]) / 50
    if "mcse" in first:
        allowed = 6 * np.hypot(first["mcse"], result.get("mcse", 0))
    if not (gap <= allowed).all():
        sys.exit(f"{name} gives another answer: {np.max(gap / allowed):.1f} times the allowed gap.")


def _row(result, first):
    later = result["later"]
    row = {"first ever, s": result["ever"], "first, s": result["first"], "later, s": later}
    row |= {"ratio": later / first["later"], "GB": result["peak"]}
    if "ess" in result:
        row |= {"area draws/s": result["worst"] / later, "σv draws/s": result["ess"] / later}
        row["R-hat"] = convergence(result)
    return row


def _compare(cases):
    rows = {}
    for case, (kind, size, names) in cases.items():
        results = {name: _measure(kind, size, name) for name in names}
        for name, result in results.items():
            if "missing" in result:
                rows[case, contenders.LABELS[name]] = {"later, s": result["missing"]}
                continue
            _check_agreement(name, result, results[names[0]])
            rows[case, contenders.LABELS[name]] = _row(result, results[names[0]])
    return table(rows, "case", "tool")


def samplers():
    return _compare(SAMPLERS)


def closed_forms():
    return _compare(CLOSED_FORMS)
