"""The cores or the Dask cluster on which projections run."""
