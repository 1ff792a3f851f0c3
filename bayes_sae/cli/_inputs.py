"""From flags and files to a model's arguments.

A column is given the spelling that the user typed, so the output does not depend on how a file spells it.
"""

import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, SaeWarning, listing, warn
from bayes_sae.cli._arguments import DIRECT, MODELS, READING, Flags, flag
from bayes_sae.cli._messages import with_flags
from bayes_sae.data._labels import key_columns
from bayes_sae.data._variance_model import parse_variance_model
from bayes_sae.data.census._large import ParquetTable, is_parquet
from bayes_sae.data.formulas import _formula
from bayes_sae.files._cells import spell
from bayes_sae.files._options import Options, alike, find_name
from bayes_sae.files._paths import as_path
from bayes_sae.files._read import read_map, read_numbered
from bayes_sae.hierarchical.priors._distribution import _FAMILIES, Prior

_IN_POPULATION = ("size", "population_weights")


def given(arguments: Namespace, flags: Flags, prefix: str = "") -> dict[str, Any]:
    """The flags of a group that were given, by their Python names."""
    return {name: value for name in flags if (value := getattr(arguments, prefix + name)) is not None}


def model_arguments(arguments: Namespace) -> dict[str, Any]:
    """Read the files, and return what the model's constructor takes."""
    flags = MODELS[arguments.model][2]
    options = given(arguments, flags)
    if "priors" in options:
        options["priors"] = _priors(options["priors"])

    data, key = _read_data(arguments)
    options["area"] = key if len(key) > 1 else key[0]
    population = None
    if "population" in options and not _is_read_in_pieces(arguments):
        population = _read(arguments, "population", key)
    # Only a table of areas can leave its covariates to the population.
    shared = list(population.columns) if population is not None and arguments.model == "fay-herriot" else []
    options["formula"] = _quoted(options["formula"], [*data.columns, *shared])
    response, covariates = _formula.parse(options["formula"])
    own = [name for name in covariates.all_columns if alike(name, data.columns) or not alike(name, shared)]
    elsewhere = _IN_POPULATION if "population" in options else ()
    wanted = dict.fromkeys(response.columns + own, "the formula") | dict.fromkeys(key, "--area")
    wanted |= {value: flag(name) for name, value in _columns(options, flags).items() if name not in elsewhere}
    wanted |= _named_by(arguments, "persons")
    if "variance_model" in options:
        options["variance_model"] = _quoted(options["variance_model"], list(data.columns))
        wanted |= dict.fromkeys(parse_variance_model(options["variance_model"]).columns, "--variance-model")
    options["data"] = data = _main_table(data, key, wanted, arguments.file)
    if "event" in options and len(response.columns) == 1:
        options["event"] = _event(options["event"], data[response.columns[0]])
    if population is not None:
        options |= _population_arguments(arguments, population, key, covariates)
    if "neighbors" in options:
        options["neighbors"] = _neighbors(arguments, data[key])
    return options


def _population_arguments(arguments: Namespace, table: pd.DataFrame, key: list[str], covariates: Any) -> dict[str, Any]:
    """The population with its columns spelled as they were typed, and `population_se` if that was given."""
    optional = covariates.all_columns + ([arguments.time] if arguments.time else [])
    wanted = {name: "the formula" for name in optional if alike(name, table.columns)}
    wanted |= _named_by(arguments, *_IN_POPULATION, "persons", "by") | dict.fromkeys(key, "--area")
    options = {}
    if texts := getattr(arguments, "population_se", None):
        pairs = [_pair(text, "--population-se", "COVARIATE=COLUMN") for text in texts]
        options["population_se"] = {find_name(x, covariates.columns, "--population-se"): se for x, se in pairs}
        wanted |= {se: "--population-se" for _, se in pairs}
    return options | {"population": _respelled(table, wanted, arguments.population)}


def _named_by(arguments: Namespace, *names: str) -> dict[str, str]:
    """The columns that these flags name, each with its flag."""
    return {typed: flag(name) for name in names if (typed := getattr(arguments, name, None))}


def direct_arguments(arguments: Namespace) -> dict[str, Any]:
    """Read the file, and return what `direct` takes."""
    options = given(arguments, DIRECT)
    data, key = _read_data(arguments)
    options["area"] = key if len(key) > 1 else key[0]
    wanted = {value: flag(name) for name, value in _columns(options, DIRECT).items()}
    options["data"] = data = _main_table(data, key, wanted | dict.fromkeys(key, "--area"), arguments.file)
    if "event" in options:
        options["event"] = _event(options["event"], data[options["response"]])
    if "replicates" in options:
        typed = [name for piece in options["replicates"].split(",") for name in _series(piece.strip(), data.columns)]
        options["replicates"] = [find_name(name, data.columns, "--replicates") for name in typed]
    return options


