"""How a (feature, window) array is cut into Zarr chunks and written, one task to a chunk."""

from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import zarr

from twoway_dist.engine import graphs
from twoway_dist.engine.storage import encoding, packing
from twoway_dist.engine.storage.lazy_arrays import stored_line
from twoway_dist.engine.storage.snapshots import Snapshot
from twoway_dist.engine.storage.sources import ChunkFiles, StoredArray, source_of
from twoway_dist.engine.storage.sweeps import suits_workers
from twoway_dist.engine.storage.targets import copyable, direct_writes, target_for

DIMS = ("feature", "window")
CHUNK_CELLS = 2**18  # of four bytes or more
COLUMN_CELLS = 2**23  # one chunk's width at full height, which a column task must hold
MOST_WINDOWS = 2**16
_TASK_CELLS = 2**21
_ATLAS_WINDOWS = 2**28  # beyond which the chunks of a line are longer, so that there are fewer files


class Variable(NamedTuple):
    data: Any
    dims: tuple[str, ...]
    attrs: dict[str, Any]


def chunk_shape(features: int, windows: int, itemsize: int = 4) -> tuple[int, int]:
    """Chunks that serve row blocks and column blocks alike.

    They are narrow beside the array, because a chain's ends waste the rest of their chunks.
    """
    width = min(MOST_WINDOWS, max(COLUMN_CELLS // max(features, 1), 16), max(windows // 32, 4096))
    width = 1 << (width.bit_length() - 1)
    cells = CHUNK_CELLS * 4 // min(itemsize, 4)
    return max(1, min(features, cells // width)), max(1, min(windows, width))


def line_chunk(windows: int, others: int = 1) -> int:
    """The windows to a chunk of an array that has so many other values for each."""
    most = MOST_WINDOWS * (4 if windows > _ATLAS_WINDOWS else 1)
    return max(1, min(windows, most, 1 << (max(1, COLUMN_CELLS // others).bit_length() - 1)))


def create(group: zarr.Group, name: str, variable: Variable, packed: np.dtype | None = None) -> zarr.Array:
    """An empty array for the variable, whose every chunk gets written, so that an absent one is a fault."""
    like, dims, attrs = variable
    dtype = like.dtype
    filters = None
    if dims == DIMS:
        height, width = chunk_shape(*like.shape, *([packed.itemsize] if packed else []))
        if isinstance(like, da.Array) and (like.numblocks[1] == 1 or like.chunksize[1] > _TASK_CELLS):
            # Whole rows, as ranking gives, are too long to stack.
            height = min(height, int(like.chunksize[0]))
        chunks: tuple[int, ...] = (height, width)
    elif line := copyable(like, group):
        chunks = line.chunks
        rounding = encoding.rounding(line.steps) if line.steps else {}
        dtype = rounding.get("dtype", dtype)
        attrs = attrs | rounding.get("attributes", {})
        filters = rounding.get("filters")
    else:
        windows = like.shape[dims.index("window")]
        width = line_chunk(windows, max(1, like.size // max(1, windows)))
        chunks = tuple(
            width if dim == "window" else max(1, size) for dim, size in zip(dims, like.shape, strict=True)
        )
    missing = int(np.iinfo(packed).max) if packed else np.nan if dtype.kind == "f" else None
    return group.create_array(
        name,
        shape=like.shape,
        dtype=packed or (str if dtype.kind in "OUT" else dtype.newbyteorder("=")),
        chunks=chunks,
        filters=filters,
        compressors=encoding.compressors(encoding.FOR_CELLS if dims == DIMS else encoding.for_line(dtype)),
        chunk_key_encoding=encoding.KEY_ENCODING,
        fill_value=missing,
        dimension_names=list(dims),
        attributes=attrs | ({"_FillValue": missing} if packed else {}),  # which xarray reads as NaN
        config={"write_empty_chunks": True},
        overwrite=True,
    )


def as_source(url: str, array: zarr.Array, dtype: Any, snapshot: Snapshot | None = None) -> StoredArray:
    """The cells that `write` put in `array` of the group at `url`, and that had this `dtype`."""
    dtype = np.dtype(dtype).newbyteorder("=")
    packed = None if dtype == array.dtype else np.dtype(array.dtype)
    return StoredArray(ChunkFiles(url, array.basename, snapshot), array.shape, array.chunks, dtype, packed)


def aligned(array: da.Array, target: zarr.Array) -> da.Array:
    """`array` in Dask blocks made of whole chunks of `target`: two writers of one chunk would lose data."""
    blocks = [
        sizes if all(size % chunk == 0 for size in sizes[:-1]) else chunk * max(1, max(sizes) // chunk)
        for sizes, chunk in zip(array.chunks, target.chunks, strict=True)
    ]
    return array.rechunk(tuple(blocks))


def write(group: zarr.Group, variables: dict[str, Variable]) -> dict[str, zarr.Array]:
    """Store the variables, with `value` packed if it can be. Lazy ones share one graph, and so their work."""
    value = variables.get("value")
    packed = packing.likely(value.data) if value and value.dims == DIMS else None
    targets: dict[str, zarr.Array] = {}
    while variables:
        targets |= {n: create(group, n, v, packed if n == "value" else None) for n, v in variables.items()}
        ranks = _fill_all([(v.data, targets[name]) for name, v in variables.items()])
        if value is None or ranks is None or (needed := packing.needed(ranks)) is packed:
            break
        # The guess was wrong.
        variables = {"value": value}
        packed = needed
    return targets


def _fill_all(pairs: list[tuple[Any, zarr.Array]]) -> np.ndarray | None:
    """Write each array to its target. If one was packed on a guess, return what `packing.writing` gives."""
    here: list[graphs.Call] = []
    copies: list[graphs.Call] = []
    lazy: list[tuple[da.Array, Any]] = []
    guessed = None
    for array, target in pairs:
        is_packed = array.dtype.kind == "f" and target.dtype.kind == "u"
        place = target_for(target, array.dtype)
        if (calls := direct_writes(array, target)) is not None:
            source = stored_line(array)
            paths = [str(target.store.root), *([source.files.url] if source else [])]  # type: ignore[attr-defined]
            (copies if suits_workers(len(array), *paths) else here).extend(calls)
        elif not isinstance(array, da.Array):
            step = target.chunks[0] * max(1, _TASK_CELLS // max(1, target.chunks[0] * array[:1].size))
            spans = (slice(start, start + step) for start in range(0, len(array), step))
            here += [graphs.Call("write", _fill, array, place, span, is_packed) for span in spans]
        elif is_packed and packing.is_known(array):
            step = target.chunks[1] * max(1, COLUMN_CELLS // (array.shape[0] * target.chunks[1]))
            spans = (slice(j, min(j + step, array.shape[1])) for j in range(0, array.shape[1], step))
            copies += [graphs.Call("write", packing.write_runs, source_of(array), target, s) for s in spans]
        elif is_packed:
            guessed = packing.writing(aligned(array, target), target)
        else:
            lazy.append((aligned(array, target), place))
    graphs.compute(here, here=True)
    if copies:
        graphs.compute(copies)
    stores = da.store([a for a, _ in lazy], [t for _, t in lazy], lock=False, compute=False) if lazy else None
    return dask.compute(guessed, stores)[0] if lazy or guessed is not None else None


def _fill(array: np.ndarray, target: zarr.Array, span: slice, is_packed: bool) -> None:
    target[span] = packing.packed(array[span], np.dtype(target.dtype)) if is_packed else array[span]
