"""How a (feature, window) array is cut into Zarr chunks and written, one task to a chunk."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from twoway_dist.engine import graphs

CHUNK_CELLS = 2**18
COLUMN_CELLS = 2**23  # one chunk's width at full height, which a column task must hold
MOST_WINDOWS = 2**16


def chunk_shape(features: int, windows: int) -> tuple[int, int]:
    """Chunks that serve row blocks and column blocks alike.

    They are narrow beside the array, because a chain's ends waste the rest of their chunks.
    """
    width = min(MOST_WINDOWS, max(COLUMN_CELLS // max(features, 1), 16), max(windows // 32, 4096))
    width = 1 << (width.bit_length() - 1)
    return max(1, min(features, CHUNK_CELLS // width)), max(1, min(windows, width))


def codecs() -> list[Any]:
    """LZ4 decodes fastest; the checksum turns a damaged chunk into an error."""
    return [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()]


def create(group: zarr.Group, name: str, like: Any, dims: Sequence[str], attrs: dict[str, Any]) -> zarr.Array:
    """An empty array to hold `like`, in which every chunk gets written, so that an absent one is a fault."""
    if tuple(dims) == ("feature", "window"):
        height, width = chunk_shape(*like.shape)
        if isinstance(like, da.Array) and like.numblocks[1] == 1:
            height = min(
                height, int(like.chunksize[0])
            )  # whole rows, as ranking gives, are too long to stack
        chunks: tuple[int, ...] = (height, width)
    else:
        chunks = tuple(
            max(1, min(size, MOST_WINDOWS) if dim == "window" else size)
            for dim, size in zip(dims, like.shape, strict=True)
        )
    text = like.dtype.kind in "OUT"
    return group.create_array(
        name,
        shape=like.shape,
        dtype=str if text else like.dtype,
        chunks=chunks,
        compressors=codecs(),
        fill_value=np.nan if like.dtype.kind == "f" else None,
        dimension_names=list(dims),
        attributes=attrs,
        config={"write_empty_chunks": True},
    )


def aligned(array: da.Array, target: zarr.Array) -> da.Array:
    """`array` in Dask blocks made of whole chunks of `target`: two writers of one chunk would lose data."""
    blocks = [
        sizes if all(size % chunk == 0 for size in sizes[:-1]) else chunk * max(1, max(sizes) // chunk)
        for sizes, chunk in zip(array.chunks, target.chunks, strict=True)
    ]
    return array.rechunk(tuple(blocks))


def write(arrays: Sequence[Any], targets: Sequence[zarr.Array]) -> None:
    """Fill the targets, computing the lazy arrays in one graph so that they share their work."""
    pairs = list(zip(arrays, targets, strict=True))
    lazy = [(aligned(array, target), target) for array, target in pairs if isinstance(array, da.Array)]
    graphs.compute(
        [graphs.Call("write", _fill, *pair) for pair in pairs if not isinstance(pair[0], da.Array)], here=True
    )
    if lazy:
        sources, homes = zip(*lazy, strict=True)
        da.store(list(sources), list(homes), lock=False)


def _fill_text(array: np.ndarray, target: zarr.Array) -> None:
    """Strings are slow to encode, and most chunks of a chromosome's name are copies of the one before."""
    size, folder = target.chunks[0], Path(target.store.root) / target.path / "c"  # type: ignore[attr-defined]
    for n, start in enumerate(range(0, len(array), size)):
        part = array[start : start + size]
        if n and len(part) == size and part.tobytes() == array[start - size : start].tobytes():
            shutil.copyfile(folder / str(n - 1), folder / str(n))
        else:
            target[start : start + size] = part


def _fill(array: np.ndarray, target: zarr.Array) -> None:
    if array.dtype == object and array.ndim == 1 and isinstance(target.store, LocalStore):
        return _fill_text(array, target)
    step = target.chunks[0] * max(1, COLUMN_CELLS // max(1, target.chunks[0] * array[:1].size))
    for start in range(0, len(array), step):
        target[start : start + step] = array[start : start + step]
