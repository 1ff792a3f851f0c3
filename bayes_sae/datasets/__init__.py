"""Small published data sets. `describe` gives each one's columns and source."""

from importlib.resources import files
from typing import Any

import pandas as pd

from bayes_sae._errors import DataError, check_choice

__all__ = ["describe", "load", "names", "neighbors", "shapes"]

_IOWA = "Source: Battese, Harter and Fuller (1988), Journal of the American Statistical Association 83, 28-36."
_SCHOOLS = (
    "`county`; `stype` (E, M or H: elementary, middle or high); `api00` and `api99`, the Academic Performance "
    "Index in 2000 and 1999; `meals` and `ell`, the percentages of pupils with subsidised meals and learning "
    "English; `met_target` and `awards` (Yes or No). Source: California Department of Education, as "
    "distributed in Thomas Lumley's R package survey"
)
_DESCRIPTIONS = {
    "milk": "Household spending on fresh milk in 43 US areas. `area`; `major_area`, one of four regions; `n`, "
    "the sample size; `direct` and its `se`. Source: Arora and Lahiri (1997), Statistica Sinica 7, 1053-1063.",
    "nhis": "A proportion on doctor visits in the 50 US states and DC, from the National Health Interview "
    "Survey. `state`; `direct`, its `se` and `design_effect`; the paper's regression prediction as `synthetic` "
    "and `arcsine_synthetic`, which stands in for covariates that it does not print. Source: Jiang, Lahiri, "
    "Wan and Wu (2001), Jackknifing in the Fay-Herriot model with an example, tables 3 to 5.",
    "corn": "37 segments of land in 12 Iowa counties. `county`; hectares of `corn` and `soybeans`; satellite "
    "counts `corn_pixels` and `soybean_pixels`; `outlier` marks the segment that published analyses leave out. "
    + _IOWA,
    "corn_counties": "The population table for `corn`. `county`; its `name`; its number of `segments`; the "
    "means a segment of `corn_pixels` and `soybean_pixels`. " + _IOWA,
    "schools": f"All 6,194 California schools of 100 pupils or more, in 57 counties. {_SCHOOLS} (apipop).",
    "schools_sample": "200 of `schools`, stratified by `stype`, with the weight `pw` and the stratum's "
    f"population size `fpc`. {_SCHOOLS} (apistrat).",
    "cps_reinterview": "Response bias in the share unemployed, from reinterviews of the Current Population "
    "Survey, 1978-81. `state`; the direct estimate `bias`, its `se` and sample size `n`; `unemployed`, the share "
    "of the population. Source: Judkins and Liu (2000), Correcting the bias in the range of a statistic across "
    "small areas, table 2.",
    "sids": "Sudden infant deaths in North Carolina's 100 counties. `county` and its `fips` code; `deaths_1974`, "
    "live `births_1974` and `nonwhite_births_1974`, for 1974-78; the same ending in `_1979`, for 1979-84. It has "
    "`neighbors` and `shapes`. Source: Cressie (1993), Statistics for Spatial Data, 386-389, as prepared by Luc "
    "Anselin and distributed in libpysal (sids2).",
}
_MAPPED = ["sids"]


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_DESCRIPTIONS)


def describe(name: str) -> str:
    """A data set's columns and source."""
    check_choice("name", name, _DESCRIPTIONS)
    return _DESCRIPTIONS[name]


def load(name: str) -> pd.DataFrame:
    """A fresh copy of a data set.

    >>> load("milk").shape
    (43, 5)
    """
    check_choice("name", name, _DESCRIPTIONS)
    return _read(name)


def neighbors(name: str) -> pd.DataFrame:
    """Each pair of a data set's areas that share a border, and not only a corner, as `neighbors=` takes them.

    >>> neighbors("sids").iloc[0].tolist()
    ['Alamance', 'Caswell']
    """
    check_choice("name", name, _MAPPED)
    return _read(f"{name}_neighbors")


def shapes(name: str) -> Any:
    """A GeoDataFrame of a data set's areas, in longitude and latitude, as `plots.choropleth` takes it.

    The outlines are coarse, and meant for drawing. It needs geopandas, which the extra `maps` installs.
    """
    check_choice("name", name, _MAPPED)
    try:
        import geopandas
    except ImportError:
        raise DataError("Shapes need geopandas. Install it with: pip install geopandas") from None
    table = _read(f"{name}_shapes")
    return geopandas.GeoDataFrame(table, geometry=geopandas.GeoSeries.from_wkt(table["geometry"]), crs="EPSG:4326")


def _read(stem: str) -> pd.DataFrame:
    with (files(__name__) / f"{stem}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