def _columns(options: dict[str, Any], flags: Flags) -> dict[str, str]:
    """The options that name one column each."""
    return {name: options[name] for name in options if flags[name].get("metavar") == "COLUMN" and name != "area"}


def _series(text: str, columns: pd.Index) -> list[str]:
    """The names that `w1..w80` or `w01..w80` stands for."""
    found = re.fullmatch(r"(.*?)(\d{1,4})\.\.\1(\d{1,4})", text)
    if not found or text in columns:
        return [text]
    return [f"{found[1]}{i:0{len(found[2])}}" for i in range(int(found[2]), int(found[3]) + 1)]


def map_arguments(arguments: Namespace, area: str | list[str]) -> dict[str, Any]:
    """What `report` needs for its maps, if there are `--shapes`."""
    if arguments.shapes is None:
        return {}
    with _reading(arguments, "shapes") as options:
        shapes = read_map(arguments.shapes, options)
    if not hasattr(shapes, "total_bounds"):
        raise DataError(f"--shapes must be a file of shapes, such as .shp, .gpkg or .geojson: {arguments.shapes}")
    return {"shapes": _respelled(shapes, dict.fromkeys(key_columns(area), "--area"), arguments.shapes), "area": area}


def _is_read_in_pieces(arguments: Namespace) -> bool:
    """Whether the population is a folder of Parquet or a large file of it, whose name the model is then given."""
    path = as_path(arguments.population)
    if not (path.is_dir() or (path.exists() and is_parquet(path) and ParquetTable(path).is_large)):
        return False
    if idle := list(given(arguments, READING, "population_")):
        raise DataError(f"{flag('population_' + idle[0])} does not apply to Parquet that is read in pieces.")
    return True


def _read_data(arguments: Namespace) -> tuple[pd.DataFrame, list[str]]:
    """The main file, and the columns of its key. A comma in `--area` parts two names, unless a column's name has it."""
    parts = [part.strip() for name in arguments.area for part in name.split(",")]
    if len(parts) > len(arguments.area):
        with suppress(DataError):
            return _read(arguments, "file", arguments.area), arguments.area
    return _read(arguments, "file", parts), parts


def _read(arguments: Namespace, role: str, key: list[str]) -> pd.DataFrame:
    """A table whose key is kept as text."""
    with _reading(arguments, role) as options:
        table = read_numbered(getattr(arguments, role), replace(options, text=key + (options.text or [])))
    for name in key:
        _drop_point_zero(table, find_name(name, table.columns, "--area"))
    return table


@contextmanager
def _reading(arguments: Namespace, role: str) -> Iterator[Options]:
    """The options for one of the files. What is said about it names its own flags, such as `--population-decimal`."""
    path, prefix = getattr(arguments, role), "" if role == "file" else f"{role}_"
    options = given(arguments, READING, prefix)
    if "missing" in options:
        options["missing"] = list(map(_mark, options["missing"]))
    if "rename" in options:
        options["rename"] = dict(_pair(text, flag(f"{prefix}rename"), "OLD=NEW") for text in options["rename"])
    flags = {name: flag(prefix + name) for name in READING}
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield Options(**options)
        except DataError as error:
            raise DataError(with_flags(str(error), flags)) from None
    for warning in caught:
        if issubclass(warning.category, SaeWarning):
            warn(f"{path}: {with_flags(str(warning.message), flags)}")


def _drop_point_zero(table: pd.DataFrame, name: str) -> None:
    """A program that held whole-number codes as floats writes 12 as 12.0."""
    if all(re.fullmatch(r"\d+\.0", label) for label in table[name].dropna().unique()):
        table[name] = table[name].map(lambda label: label[:-2], na_action="ignore")


def _mark(text: str) -> str | dict[str, str]:
    """A mark for every column, such as `-99` or `<=5`, or for one, as in `age=99`."""
    name, equals, mark = text.partition("=")
    return {name.strip(): mark} if equals and any(map(str.isalnum, name)) else text


