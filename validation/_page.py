"""Scores as Markdown tables, and the marked blocks of the page that hold them."""

import pandas as pd

ERROR_ROW = "± at most"
# Each score's multiplier, and how it is written.
FORMATS = {
    "coverage": (100, "{:.1f}"),
    "relative_mse": (1, "×{:.2f}"),
    "bias": (1, "{:+z.2f}"),
    "rmse": (1, "{:.1f}"),
    "range_bias": (100, "{:+z.0f}%"),
    "range_rmse": (100, "{:.0f}%"),
    "no_estimate": (100, "{:.0f}%"),
    "no_interval": (100, "{:.0f}% none"),
}


def written(values, errors, form):
    """A table of figures as text, above a row with each column's largest Monte Carlo error."""
    largest = errors.max().map(form.replace("+", "").format, na_action="ignore")
    label = (ERROR_ROW, *[""] * (values.index.nlevels - 1)) if values.index.nlevels > 1 else ERROR_ROW
    rows = [*values.map(form.format, na_action="ignore").to_numpy(), largest.to_numpy()]
    return pd.DataFrame(rows, pd.Index([*values.index, label]).set_names(values.index.names), values.columns)


def joined(*tables):
    """Tables of text with the same rows and columns, merged cell by cell."""
    parts = pd.concat(tables, axis=1, keys=range(len(tables)))
    merged = {
        column: parts.xs(column, axis=1, level=1).apply(lambda cell: ", ".join(cell.dropna()), axis=1)
        for column in tables[0]
    }
    return pd.DataFrame(merged)


def _spread(column, level):
    """One level of the index as columns, with all labels left in their order."""
    return column.unstack(level).reindex(column.index.droplevel(level).unique(), columns=column.index.unique(level))


def _remarks(row):
    trouble = [f" ({row[count]:.0f} {count})" for count in ("failures", "diverged") if row[count]]
    return ("†" if row["warned"] > row["replicates"] / 2 else "") + "".join(trouble)


def side_by_side(studies, headings, scores=("coverage", "relative_mse"), across="estimator", **forms):
    """For a dict of studies: one row a study, and one column an estimator or a group.

    A cell lists the scores, then † if most data sets gave a warning, and how many fits failed or diverged.
    """
    frames = {key: study.to_dataframe().assign(replicates=study.attrs["replicates"]) for key, study in studies.items()}
    frame, parts = pd.concat(frames, names=headings), []
    for score in scores:
        factor, form = FORMATS[score]
        values, errors = (_spread(factor * frame[name], across) for name in (score, f"{score}_mcse"))
        idle = {"relative_mse": values == 1, "no_interval": values < 0.5}.get(score, values.isna())
        parts.append(written(values.mask(idle), errors.mask(idle), forms.get(score, form)))
    table = joined(*parts)
    table.iloc[:-1] += _spread(frame.apply(_remarks, axis=1), across).fillna("").to_numpy()
    return table


def by_group(study, scores=("coverage",)):
    """For one study that was scored by group: one row an estimator, and one column a group."""
    studies = {name: study.sel(estimator=name, drop=True) for name in study["estimator"].to_numpy()}
    return side_by_side(studies, ["estimator"], scores, across="group")


def by_estimator(study, columns, **forms):
    """For one study: one row an estimator, and one column a score. `columns` maps each score to its heading."""
    frame, table = study.to_dataframe().assign(replicates=study.attrs["replicates"]), {}
    for score, heading in columns.items():
        factor, form = FORMATS[score]
        values, errors = (factor * frame[name].to_frame(score) for name in (score, f"{score}_mcse"))
        table[heading] = written(values, errors, forms.get(score, form))[score]
    return pd.DataFrame(table).rename(lambda name: name + _remarks(frame.loc[name]) if name in frame.index else name)


def shares(studies, headings):
    """For a dict of tables of shares with a row a replicate: one row a table, in percent."""
    means = pd.DataFrame({key: 100 * found.mean() for key, found in studies.items()}).T
    errors = pd.DataFrame({key: 100 * found.sem() for key, found in studies.items()}).T
    return written(means.rename_axis(headings), errors, "{:.1f}")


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
