"""Readers, the Zarr store and exports."""
