"""What `effects="student-t"` gains with 3 outlying areas among 60, and what it costs with none."""

from functools import partial
from itertools import product

import numpy as np

from validation._effects import MODELS, with_and_without
from validation._page import side_by_side


def outlying(rng, sd, distance):
    return np.concatenate([distance * rng.choice([-1, 1], 3), rng.normal(0, sd, 57)])


EFFECTS = {
    "sd 0.5, three at ±6": partial(outlying, sd=0.5, distance=6),
    "sd 1, three at ±5": partial(outlying, sd=1, distance=5),
    "Student t, 4 df": lambda rng: rng.standard_t(4, 60) / 2**0.5,
    "normal": lambda rng: rng.normal(size=60),
}


def study(replicates, model, kind, other_nu=()):
    variants = {"`effects=`": {"effects": "student-t"}}
    variants |= {f"`nu={nu}`": {"effects": "student-t", "nu": nu} for nu in other_nu}
    return with_and_without(replicates, model, EFFECTS[kind], variants)


def tables(replicates=60):
    traded = [("LogitNormal", "sd 0.5, three at ±6"), ("LogitNormal", "normal")]
    studies = {key: study(replicates, *key, [2, 4] if key in traded else []) for key in product(MODELS, EFFECTS)}
    return {f"{replicates} data sets each": side_by_side(studies, ["model", "effects"])}
