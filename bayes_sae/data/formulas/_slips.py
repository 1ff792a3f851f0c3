"""Levels that are probably typing slips, and levels that leave one area with a coefficient of its own."""

import os
import re
import unicodedata

import numpy as np
import pandas as pd

from bayes_sae._arrays import Array
from bayes_sae._errors import listing, warn
from bayes_sae._limits import MAX_COLUMNS
from bayes_sae.data._labels import encode
from bayes_sae.data.formulas._design import Design, Matrix, row_blocks

_ALONE = "Such an area has a coefficient of its own, so it borrows little or nothing from the others."


def check_levels(design: Design, matrix: Matrix, rows: pd.DataFrame, area: Array, labels: pd.Index) -> None:
    """`rows` are those of the sample's `matrix`, and `area` has their positions in `labels`."""
    doubted = set()
    factors = {min(part.columns) for part in design.side.parts if not part.is_computed}
    for name in design.levels:
        level, names = encode(rows[name])
        message = _slips(level, names, area, labels)
        if name in factors:  # And not only compared with one of its values.
            message = message or _lone_levels(level, names, area, labels)
        if message:
            warn(f"Column {name!r} has {message}")
            doubted.add(name)
    if not doubted:
        _check_indicators(design, matrix, area, labels)


def _slips(level: Array, names: pd.Index, area: Array, labels: pd.Index) -> str | None:
    if names.inferred_type != "string" or len(names) > MAX_COLUMNS:
        return None
    counts, words = np.bincount(level), [_words(name) for name in names]
    by_count, joined = np.argsort(-counts, kind="stable").tolist(), ["".join(some) for some in words]
    found = []
    for rank, rare in enumerate(by_count):
        for usual in by_count[:rank]:
            if joined[rare] == joined[usual]:
                is_slip = (
                    names[rare].casefold().split() != names[usual].casefold().split()
                )  # Or else warned of already.
            else:
                is_slip = 4 * counts[rare] <= counts[usual] and _one_key_apart(words[rare], words[usual])
            if is_slip:
                areas = listing(labels[np.unique(area[level == rare])], 3)
                found.append(f"{names[rare]!r} in areas {areas} beside {names[usual]!r}")
                break
    if not found:
        return None
    return f"the level {'; '.join(found[:3])}. They are kept as different levels; if they are one, spell them alike."


def _words(label: str) -> list[str]:
    """A label's words, without accents, case or stray punctuation. Signs that mean something, as in `<5`, stay."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", label.casefold()) if not "\u0300" <= c <= "\u036f")
    return re.sub(r"(?<=[^\W\d])[-/.](?=[^\W\d])", " ", letters).replace("_", " ").strip(" .,;:'\"`?!").split()


def _one_key_apart(first: list[str], second: list[str]) -> bool:
    """Whether one word has a letter added, lost, changed or swapped. `type I` and `type II` differ on purpose."""
    if len(first) != len(second):
        return False
    differing = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    a, b = differing[0]
    if max(len(a), len(b)) < 4 or not (a + b).isalpha():
        return False
    start = len(os.path.commonprefix([a, b]))
    a, b = a[start:], b[start:]
    return a[1:] == b or a == b[1:] or a[1:] == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def _lone_levels(level: Array, names: pd.Index, area: Array, labels: pd.Index) -> str | None:
    home, alone = _in_one_area(level, area)
    if not alone.any() or alone.all():  # If all are, the factor stands for the areas, which the model refuses.
        return None
    places = [f"{listing([names[i]])} in area {listing([labels[home[i]]])}" for i in np.flatnonzero(alone)]
    more = f" and {len(places) - 5:,} more" if len(places) > 5 else ""
    return (
        f"levels that one sampled area alone has: {', '.join(places[:5])}{more}. {_ALONE} Correct the level or merge "
        "it with another; if that is meant, make it a 0/1 column."
    )


def _in_one_area(level: Array, area: Array) -> tuple[Array, Array]:
    """An area that has each level, and whether it alone does. A rare answer in a record or two does not count."""
    home = np.zeros(level.max() + 1, dtype=int)
    home[level] = area
    counts, elsewhere = np.bincount(level), np.bincount(level, area != home[level])
    return home, (elsewhere == 0) & (counts >= np.minimum(np.bincount(area)[home], 3))


def _check_indicators(design: Design, matrix: Matrix, area: Array, labels: pd.Index) -> None:
    """The same for levels that the formula makes, as by crossing two factors. A caller's own 0/1 column is meant."""
    if len(design.terms) >= len(labels):
        return
    for j in _doubtful_indicators(matrix, area, [j for j, term in enumerate(design.terms) if "[" in term]):
        level = np.concatenate([block[:, 0] for _, block in row_blocks(matrix[:, [j]])])
        if np.isin(level, (0, 1)).all() and level.min() < level.max():
            home, alone = _in_one_area(level.astype(int), area)
            if alone.any():
                value = int(alone.argmax())
                warn(
                    f"The term {design.terms[j]} is {value} in area {listing([labels[home[value]]])} alone. {_ALONE} "
                    "Merge that level with another, or drop the term."
                )
                return


def _doubtful_indicators(matrix: Matrix, area: Array, columns: list[int]) -> list[int]:
    """The columns that a look at some of the rows does not clear, which saves a pass over each."""
    step = 1 + len(area) // 2000
    some, area = np.vstack([block for _, block in row_blocks(matrix[::step])]), area[::step]
    doubtful = []
    for j in columns:
        if np.isin(some[:, j], (0, 1)).all() and min(len(np.unique(area[some[:, j] == value])) for value in (0, 1)) < 2:
            doubtful.append(j)
    return doubtful
