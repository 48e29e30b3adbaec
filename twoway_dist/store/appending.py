"""A copy of a local store with more windows. It costs the new windows' work, since old chunks are linked."""

import os
import shutil
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from twoway_dist.engine.storage.encoding import steps_of
from twoway_dist.engine.storage.lazy_arrays import values_in
from twoway_dist.engine.storage.targets import target_for
from twoway_dist.store.stores import for_zarr

_BLOCK_CELLS = 2**22


def _linked(source: str, target: str) -> None:
    """Metadata is copied, since it will change. So is any file on a system that has no hard links."""
    if not source.endswith(".json"):
        with suppress(OSError):
            return os.link(source, target)
    shutil.copyfile(source, target)


def _append(array: zarr.Array, folder: Path, variable: xr.Variable) -> None:
    before = array.shape[0]
    size = array.chunks[0]
    if before % size:  # the last chunk will change, and must not do so in the old store
        last = folder / array.metadata.encode_chunk_key((before // size, *[0] * (array.ndim - 1)))
        stored = last.read_bytes()
        last.unlink()
        last.write_bytes(stored)
    array = array.with_config({"write_empty_chunks": True})
    array.resize((before + len(variable), *array.shape[1:]))
    steps = steps_of(array)
    block = size * max(1, _BLOCK_CELLS // int(np.prod(array.chunks)))
    whole = min(-(-before // size) * size, array.shape[0])  # where the first new chunk begins
    rest = target_for(array, variable.dtype)
    for start, stop in pairwise(sorted({before, *range(whole, array.shape[0], block), array.shape[0]})):
        values = values_in(variable, slice(start - before, stop - before))
        target = array if start < whole else rest
        target[start:stop] = values if steps is None else np.round(values * steps)


def write_appended(old: Path, more: xr.Dataset, new: Path) -> None:
    """`more` has each variable of the old store that is over the windows, with those as its first axis."""
    shutil.copytree(old, new, copy_function=_linked)
    group = zarr.open_group(for_zarr(str(new)), mode="r+", use_consolidated=False)
    for name, array in group.arrays():
        if name in more.variables and "window" in more[name].dims:
            _append(array, new / name, more[name].variable)
