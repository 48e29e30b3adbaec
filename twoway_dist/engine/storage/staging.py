"""Turn any array into a source that tasks can read by the rectangle, on every pass."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from twoway_dist.engine import graphs, readiness, settings
from twoway_dist.engine.storage import chunks
from twoway_dist.engine.storage.sources import Source, StoredArray, as_dask, source_of
from twoway_dist.errors import InputError
from twoway_dist.kernels.sparse.runs import Runs

SMALL = 2**21  # cells that are simply loaded


_SHARE = "set twoway.scratch in Dask's configuration (DASK_TWOWAY__SCRATCH) to a shared folder"


def check_scratch() -> None:
    """Check that any cluster's workers see the scratch folder, before files are made for them there."""
    readiness.check_folder(graphs.client(), settings.scratch() or tempfile.gettempdir(), _SHARE)


class _Scratch:
    """A copy in a temporary Zarr store, which lasts as long as this process refers to it."""

    def __init__(self, array: Any) -> None:
        check_scratch()
        folder = os.path.abspath(tempfile.mkdtemp(prefix="twoway-", dir=settings.scratch()))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        variables = {"value": chunks.Variable(array, chunks.DIMS, {})}
        target = chunks.write(zarr.open_group(folder, mode="w", zarr_format=3), variables)["value"]
        if target.nchunks_initialized != target.nchunks:
            raise InputError(f"the workers cannot write to {folder}; {_SHARE}")
        self.inner = chunks.as_source(folder, target, array.dtype)
        self.shape = self.inner.shape
        self.chunks = self.inner.chunks
        self.dtype = self.inner.dtype
        self.packing = self.inner.packing

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        return self.inner[key]

    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]:
        return self.inner.runs(rows, windows)


# So that a fit and its decoding share one copy. A Dask name would not do: it outlives a change to the files.
_copies: dict[int, _Scratch] = {}


def stored(array: Any) -> Source:
    return _Scratch(array)


def as_source(array: Any) -> Source:
    """A lazy array that is not one of our stores is computed once, rather than on every pass."""
    if not isinstance(array, da.Array):
        return np.asarray(array)
    source = source_of(array)
    if array.size <= SMALL:
        return array.compute() if source is None else source[:, :]
    if source is not None:
        return source
    if id(array) not in _copies:
        _copies[id(array)] = _Scratch(array)
        weakref.finalize(array, _copies.pop, id(array))
    return _copies[id(array)]


def keep_if_small(source: Source) -> Source:
    """A store that fits the budget of one task stays in memory as it is read."""
    if not isinstance(source, StoredArray) or source.kept is not None:
        return source
    size = source.shape[0] * source.shape[1] * (source.packing or source.dtype).itemsize
    return source.keeping() if size <= settings.memory() else source


def with_one_copy(data: xr.DataArray) -> xr.DataArray:
    """The same data, of which all that is prepared shares whatever `keep_if_small` keeps."""
    source = source_of(data.data) if data.chunks else None
    if source is None:
        return data
    return data.copy(deep=False, data=as_dask(keep_if_small(source), data.chunks))


def stage(data: xr.DataArray) -> xr.DataArray:
    """The same (feature, window) data, in memory or in a store, so that reading it again is cheap."""
    if not data.chunks or source_of(data.data) is not None:
        return data
    source: Any = as_source(data.data)
    return data.copy(
        deep=False, data=source if isinstance(source, np.ndarray) else as_dask(source, source.chunks)
    )
