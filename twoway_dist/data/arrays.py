"""Checks of the arrays that every function takes, and names for places in them."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.model import choices
from twoway_dist.store import stores


def as_array(data: Any) -> xr.DataArray:
    """The data as (feature, window). A Dataset stands for its `value`."""
    if isinstance(data, xr.Dataset) and "value" in data:
        data = data["value"]
    if not isinstance(data, xr.DataArray) or set(data.dims) != {"feature", "window"}:
        given = f"dims {data.dims}" if isinstance(data, xr.DataArray) else type(data).__name__
        raise InputError(f"data must be a DataArray with dims 'feature' and 'window', not {given}")
    if data.dtype.kind not in "biuf":
        raise InputError(f"the cells must be real numbers, not {data.dtype}")
    if not data.size:
        raise InputError(
            f"the data is empty: {data.sizes['feature']} features by {data.sizes['window']} windows"
        )
    data = _plainly_indexed(data)
    names = pd.Index(data["feature"].values.astype(str))
    if not names.is_unique:
        raise InputError(
            f"features are matched by name, and {listed(names[names.duplicated()].unique())} recur"
        )
    return data if data.dims[0] == "feature" else data.transpose()


def _plainly_indexed(data: xr.DataArray) -> xr.DataArray:
    """Return the data with no index but each dimension's own labels.

    A MultiIndex's levels become plain coordinates.
    """
    for dim in data.dims:
        index = data.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):
            data = data.reset_index(dim)
            if dim == "feature":
                data = data.assign_coords(feature=["_".join(map(str, levels)) for levels in index])
    others = [name for name in data.xindexes if name not in data.dims]
    return data.drop_indexes(others) if others else data


def place(data: xr.DataArray, window: int) -> str:
    """A window as a message names it."""
    here = {n: c.variable[window].values[()] for n, c in data.coords.items() if c.dims == ("window",)}
    parts = [str(here[name]) for name in ("sample", "window") if name in here]
    if {"chrom", "start"} <= here.keys():
        parts.append(f"{here['chrom']}:{here['start']}" + (f"-{here['end']}" if "end" in here else ""))
    return f"window {window}" + (f" ({', '.join(parts)})" if parts else "")


def by_cluster(known: np.ndarray, memberships: np.ndarray, clusters: int) -> Any:
    """Return the memberships as (feature, cluster), lazily if thousands of features have a cluster each."""
    if not choices.are_pinned(known):
        return memberships
    if len(known) * clusters > stores.EAGER_CELLS:
        known = da.from_array(known, max(1, stores.EAGER_CELLS // 4 // clusters))
    return (known[:, None] == np.arange(clusters)).astype(np.float64)
