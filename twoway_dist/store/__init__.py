"""Our Zarr formats, results folders and scratch space."""
