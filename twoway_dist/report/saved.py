"""Opening what was saved. A results folder gives its names, colours and order too."""

import os

import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.readers.saved_results import as_labels, load_result
from twoway_dist.report.legend import Legend, kept_settings
from twoway_dist.store.folders import stores_in
from twoway_dist.store.stores import StrPath


def load(path: StrPath) -> xr.Dataset:
    """Open data, a model, labels or a selection.

    Parameters
    ----------
    path
        A store that `save` or the command wrote, here or at a URL; or ChromHMM's model_K.txt. A folder of
        results gives its model, with the folder's names and colours. Its labels are in labels.zarr.

    Returns
    -------
    xarray.Dataset
        Large arrays stay lazy.

    Examples
    --------
    >>> tw.save(tw.make_model([1], [[1]], [[3]], family="poisson"), "counts.zarr")
    >>> tw.load("counts.zarr").family
    'poisson'
    """
    if "model" not in (places := stores_in(path)):
        return load_result(path)
    model = load_result(places["model"])
    return Legend.of(model, kept_settings(os.fspath(path))).attached_to(model)


def shown_model(model: xr.Dataset | StrPath) -> xr.Dataset:
    """What a plot of a model was given, as a Dataset."""
    model = load(model) if isinstance(model, str | os.PathLike) else model
    if not isinstance(model, xr.Dataset) or "transition" not in model:
        raise InputError("this needs a model, which fit gives, or a folder of results")
    return model


def shown_labels(labels: xr.Dataset | StrPath) -> xr.Dataset:
    """What a plot of labels was given, as a Dataset."""
    if isinstance(labels, xr.Dataset) or "model" not in stores_in(labels):
        return as_labels(labels)
    return Legend.of(load(labels)).attached_to(as_labels(labels))
