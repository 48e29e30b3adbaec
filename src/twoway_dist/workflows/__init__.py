"""xarray in, xarray out: fitting, decoding and simulation."""
