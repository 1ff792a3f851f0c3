"""Timing a function in a process of its own: `python -m benchmarks._measure OUT MODULE FUNCTION ARGUMENTS`."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd

from validation._page import markdown

ROOT = Path(__file__).parent.parent


def in_a_process(function, *arguments, cache=None):
    """The dict that the function returns, or one that names a `missing` peer. Compiled code goes in `cache`."""
    settings = {"OPENBLAS_NUM_THREADS": "1"}
    if cache:
        settings |= {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
    print(function.__name__, *arguments, file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.json"
        command = [sys.executable, "-m", __name__, out, function.__module__, function.__name__, json.dumps(arguments)]
        done = subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"That failed:\n{done.stderr[-2000:]}")
        return json.loads(out.read_text())


def timed(work):
    """What the work gives, and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def peak(who=resource.RUSAGE_SELF):
    """The most memory held so far, in GB."""
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 2**20)


def mixing(draws):
    """Bulk effective sample sizes, and the worst R-hat, of an array of chains by draws by quantities."""
    import xarray as xr

    from bayes_sae import _compat

    draws = xr.Dataset({"x": (("chain", "draw", "i"), draws)})
    return _compat.arviz().ess(draws)["x"].to_numpy(), float(_compat.arviz().rhat(draws)["x"].max())


def convergence(result):
    return f"{result['r_hat']:.3f}" + (f", {result['divergences']} divergences" if result["divergences"] else "")


def figure(value):
    """Two significant digits, which is all that a noisy machine gives."""
    return value if isinstance(value, str) else "" if pd.isna(value) else f"{float(f'{value:.2g}'):,g}"


def table(rows, *headings):
    """A dict of rows as Markdown, less any empty column. The headings are those of the keys."""
    frame = pd.DataFrame(rows.values(), index=pd.Index(list(rows))).map(figure).rename_axis(list(headings))
    return markdown(frame.loc[:, (frame != "").any()])


def main(out, module, function, arguments):
    warnings.simplefilter("ignore")
    try:
        result = getattr(import_module(module), function)(*json.loads(arguments))
    except ModuleNotFoundError as error:
        result = {"missing": f"{error.name} is not installed"}
    Path(out).write_text(json.dumps(result, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])
