"""What `effects="student-t"` gains with 3 outlying areas among 60, and what it costs with none."""

from functools import partial
from itertools import product

import numpy as np

from validation._effects import COLUMNS, MODELS, with_and_without
from validation._page import by_setting


def outlying(rng, sd, distance):
    return np.concatenate([distance * rng.choice([-1, 1], 3), rng.normal(0, sd, 57)])


EFFECTS = {
    "sd 0.5, three at ±6": partial(outlying, sd=0.5, distance=6),
    "sd 1, three at ±5": partial(outlying, sd=1, distance=5),
    "Student t, 4 df": lambda rng: rng.standard_t(4, 60) / 2**0.5,
    "normal": lambda rng: rng.normal(size=60),
}


def study(replicates, model, kind, **options):
    return with_and_without(replicates, model, EFFECTS[kind], {"effects": "student-t", **options})


def tables(replicates=100):
    studies = {model: {kind: study(replicates, model, kind) for kind in EFFECTS} for model in MODELS}
    for nu, kind in product((2, 4), (next(iter(EFFECTS)), "normal")):
        studies["LogitNormal"][f"{kind}; `nu={nu}`"] = study(replicates, "LogitNormal", kind, nu=nu)
    return {
        f"{model}, {replicates} data sets of each kind": by_setting(kinds, "effects", COLUMNS)
        for model, kinds in studies.items()
    }
