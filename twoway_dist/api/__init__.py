"""The Python interface: xarray in, xarray out."""
