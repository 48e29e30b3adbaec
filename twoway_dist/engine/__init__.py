"""Block plans and the Dask graphs that run them."""
