"""`FayHerriot(population=)` is the model of the two tables joined by hand; and `read_table(rename=)`."""

import numpy as np
import pandas as pd
import pytest
from simulated import area_table, panel

import bayes_sae as sae

WHOLE = area_table(1, 14).assign(kind=list("ab" * 7))
WHOLE.loc[[0, 5], ["y", "variance"]] = np.nan
SURVEY, CENSUS = WHOLE.dropna().sample(frac=1, random_state=0), WHOLE[["area", "x", "kind"]]
ESTIMATES = SURVEY[["area", "y", "variance"]]


def summary(data, population=None, **options):
    model = sae.FayHerriot("y ~ x + kind", data, area="area", variance="variance", population=population, **options)
    return model.eblup().summary()


@pytest.mark.parametrize(
    ("data", "population"),
    [
        (ESTIMATES, CENSUS),
        (SURVEY, CENSUS.assign(y=0.0)),
        (SURVEY.astype({"x": "float32", "area": str}), CENSUS.set_index("area")),
        (SURVEY, CENSUS.assign(x=CENSUS["x"].mask(CENSUS["area"] == 3))),
    ],
)
def test_two_tables_give_what_one_does(data, population):
    pd.testing.assert_frame_equal(summary(data, population), summary(WHOLE))


def test_a_population_without_periods_serves_them_all():
    table = panel(1, kept=1).dropna().drop(columns="x")
    joined = CENSUS.merge(pd.DataFrame({"year": np.unique(table["year"])}), how="cross").merge(table, how="left")
    pd.testing.assert_frame_equal(summary(table, CENSUS, time="year"), summary(joined, time="year"))


@pytest.mark.parametrize(
    ("data", "population", "message"),
    [
        (SURVEY.assign(x=SURVEY["x"] + (SURVEY["area"] == 3)), CENSUS, "'x' has other values .* in areas 3"),
        (SURVEY.assign(kind="a"), CENSUS, "'kind' has other values"),
        (SURVEY, CENSUS[CENSUS["area"] != 3], "lacks some areas .*Only in data: 3"),
        (ESTIMATES, pd.concat([CENSUS, CENSUS]), "In population: .*more than once"),
        (ESTIMATES, CENSUS.drop(columns="area"), "no column 'area' for area in population"),
        (SURVEY, CENSUS.drop(columns="x"), "'x' is missing in areas 0"),
    ],
)
def test_tables_that_disagree_are_refused(data, population, message):
    with pytest.raises(sae.DataError, match=message):
        summary(data, population)


@pytest.mark.parametrize("name", ["Geo ID", "county"])
def test_a_renamed_column_answers_to_either_name(name, tmp_path):
    (tmp_path / "a.csv").write_text("GEOID,rate\n1001,-9\n1003,2\n")
    table = sae.read_table(tmp_path / "a.csv", rename={"geoid": "county", "rate": "y"}, text=name, missing={"y": -9})
    assert table["county"].tolist() == ["1001", "1003"] and table["y"].isna().tolist() == [True, False]
    with pytest.raises(sae.DataError, match="rename= must be a dict"):
        sae.read_table(tmp_path / "a.csv", rename=["county"])
