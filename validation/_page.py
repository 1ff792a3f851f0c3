"""Scores as Markdown tables, and the marked blocks of the page that hold them."""

import numpy as np
import pandas as pd

# Each score's heading, multiplier and decimals.
FORMATS = {
    "coverage": ("coverage %", 100, 1),
    "bias": ("bias", 1, 3),
    "rmse": ("RMSE", 1, 3),
    "relative_mse": ("relative MSE", 1, 3),
    "width": ("width", 1, 3),
    "range_bias": ("range bias %", 100, 0),
    "no_estimate": ("no estimate %", 100, 1),
    "no_interval": ("no interval %", 100, 1),
}


def cells(values, errors, decimals):
    """Each value with its Monte Carlo error in brackets."""
    pairs = zip(np.ravel(values), np.ravel(errors), strict=True)
    return ["" if np.isnan(v) else f"{v:z.{decimals}f} ({e:.{decimals}f})" for v, e in pairs]


def by_estimator(scores, columns, **decimals):
    """One row an estimator, or an estimator and group; scores that `FORMATS` lacks are counts."""
    frame = scores.to_dataframe()
    table = pd.DataFrame(index=frame.index)
    for name in columns:
        if name in FORMATS:
            heading, factor, places = FORMATS[name]
            values = frame[name] * factor, frame[f"{name}_mcse"] * factor
            table[heading] = cells(*values, decimals.get(name, places))
        else:
            table[name] = frame[name]
    return table


def by_setting(studies, heading, columns, **decimals):
    """`by_estimator` for a dict of studies, one below the other."""
    return pd.concat({k: by_estimator(s, columns, **decimals) for k, s in studies.items()}, names=[heading])


def coverage_by_group(studies, heading):
    """For a dict of studies that were scored by group: one row an estimator, and one column a group."""
    tables = {name: by_estimator(scores, ["coverage"]).squeeze(axis=1) for name, scores in studies.items()}
    return pd.concat({name: table.unstack(sort=False) for name, table in tables.items()}, names=[heading])


def shares(studies, headings):
    """For a dict of tables of shares with a row a replicate: one row a table, in percent.

    A share that most replicates lack is left blank.
    """
    rows = {}
    for name, found in studies.items():
        percent = 100 * found.loc[:, found.notna().mean() > 0.5]
        rows[name] = pd.Series(cells(percent.mean(), percent.sem(), 1), percent.columns)
    return pd.DataFrame(rows).T.rename_axis(headings)


def markdown(table):
    """A table whose index is its first columns, with repeats of the outermost label left blank."""
    flat = table.reset_index().astype(object).fillna("").astype(str)
    if table.index.nlevels > 1:
        first = flat.iloc[:, 0]
        flat.iloc[:, 0] = first.where(first != first.shift(), "")
    rule = ["---"] * table.index.nlevels + ["---:"] * table.shape[1]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [flat.columns, rule, *flat.to_numpy()])


def replace_block(page, name, block):
    """The page with new text between one study's two markers."""
    before, begin, rest = page.partition(f"<!-- begin {name} -->")
    _, end, after = rest.partition(f"<!-- end {name} -->")
    if not end:
        raise ValueError(f"The page lacks the markers <!-- begin {name} --> and <!-- end {name} -->.")
    return f"{before}{begin}\n\n{block}\n\n{end}{after}"
