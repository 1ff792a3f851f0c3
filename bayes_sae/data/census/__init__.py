"""A population of units or cells, reduced a piece at a time: in memory, from Parquet, or on a Dask cluster."""
