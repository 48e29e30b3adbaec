"""What a results folder holds."""

from pathlib import Path

import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.io.exports import write_clusters, write_segments
from twoway_dist.io.store import StrPath, is_store, load, location, save


def write_results(folder: Path, model: xr.Dataset, labels: xr.Dataset) -> xr.Dataset:
    """Write a model, its labels and their exports into a draft folder, and return the labels as stored."""
    save(model, folder / "model.zarr")
    save(labels, folder / "labels.zarr")
    stored = load(folder / "labels.zarr")  # exporting lazy labels would decode them again
    write_segments(stored, folder)
    write_clusters(stored, folder)
    return stored


def stores_in(path: StrPath) -> dict[str, str]:
    """The model and the labels of a results folder, as far as it has them."""
    places = {name: f"{location(path)}/{name}.zarr" for name in ("model", "labels")}
    return {name: place for name, place in places.items() if is_store(place)}


def load_model(path: StrPath) -> xr.Dataset:
    """The model in a store, or in a results folder."""
    model = load(stores_in(path).get("model", path))
    if "transition" not in model:
        raise InputError(f"{path} holds no model; give a fit's folder or its model.zarr")
    return model