def _quoted(formula: str, columns: list[str]) -> str:
    """The formula with backticks round each name that needs them, in whatever case and spacing it is typed."""
    typed = []
    for name in columns:
        letters = r"[\s_]*".join(map(re.escape, re.sub(r"[\s_]", "", name)))
        typed += re.findall(rf"(?<![\w.]){letters}(?![\w.])", formula, re.IGNORECASE) if letters else []
    return _formula.quote_names(formula, columns + typed)


def _respelled(table: pd.DataFrame, wanted: dict[str, str], path: str) -> pd.DataFrame:
    found = {name: find_name(name, table.columns, f"{role} in {path}") for name, role in wanted.items()}
    for name, theirs in found.items():
        table[name] = table[theirs]
    return table


def _main_table(table: pd.DataFrame, key: list[str], wanted: dict[str, str], path: str) -> pd.DataFrame:
    """With its columns spelled as they were typed, and its areas in the order that the output will have."""
    table = _respelled(table, wanted, path)
    for name in key:
        table[name] = _in_natural_order(table[name])
    return table


def _in_natural_order(labels: pd.Series) -> pd.Series:
    """Labels that sort as 1, 2, 10, and not as 1, 10, 2."""
    order = sorted(labels.dropna().unique(), key=lambda label: (label.zfill(30) if label.isdigit() else label, label))
    return labels.astype(pd.CategoricalDtype(order))


def _event(text: str, response: pd.Series) -> Any:
    """The value of the response that was typed, which may be a number."""
    values = {spell(value): value for value in response.dropna().unique().tolist()}
    found = alike(text, values)
    return values[found[0]] if len(found) == 1 else text


def _neighbors(arguments: Namespace, key: pd.DataFrame) -> Any:
    """Shapes with the key's columns spelled as typed, lists of neighbours, or a table of labels."""
    with _reading(arguments, "neighbors") as options:
        found = read_map(arguments.neighbors, options)
    if isinstance(found, dict):
        return found
    if hasattr(found, "total_bounds"):
        return _respelled(found, dict.fromkeys(key.columns, "--area"), arguments.neighbors)
    width = 2 * key.shape[1]
    labels = {label for name in key for label in key[name].cat.categories}
    if found.shape[1] > 1 and set(found.columns[:width]) <= labels:
        raise DataError(
            f"The --neighbors file begins with the areas {listing(found.columns[:width])}, where column names are due. "
            "Add a first row such as 'area,neighbor', or give each row of a matrix its label in a first column."
        )
    if _numbers_the_rows(found):
        found = found.iloc[:, 1:]
    for name in found.columns[:width]:
        _drop_point_zero(found, name)
    return found.rename(columns={theirs: name for name in key for theirs in alike(name, found.columns)[:1]})


def _numbers_the_rows(table: pd.DataFrame) -> bool:
    """Whether a table of pairs begins with the row numbers that R and pandas write unasked."""
    first = table.iloc[:, 0]
    unnamed = first.name in ("column_1", "row_names") and 2 < table.shape[1] != len(table) + 1
    return unnamed and first.is_unique and all(str(number).isdigit() for number in first)


def _pair(text: str, option: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise DataError(f"{option} must be {form}, not {text!r}.")
    return name.strip(), value.strip()


def _priors(texts: list[str]) -> Any:
    """`"flat"`, or distributions by name. Only numbers are read: nothing typed here is evaluated."""
    if texts == ["flat"]:
        return "flat"
    priors = {}
    for text in texts:
        found = re.fullmatch(r"\s*(.+?)\s*=\s*(\w+)\(([^()]*)\)\s*", text)
        if not found:
            raise DataError(f"--priors must be 'flat' alone, or such as 'sigma_v=HalfNormal(2)', not {text!r}.")
        priors[found[1]] = _prior(found[2], found[3])
    return priors


def _prior(family: str, numbers: str) -> Prior:
    if family not in _FAMILIES:
        raise DataError(f"--priors has no distribution {family!r}. Choose from {', '.join(_FAMILIES)}.")
    names = _FAMILIES[family][0]
    pieces = [piece.rpartition("=") for piece in numbers.split(",")]
    with suppress(ValueError, ZeroDivisionError), np.errstate(all="ignore"):
        values = {key.strip() or name: float(value) for name, (key, _, value) in zip(names, pieces, strict=True)}
        if set(values) == set(names):
            prior = Prior(family, {name: values[name] for name in names})
            if np.isfinite(prior.quantile(0.5)):
                return prior
    raise DataError(f"--priors must give numbers that are valid for {family}({', '.join(names)}), not {numbers!r}.")
