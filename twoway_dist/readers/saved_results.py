"""Opening what was saved: one of our stores, the model in a results folder, or ChromHMM's model file."""

import os

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.model.checking import checked
from twoway_dist.model.conversion import as_dataset
from twoway_dist.readers.files import local_file
from twoway_dist.readers.formats import chromhmm_model
from twoway_dist.store import stores
from twoway_dist.store.folders import stores_in
from twoway_dist.variables import described


def load_result(path: stores.StrPath) -> xr.Dataset:
    """The work of `tw.load`."""
    if not os.path.isfile(stores.location(path)):
        return stores.load(path)
    marks, initial, transition, means = chromhmm_model.read_model(local_file(path))
    weights = np.full(len(marks), 1 / len(marks))
    given = {"weights": weights, "transition": transition, "means": means, "initial": initial}
    model = as_dataset(checked(given, "bernoulli", {}), [])
    model["known_cluster"] = described("known_cluster", np.arange(1, len(marks) + 1, dtype=np.int16))
    return model.assign_coords(feature=np.array(marks, object))


def load_model(path: stores.StrPath) -> xr.Dataset:
    """The model at a path, which may be a results folder."""
    model = load_result(stores_in(path).get("model", path))
    if "transition" not in model:
        raise InputError(f"{path} holds no model; give a fit's folder or its model.zarr")
    return model


def as_labels(labels: xr.Dataset | stores.StrPath) -> xr.Dataset:
    """Labels as they are, or from their store or a results folder."""
    if isinstance(labels, str | os.PathLike):
        labels = stores.load(stores_in(labels).get("labels", labels))
    if not isinstance(labels, xr.Dataset) or "window_state" not in labels:
        raise InputError("this needs labels, which decode gives, or a folder of results")
    return labels
