"""Files that hold a map and not a table: shapes, and GeoDa's lists of neighbours."""

from pathlib import Path
from typing import Any

from bayes_sae._errors import DataError
from bayes_sae.files._encoding import to_utf8
from bayes_sae.files._formats import foreign, optional
from bayes_sae.files._options import Options

SHAPES = (".shp", ".zip", ".gpkg", ".geojson", ".json", ".topojson", ".fgb", ".gml", ".kml", ".geoparquet")


def read_shapes(path: Path, options: Options) -> Any:
    """A GeoDataFrame. `sheet` names the layer."""
    options.allow_only("a file of shapes", "encoding", "sheet")
    geopandas = optional("geopandas", "A file of shapes")
    with foreign("a file of shapes"):
        if path.suffix.lower() in (".parquet", ".pq", ".geoparquet"):
            options.allow("a Parquet file")
            return geopandas.read_parquet(path)
        return geopandas.read_file(path, layer=options.sheet, encoding=options.encoding)


def read_gal(path: Path, options: Options) -> dict[str, list[str]]:
    """Each area's neighbours. After a line of heading come a label, its number of neighbours, and their labels."""
    options.allow_only("a GAL file", "encoding")
    words = to_utf8(path.read_bytes(), options.encoding).decode().partition("\n")[2].split()
    lists, start = {}, 0
    while start < len(words):
        label, count = words[start], "".join(words[start + 1 : start + 2])
        if not count.isdecimal() or start + 2 + int(count) > len(words) or label in lists:
            raise DataError(f"At area {label!r} it is not a GAL file: the neighbours are not as many as it says.")
        lists[label] = words[start + 2 : start + 2 + int(count)]
        start += 2 + int(count)
    return lists
