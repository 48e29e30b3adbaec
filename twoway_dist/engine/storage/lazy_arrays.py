"""Dask arrays whose chunks come from a function, and a way to their values that builds no graph."""

import uuid
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.utils import cached_cumsum

from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.sources import StoredLine

Chunks = tuple[tuple[int, ...], ...]
_LEAST_STRETCH = 64  # windows, on average, of a coordinate that is worth keeping as stretches


def blocks(span: slice, size: int) -> list[slice]:
    """The span in parts of that size, of which the last may be shorter."""
    return [slice(a, b) for a, b in pairwise([*range(span.start, span.stop, size), span.stop])]


class _Blocks:
    """What Dask takes for an array, whose chunks it asks `_block_at` for."""

    def __init__(self, block: Callable[..., np.ndarray], chunks: Chunks, dtype: Any) -> None:
        self.name = ""  # of its Dask array
        self.block = block
        self.shape = tuple(sum(sizes) for sizes in chunks)
        self.ndim = len(chunks)
        self.dtype = np.dtype(dtype)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker that is sent the array can then read it without a graph too."""
        self.__dict__.update(state)
        _BY_NAME.setdefault(self.name, self)

    @cached_property
    def stretches(self) -> EvenStretches | None:
        """Those of a stored coordinate take one reading of it."""
        line = self.block
        if isinstance(line, EvenStretches):
            return line
        if not isinstance(line, StoredLine) or self.ndim > 1 or self.dtype.kind not in "iO":
            return None
        (size,) = self.shape
        spans = blocks(slice(0, size), line.chunks[0])
        if self.dtype.kind == "i":
            return EvenStretches.of(map(line, spans), size // _LEAST_STRETCH)
        names, lengths = map(np.concatenate, zip(*map(line.runs, spans), strict=True))
        firsts = (lengths.cumsum() - lengths)[np.r_[True, differs(names)]]
        names = names[np.r_[True, differs(names)]][firsts < size]
        return EvenStretches.of_names(names, np.diff(firsts[firsts < size], append=size))


def _block_at(source: _Blocks, place: tuple[slice, ...]) -> np.ndarray:
    return source.block(*place)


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
    source = _Blocks(block, chunks, dtype)
    meta = np.empty((0,) * len(chunks), dtype)
    array = da.from_array(source, chunks, name, asarray=False, getitem=_block_at, meta=meta)
    source.name = array.name
    _BY_NAME[array.name] = source
    return array


def _blocks_of(array: Any) -> _Blocks | None:
    return _BY_NAME.get(array.name) if isinstance(array, da.Array) else None


def block_of(array: Any) -> Callable[..., np.ndarray] | None:
    """Return the function behind a Dask array, if it comes straight from `lazily`."""
    source = _blocks_of(array)
    return None if source is None else source.block


def stored_line(array: Any) -> StoredLine | None:
    """Return the stored array that a Dask array reads, if it comes straight from one of our stores."""
    block = block_of(array)
    return block if isinstance(block, StoredLine) else None


def stretches_of(variable: xr.Variable) -> EvenStretches | None:
    """A lazy coordinate of ours as stretches, if it is regular enough."""
    source = _blocks_of(variable.data) if variable.chunks else None
    return None if source is None else source.stretches


def rechunked(variable: xr.Variable, sizes: tuple[int, ...]) -> xr.Variable:
    """A lazy coordinate in other chunks. One of ours stays so."""
    if variable.chunks == (sizes,):
        return variable
    if block_of(variable.data) is None or (stretches := stretches_of(variable)) is None:
        return variable.chunk({"window": sizes})
    return xr.Variable(
        "window", lazily(stretches, (sizes,), variable.dtype), variable.attrs, variable.encoding
    )


def values_in(variable: xr.Variable, span: slice) -> np.ndarray:
    """The values in some windows, computed on this thread."""
    block = block_of(variable.data) if variable.chunks else None
    start, stop, _ = span.indices(variable.sizes["window"])
    if (
        block is None
        or variable.dims[0] != "window"
        or max(variable.data.numblocks[1:], default=1) > 1
        or start >= stop
    ):
        return variable.isel(window=span).to_base_variable().compute(scheduler="synchronous").values
    return _from_blocks(block, variable.data.chunks, variable.dtype, slice(start, stop))


def values_at(variable: xr.Variable, windows: np.ndarray) -> np.ndarray:
    """A coordinate's values in a few windows, which are in order."""
    stretches = stretches_of(variable)
    return variable[windows].values if stretches is None else stretches.at(windows)


def _from_blocks(block: Callable[..., np.ndarray], chunks: Chunks, dtype: Any, span: slice) -> np.ndarray:
    if isinstance(block, EvenStretches):
        return np.asarray(block(span), dtype)
    rest = [slice(0, sizes[0]) for sizes in chunks[1:]]
    edges = cached_cumsum(chunks[0], initial_zero=True)
    touched = edges[bisect_right(edges, span.start) - 1 : bisect_left(edges, span.stop) + 1]
    parts = [
        block(slice(first, stop), *rest)[max(span.start - first, 0) : span.stop - first]
        for first, stop in pairwise(touched)
    ]
    return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts), dtype)


def reader_of(variable: xr.Variable) -> Callable[[slice], np.ndarray]:
    """`values_in` for a variable on the windows alone, in a form that a task can hold.

    Any lazy variable but one of ours is loaded.
    """
    block = block_of(variable.data) if variable.chunks else None
    if block is None:
        return variable.to_base_variable().compute(scheduler="synchronous").values.__getitem__
    return partial(_from_blocks, block, variable.data.chunks, variable.dtype)


def differs(values: np.ndarray) -> np.ndarray:
    """Whether each value but the first differs from the one before. One object need not be compared."""
    if values.dtype != object:
        return values[1:] != values[:-1]
    is_different = np.diff(np.frombuffer(values.tobytes(), np.intp)) != 0
    at = np.flatnonzero(is_different)
    is_different[at] = values[at] != values[at + 1]
    return is_different
