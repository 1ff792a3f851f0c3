"""The wait before any work is done: the median of seven new processes."""

import subprocess
import sys

import numpy as np

from benchmarks._measure import ROOT, table, timed

SMALL_FITS = {"50 counts": "counts", "a map of 50": "mapped"}


def timings():
    commands = {f"`import {name}`": ["-c", f"import {name}"] for name in ("bayes_sae", "pandas, scipy.stats")}
    commands["`bayes-sae --help`"] = ["-m", "bayes_sae", "--help"]
    for name, kind in SMALL_FITS.items():
        fit = f"contenders.exact(**tables.{kind}(numpy.random.default_rng(1), 50))"
        commands[f"Exact fit of {name}"] = ["-c", f"import numpy; from benchmarks import contenders, tables; {fit}"]

    def seconds(command):
        return timed(lambda: subprocess.run([sys.executable, *command], cwd=ROOT, check=True, capture_output=True))[1]

    rounds = [[seconds(command) for command in commands.values()] for _ in range(7)]
    return table({name: {"s": s} for name, s in zip(commands, np.median(rounds, axis=0), strict=True)}, "new process")
