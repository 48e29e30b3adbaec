"""An AnnData's matrix, in memory or on disk: each observation is a feature, and each variable a window."""

import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers import limits
from twoway_dist.readers.annotations import annotated
from twoway_dist.readers.cells.triplets import Triplets
from twoway_dist.readers.labelled import as_texts, labelled, on_genome
from twoway_dist.readers.names import distinct
from twoway_dist.readers.tables.layout import roles_of
from twoway_dist.store import scratch

_CELLS = 2**25  # of a sparse matrix, zeros included, that are read at once
USES = frozenset({"layer", "one_based"})  # the reading options that an AnnData obeys


def windows_of(var: pd.DataFrame, options: Reading, source: object) -> tuple[xr.DataArray, np.ndarray]:
    """The windows in order, as a frame with no features, and which line of `var` each one is."""
    lines = np.arange(len(var))
    peaks = (var["feature_types"] == "Peaks").to_numpy() if "feature_types" in var else np.zeros(0, bool)
    if 0 < peaks.sum() < len(var):
        warn(f"{source}: took its {peaks.sum():,} peaks, and left out the other variables")
        var = var[peaks]
        lines = lines[peaks]
    roles = roles_of([str(name) for name in var.columns])
    if {"chrom", "start"} <= roles.keys():
        place = {role: np.asarray(var.iloc[:, n]) for role, n in roles.items() if role != "sample"}
        for role in place.keys() - {"chrom"}:
            place[role] = pd.to_numeric(pd.Series(place[role]), errors="coerce").to_numpy(
                float, na_value=np.nan
            )
            if (wrong := place[role] % 1 != 0).any():
                raise InputError(
                    f"{source}: the variable {str(var.index[wrong.argmax()])!r} has no whole {role}"
                )
        frame = on_genome(lines[None], [""], place, options, source)
    else:
        frame = labelled(lines[None], [""], as_texts(np.asarray(var.index)), options, source)
        if "chrom" not in frame.coords:
            warn(
                f"{source} has no chrom and start in var or its names, so its variables are one chain, in "
                "their order"
            )
    windows = frame.isel(feature=0, drop=True)
    names = as_texts(np.asarray(var.index))
    if "window" not in windows.coords and not all(name.isdigit() for name in names):
        in_order = np.array(names, object)[lines.searchsorted(windows.values)]
        windows = windows.assign_coords(var_name=("window", in_order))
    return windows, windows.values


def framed(cells: Any, names: list[str], windows: xr.DataArray, source: object) -> xr.DataArray:
    coords = {
        "feature": np.array(distinct(names, source), object),
        **{n: c.variable for n, c in windows.coords.items()},
    }
    return xr.Dataset({"value": (("feature", "window"), cells)}, coords)["value"]


def from_sparse(matrix: Any, order: np.ndarray) -> Any:
    """The cells of a matrix of observations by variables, with the variables of `order` as windows."""
    places = np.full(matrix.shape[1], -1)
    places[order] = np.arange(len(order))
    triplets = Triplets(len(order))
    by_rows = matrix.format == "csr"
    length, other = matrix.shape if by_rows else matrix.shape[::-1]
    step = max(1, _CELLS // other)
    for first in range(0, length, step):
        span = slice(first, min(first + step, length))
        part = (matrix[span] if by_rows else matrix[:, span]).tocoo()
        if by_rows:
            triplets.add(part.row + first, places[part.col], part.data)
        else:
            triplets.add(part.row, places[part.col + first], part.data)
    return triplets.array(matrix.shape[0])


def as_data(
    obs: pd.DataFrame,
    var: pd.DataFrame,
    layers: Collection[str],
    matrix_of: Callable[[str | None], Any],
    options: Reading,
    source: object,
) -> xr.DataArray:
    """Return an AnnData's parts as a (feature, window) array. `matrix_of` gives a layer, or X for None."""
    layer = None if options.layer == "X" and "X" not in layers else options.layer
    if (matrix := matrix_of(layer) if layer in (None, *layers) else None) is None:
        raise InputError(
            f"{source} has no {f'layer {layer!r}' if layer else 'X'}; --layer takes one of [{listed(layers)}]"
        )
    if layers and options.layer is None:
        warn(f"{source}: took X; --layer takes one of {listed(layers)}")
    if not (len(obs) and len(var)):
        raise InputError(f"{source} is empty: {len(obs)} observations by {len(var)} variables")
    limits.check_shape(len(obs), len(var), source)
    windows, order = windows_of(var, options, source)
    if getattr(matrix, "format", None):
        cells = from_sparse(
            matrix.tocsr() if sparse.issparse(matrix) and matrix.format != "csc" else matrix, order
        )
    else:
        cells = scratch.assemble(
            len(obs),
            len(order),
            lambda a, b: np.asarray(matrix[a:b], np.float64)[:, order].T,
            by_features=True,
        )
    return annotated(framed(cells, as_texts(np.asarray(obs.index)), windows, source), obs)


def is_object(given: Any) -> bool:
    return "anndata" in sys.modules and isinstance(given, sys.modules["anndata"].AnnData)


def from_object(given: Any, options: Reading) -> xr.DataArray:
    if options.binning:
        raise InputError("an AnnData has its windows already, so it takes no window or windows")
    layers = [name for name in given.layers if name is not None]
    return as_data(
        given.obs,
        given.var,
        layers,
        lambda name: given.layers[name] if name else given.X,
        options,
        "the AnnData",
    )
