"""A model's labels, written into the AnnData that the data was read from."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.api.decoding import decode, predict
from twoway_dist.data.alignment import on_windows
from twoway_dist.data.untransforming import has_inverse
from twoway_dist.errors import InputError, TwowayWarning, listed
from twoway_dist.options import Reading
from twoway_dist.readers.cells import anndata_cells
from twoway_dist.readers.labelled import as_texts
from twoway_dist.readers.names import distinct


def _observations(adata: Any, data: xr.DataArray) -> np.ndarray:
    """Each observation's feature, or -1."""
    names = distinct(as_texts(np.asarray(adata.obs_names)), "the AnnData")
    found = pd.Index(as_texts(data["feature"].values)).get_indexer(names)
    if (found < 0).all():
        raise InputError(f"the data has none of the AnnData's observations, such as {listed(names[:3])}")
    return found


def _variables(adata: Any, data: xr.DataArray) -> np.ndarray:
    """Each variable's window, or -1. They are matched by name if the data kept those, and else by place."""
    names = pd.Index(as_texts(np.asarray(adata.var_names)))
    if "var_name" in data.coords and names.is_unique:
        kept = pd.Index(as_texts(data["var_name"].values))
        if kept.is_unique and (found := kept.get_indexer(names)).max() >= 0:
            return found
    windows, lines = anndata_cells.windows_of(adata.var, Reading(), "the AnnData")
    found = np.full(len(names), -1)
    if {"chrom", "start"} <= set(windows.coords) & set(data.coords):
        numbers = data.isel(feature=0, drop=True).copy(deep=False, data=np.arange(data.sizes["window"]))
        found[lines] = on_windows(numbers, windows, "the data").fillna(-1).values
    elif "window" in windows.coords and "window" in data.coords:
        found[lines] = data.indexes["window"].get_indexer(windows["window"].values)
    if (found < 0).all():
        raise InputError(f"the data has none of the AnnData's variables, such as {listed(names[:3])}")
    return found


def _taken(values: Any, places: np.ndarray, axis: int = 0) -> np.ndarray:
    """With NaN at the place -1."""
    taken = np.asarray(values, np.float32).take(places, axis)
    np.moveaxis(taken, axis, 0)[places < 0] = np.nan
    return taken


def _categories(labels: Any, places: np.ndarray, count: int) -> pd.Categorical:
    codes = np.where(places < 0, 0, np.asarray(labels)[places]) - 1
    return pd.Categorical.from_codes(codes, [str(n + 1) for n in range(count)])


def annotate(
    adata: Any, data: xr.DataArray, model: xr.Dataset, *, key: str = "twoway", **options: Any
) -> None:
    """Write the clusters and the fitted profiles into an AnnData, in its own order.

    Observations and variables that the data lacks get NaN.

    Parameters
    ----------
    adata
        The AnnData, which is changed in place.
    data, model
        As for `decode`.
    key
        What the new names begin with.
    **options
        Any of `decode`.

    Returns
    -------
    None
        `obs` gains `twoway_cluster`, `twoway_probability` and `twoway_misfit`, and `var` gains
        `twoway_state`. The layer `twoway_profile` has each cell's fitted mean. A path for each cluster adds
        `twoway_is_misfit`, and copy numbers add the layer `twoway_copy_number`.

    Examples
    --------
    >>> import anndata
    >>> adata = anndata.AnnData(xr.DataArray([[9.2, 0.1], [8.9, -0.2]]).values)
    >>> adata.var_names = ["chr1:100-200", "chr1:0-100"]
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 9]], variance=1)
    >>> tw.annotate(adata, tw.read(adata[:, ::-1]), model)
    >>> adata.var["twoway_state"].tolist()
    ['2', '1']
    """
    if not anndata_cells.is_object(adata):
        raise InputError(f"annotate takes an AnnData first, not {type(adata).__name__}")
    labels = decode(data, model, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TwowayWarning)  # reading and decoding have given them
        scale = "data" if has_inverse(model.attrs.get("transform", "")) else "model"
        profiles = predict(data, model, scale=scale, **options).transpose("feature", "window")
        rows = _observations(adata, profiles)
        columns = _variables(adata, profiles)
    clusters = labels["feature_cluster"].values
    layers = {"profile": _taken(_taken(profiles, rows), columns, 1)}
    obs = {
        "cluster": _categories(clusters, rows, labels.sizes["cluster"]),
        "probability": _taken(labels["cluster_probability"].max("cluster"), rows),
        "misfit": _taken(labels["feature_misfit"], rows),
    }
    if "is_misfit" in labels:
        obs["is_misfit"] = labels["is_misfit"].values[rows] & (rows >= 0)
    if "copy_number" in labels:
        clones = np.where(rows < 0, 0, clusters[rows]) - 1
        layers["copy_number"] = _taken(_taken(labels["copy_number"], columns, 1), clones)
    adata.var[f"{key}_state"] = _categories(labels["window_state"], columns, labels.sizes["state"])
    for name, column in obs.items():
        adata.obs[f"{key}_{name}"] = column
    for name, layer in layers.items():
        adata.layers[f"{key}_{name}"] = layer
