"""Dask arrays whose chunks come from a function, and a way to their values that builds no graph."""

import uuid
import weakref
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.engine.storage.sources import StoredLine

Chunks = tuple[tuple[int, ...], ...]


class _Blocks:
    def __init__(self, block: Callable[..., np.ndarray]) -> None:
        self.block = block

    def __call__(self, block_info: Any = None) -> np.ndarray:
        return self.block(*(slice(int(a), int(b)) for a, b in block_info[None]["array-location"]))


# Any operation gives a Dask array a new name. An entry lasts as long as a graph refers to it.
_BY_NAME: "weakref.WeakValueDictionary[str, _Blocks]" = weakref.WeakValueDictionary()


def spans_of(sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def at_once(block: Callable[..., np.ndarray], chunks: Chunks, dtype: Any) -> np.ndarray:
    """The array whose chunk at any slices is `block(*slices)`."""
    array = np.empty([sum(sizes) for sizes in chunks], dtype)
    for place in product(*map(spans_of, chunks)):
        array[place] = block(*place)
    return array


def lazily(block: Callable[..., np.ndarray], chunks: Chunks, dtype: Any) -> da.Array:
    """Return a Dask array whose chunk at any slices is `block(*slices)`."""
    name = f"{getattr(block, '__name__', 'block')}-{uuid.uuid4().hex}"
    blocks = _Blocks(block)
    array = da.map_blocks(
        blocks, name=name, chunks=chunks, dtype=dtype, meta=np.empty((0,) * len(chunks), dtype)
    )
    _BY_NAME[array.name] = blocks
    return array


def stored_line(array: Any) -> StoredLine | None:
    """Return the stored array that a Dask array reads, if it comes straight from one of our stores."""
    blocks = _BY_NAME.get(array.name) if isinstance(array, da.Array) else None
    return blocks.block if blocks and isinstance(blocks.block, StoredLine) else None


def values_in(variable: xr.Variable, span: slice) -> np.ndarray:
    """The values in some windows, computed on this thread."""
    blocks = _BY_NAME.get(variable.data.name) if variable.chunks else None
    start, stop, _ = span.indices(variable.sizes["window"])
    if (
        blocks is None
        or variable.dims[0] != "window"
        or max(variable.data.numblocks[1:], default=1) > 1
        or start >= stop
    ):
        return variable.isel(window=span).to_base_variable().compute(scheduler="synchronous").values
    return _from_blocks(blocks.block, variable.data.chunks, variable.dtype, slice(start, stop))


def _from_blocks(block: Callable[..., np.ndarray], chunks: Chunks, dtype: Any, span: slice) -> np.ndarray:
    rest = [slice(0, sizes[0]) for sizes in chunks[1:]]
    parts = [
        block(part, *rest)[max(span.start - part.start, 0) : span.stop - part.start]
        for part in spans_of(chunks[0])
        if part.stop > span.start and part.start < span.stop
    ]
    return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts), dtype)


def reader_of(variable: xr.Variable) -> Callable[[slice], np.ndarray]:
    """`values_in` for a variable on the windows alone, in a form that a task can hold.

    Any lazy variable but one of ours is loaded.
    """
    blocks = _BY_NAME.get(variable.data.name) if variable.chunks else None
    if blocks is None:
        return variable.to_base_variable().compute(scheduler="synchronous").values.__getitem__
    return partial(_from_blocks, blocks.block, variable.data.chunks, variable.dtype)


def differs(values: np.ndarray) -> np.ndarray:
    """Whether each value but the first differs from the one before. One object need not be compared."""
    if values.dtype != object:
        return values[1:] != values[:-1]
    is_different = np.diff(np.frombuffer(values.tobytes(), np.intp)) != 0
    at = np.flatnonzero(is_different)
    is_different[at] = values[at] != values[at + 1]
    return is_different
