"""Data frames saved by R, with the values that R shows.

`rdata` parses the file. Its converter is not used: it gives the raw storage of classes that it does not know, such
as dates and 64-bit integers, and fails on objects beside the table that are of no concern here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_sae._errors import DataError, listing, warn
from bayes_sae.files._cells import spell
from bayes_sae.files._formats import foreign, named_table, only_table, optional
from bayes_sae.files._options import Options
from bayes_sae.files._typed import ValueLabels, tidy

_LATIN1, _UTF8 = 4, 8  # The flags with which R marks a string's encoding.
_PLAIN_CLASSES = {"AsIs", "labelled", "haven_labelled", "ts", "table", "numeric", "integer", "character", "matrix"}


@dataclass(frozen=True)
class _Object:
    """An R object as parsed, and the encoding of text that has no mark of its own."""

    parsed: Any
    encoding: str

    @property
    def type(self) -> str:
        return self.parsed.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return self._pairs(self.parsed.attributes)

    def attribute(self, name: str) -> list[Any]:
        """The values of an attribute, or none."""
        return np.ma.asarray(self.attributes[name].values()).tolist() if name in self.attributes else []

    def members(self) -> list[tuple[str, "_Object"]]:
        """The named parts of a list, or the objects of a workspace."""
        if self.type != "VEC":
            return list(self._pairs(self.parsed).items())
        parts = [_Object(part, self.encoding) for part in self.parsed.value]
        names = self.attribute("names") or [""] * len(parts)
        return [(name or "", part) for name, part in zip(names, parts, strict=True)]

    def values(self) -> Any:
        """A vector as it is stored."""
        if self.type == "STR":
            return np.array([self._text(string) for string in self.parsed.value], dtype=object)
        return self.parsed.value

    def _pairs(self, link: Any) -> dict[str, "_Object"]:
        pairs = {}
        while link is not None and link.info.type.name == "LIST":
            symbol = link.tag.referenced_object or link.tag
            pairs[str(self._text(symbol.value))] = _Object(link.value[0], self.encoding)
            link = link.value[1]
        return pairs

    def _text(self, string: Any) -> str | None:
        if string.value is None:
            return None
        encoding = "utf-8" if string.info.gp & _UTF8 else "cp1252" if string.info.gp & _LATIN1 else self.encoding
        try:
            return string.value.decode(encoding)
        except UnicodeError:
            raise DataError(f"Its text {string.value!r} is not valid {encoding}. Give the right encoding=.") from None


def read_r(path: Path, options: Options) -> pd.DataFrame:
    """A data frame saved by R. Row names of its own become the first column."""
    options.allow("an R file", "sheet", "encoding", "value_labels")
    parser = optional("rdata", "An R file").parser
    compact_forms = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    extension = ".rds" if path.suffix.lower() == ".rds" else ".rda"
    with foreign("an R file"):
        parsed = parser.parse_file(path, altrep_constructor_dict=compact_forms, extension=extension)
        native = parsed.extra.encoding or ""
        saved = _Object(parsed.object, options.encoding or (native if native.startswith(("CP", "ISO")) else "utf-8"))
        objects = [(path.stem, saved)] if _is_table(saved) else saved.members()
        tables = {name or str(i + 1): table for i, (name, table) in enumerate(objects) if _is_table(table)}
        if not tables:
            raise DataError("It holds no data frame. In R, save as.data.frame() of the object.")
        table = tables[only_table(list(tables)) if options.sheet is None else named_table(options, list(tables))]
        columns = _row_names(table) + [part for name, column in table.members() for part in _columns(name, column)]
        meanings = {name: _value_labels(column) for name, column in table.members()}
    return tidy(pd.concat(columns, axis="columns") if columns else pd.DataFrame(), meanings, options)


def _numbers_as_text(state: Any) -> tuple[Any, list[Any]]:
    """R stores as.character(numbers) as the numbers. `rdata` would spell NA as "nan", and 100000L as "1e+05"."""
    numbers = state.value[0]
    texts = [None if pd.isna(number) else b"%.15g" % number for number in numbers.value.tolist()]
    info = replace(numbers.info, type=type(numbers.info.type).STR, attributes=False)
    return info, [replace(numbers, value=text) for text in texts]


def _is_table(saved: _Object) -> bool:
    return saved.type == "VEC" and "data.frame" in saved.attribute("class")


def _row_names(table: _Object) -> list[pd.Series]:
    """The row names as a column, unless they only count the rows, which R stores as NA and their number."""
    names = table.attribute("row.names")
    if None in names or names == list(range(1, len(names) + 1)) or "row_names" in table.attribute("names"):
        return []
    return [pd.Series(names, name="row_names")]


def _columns(name: str, column: _Object) -> list[pd.Series]:
    """One column of the data frame, or several if it is a matrix or a data frame itself, named as R prints them."""
    if _is_table(column):
        return [part for inner, nested in column.members() for part in _columns(f"{name}.{inner}", nested)]
    shape = column.attribute("dim")
    if column.type not in ("LGL", "INT", "REAL", "STR") or len(shape) > 2:
        kind = listing(column.attribute("class") or [{"VEC": "list"}.get(column.type, column.type.lower())])
        warn(f"Column {name!r} has R's class {kind}, and was left out. If you need it, make it numbers or text in R.")
        return []
    values = _shown(name, column)
    if len(shape) < 2 or shape[1] == 1:
        return [values.rename(name)]
    rows, width = shape
    headings = column.attributes["dimnames"].members()[1][1].values() if "dimnames" in column.attributes else None
    return [
        values.iloc[i * rows : (i + 1) * rows].reset_index(drop=True).rename(f"{name}.{heading}")
        for i, heading in enumerate(range(1, width + 1) if headings is None else headings)
    ]


def _shown(name: str, column: _Object) -> pd.Series:
    """A vector's values, as its class gives them meaning."""
    classes = column.attribute("class")
    if "integer64" in classes:  # The bits of a 64-bit integer, kept in a double.
        whole = np.asarray(column.values(), dtype=float).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    values = _stored(column)
    if "factor" in classes:
        levels = np.array([None, *column.attribute("levels")], dtype=object)
        return pd.Series(pd.Categorical(levels[values.fillna(0).to_numpy(int)], pd.Index(levels).dropna().unique()))
    if "Date" in classes:
        return _times(values.astype(float) // 1 * 86_400)
    if "POSIXct" in classes:
        zone = "".join(column.attribute("tzone")[:1]) or "UTC"
        return _times(values.astype(float)).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    if classes and not _PLAIN_CLASSES.intersection(classes):
        warn(f"Column {name!r} has R's class {classes[0]!r}, and was read as it is stored, which R may show otherwise.")
    # The codes that an SPSS file declared missing, as haven keeps them.
    declared = values.isin(column.attribute("na_values"))
    if limits := column.attribute("na_range"):
        declared |= values.between(*limits).fillna(False)
    return _whole(values.mask(declared))


def _stored(column: _Object) -> pd.Series:
    values = column.values()
    if column.type == "STR":
        return pd.Series(values, dtype=object)
    if column.type == "REAL":
        return pd.Series(np.where(np.isnan(values), np.nan, values))  # R's NA is a NaN on which arithmetic warns.
    array = pd.array(np.ma.getdata(values), dtype="boolean" if column.type == "LGL" else "Int64")
    return pd.Series(array).mask(np.ma.getmaskarray(values))


def _times(seconds: pd.Series) -> pd.Series:
    return pd.Series((seconds.where(np.isfinite(seconds)).to_numpy() * 1e6).round().astype("datetime64[us]"))


def _whole(values: pd.Series) -> pd.Series:
    """R keeps a typed 42 as a double, and shows it as 42."""
    if values.dtype == float and (values.abs() < 2**53).all() and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values


def _value_labels(column: _Object) -> ValueLabels:
    """The labels that haven keeps from a Stata or SPSS file."""
    if "labels" not in column.attributes:
        return {}
    return dict(
        zip(column.attribute("labels"), map(spell, column.attributes["labels"].attribute("names")), strict=False)
    )
