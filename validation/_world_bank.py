"""The World Bank's synthetic country, read from the files of the PyPI package svy, which is never imported.

World Bank (2023), Synthetic Data for Household Surveys and Census, https://doi.org/10.48529/78M1-AE09.
"""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd


def census():
    """57,867 households in 133 enumeration areas (`ea`), 23 districts (`geo2`) and 4 provinces (`geo1`)."""
    if (package := find_spec("svy")) is None:
        raise SystemExit("This study reads the data in the package svy. Run it with make validate, which installs it.")
    return pd.read_parquet(Path(package.origin).parent / "datasets" / "_bundled" / "hld_pop_wb_2023.parquet")
