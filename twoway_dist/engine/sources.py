"""Where tasks get their cells. A source is small to send, and reads any rectangle on request."""

import struct
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import dask.array as da
import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

from twoway_dist.engine.remote import fetched
from twoway_dist.errors import InputError
from twoway_dist.kernels.runs import Runs
from twoway_dist.likelihoods.sparse.runs import parts_of

_UNCOMPRESSED = 2  # among the flags in the header of a Blosc frame


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: tuple[slice, slice], /) -> np.ndarray: ...


def runs_in(source: Source, rows: slice, windows: slice) -> Iterator[Runs]:
    """The runs of consecutive parts of a rectangle. A source may have a quicker way, its `runs`."""
    return source.runs(rows, windows) if hasattr(source, "runs") else parts_of(source[rows, windows])


@dataclass(frozen=True)
class StoredArray:
    """A two-dimensional array written by `chunks.create`, read on the calling thread.

    Zarr's own reader takes an absent chunk for fill values, and sends every thread's reads through
    one event loop. This one names a chunk that is absent or damaged.
    """

    url: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    packing: np.dtype | None = None  # the whole numbers that stand for the cells, of which the largest is NaN
    kept: dict[str, np.ndarray] | None = field(default=None, compare=False, repr=False)  # chunks, once read

    def keeping(self) -> "StoredArray":
        """One that reads each chunk once in this process. It travels without them."""
        return replace(self, kept={})

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"kept": None}

    def _chunk(self, key: str, room: np.ndarray, rows: slice) -> np.ndarray:
        """A chunk in which at least those rows are right."""
        if self.kept is None:
            return _decompressed(_compressed(self.url, key), room, rows)
        if key not in self.kept:
            self.kept[key] = _decompressed(_compressed(self.url, key), np.empty_like(room), slice(None))
        return self.kept[key]

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        stored = self._stored(key)
        if self.packing is None:
            return stored
        cells = stored.astype(self.dtype)
        if stored.max(initial=0) == (missing := np.iinfo(self.packing).max):
            cells[stored == missing] = np.nan
        return cells

    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]:
        return parts_of(self._stored((rows, windows)), np.iinfo(self.packing).max if self.packing else np.nan)

    def _stored(self, key: tuple[slice, slice]) -> np.ndarray:
        (top, bottom, _), (left, right, _) = (
            part.indices(n) for part, n in zip(key, self.shape, strict=True)
        )
        height, width = self.chunks
        cells = np.empty((bottom - top, right - left), self.packing or self.dtype)
        room = np.empty(self.chunks, cells.dtype)
        for row in range(top - top % height, bottom, height):
            for column in range(left - left % width, right, width):
                i, j = max(row, top), max(column, left)
                target = cells[i - top : row + height - top, j - left : column + width - left]
                is_direct = target.shape == room.shape and target.flags.c_contiguous
                rows, name = slice(i - row, bottom - row), f"c/{row // height}/{column // width}"
                if (chunk := self._chunk(name, target if is_direct else room, rows)) is not target:
                    target[:] = chunk[rows, j - column : right - column]
        return cells


def _decompressed(stored: bytes, chunk: np.ndarray, rows: slice) -> np.ndarray:
    """A view of the bytes, or `chunk` with some rows filled. A Blosc frame may list only some blocks."""
    flags, size, block = struct.unpack_from("<2xBx2i", stored)
    start, stop, _ = (end * chunk.strides[0] for end in rows.indices(len(chunk)))
    first, last = start // block, -(-stop // block)
    length = min(size, last * block) - first * block
    if flags & _UNCOMPRESSED:
        return np.frombuffer(stored, chunk.dtype, chunk.size, 16).reshape(chunk.shape)
    if not block <= length <= size // 2:
        blosc.decompress(memoryview(stored)[:-4], chunk)
        return chunk
    frame = bytearray(memoryview(stored)[:-4])
    struct.pack_into("<i", frame, 4, length)
    frame[16 : 16 + 4 * (last - first)] = stored[16 + 4 * first : 16 + 4 * last]
    blosc.decompress(frame, chunk.reshape(-1).view(np.uint8)[first * block :][:length])
    return chunk


def _compressed(url: str, key: str) -> bytes:
    try:
        stored = fetched(f"{url}/{key}")
    except FileNotFoundError:
        raise InputError(f"chunk {key} of {url} is missing; restore the store or write it again") from None
    # The CRC-32C of any bytes followed by their own checksum is this constant.
    if google_crc32c.value(stored) != 0x48674BC7:
        raise InputError(f"chunk {key} of {url} is corrupt; restore the store or write it again")
    return stored


@dataclass(frozen=True)
class StoredLine:
    """Strings or numbers that `chunks.create` made, and cut along their first axis alone."""

    url: str
    chunks: tuple[int, ...]
    dtype: np.dtype

    def key(self, part: slice) -> str:
        return f"c/{part.start // self.chunks[0]}" + "/0" * (len(self.chunks) - 1)

    def compressed(self, part: slice) -> bytes:
        return _compressed(self.url, self.key(part))

    def runs(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """A chunk of strings, as its runs' names and lengths. The last may go past the array's end."""
        return _runs(self.compressed(part))

    def __call__(self, part: slice, *_: slice) -> np.ndarray:
        """One chunk."""
        if self.dtype.kind == "O":
            return np.repeat(*self.runs(part))[: part.stop - part.start]
        blosc.decompress(memoryview(self.compressed(part))[:-4], chunk := np.empty(self.chunks, self.dtype))
        return chunk[: part.stop - part.start]


@lru_cache(maxsize=64)
def _runs(stored: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Strings are slow to decode, but a chromosome's chunks are all the same bytes."""
    values = VLenUTF8().decode(blosc.decompress(stored[:-4]))
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return values[firsts], np.diff(firsts, append=len(values))


@dataclass(frozen=True)
class _Indexable:
    """Lets Dask index a source with integers and steps too."""

    source: Source
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim = 2

    def __getitem__(self, key: Any) -> np.ndarray:
        picks = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        outer, inner = [], []
        for pick in picks:
            ends = (pick, pick) if isinstance(pick, int) else (pick[0], pick[-1]) if pick else (0, -1)
            outer.append(slice(min(ends), max(ends) + 1) if pick != range(0) else slice(0, 0))
            inner.append(0 if isinstance(pick, int) else slice(None, None, pick.step))
        return self.source[outer[0], outer[1]][tuple(inner)]


# Any operation gives a Dask array a new name, so a name found here is still that source, untouched.
# An entry lasts as long as a graph refers to it, and so does any scratch store behind it.
_BY_NAME: "weakref.WeakValueDictionary[str, _Indexable]" = weakref.WeakValueDictionary()


def as_dask(source: Source, chunks: Any) -> da.Array:
    """A lazy view of the source, from which `source_of` can get it back."""
    name = f"twoway-source-{uuid.uuid4().hex}"
    view = _BY_NAME[name] = _Indexable(source, source.shape, source.dtype)
    return da.from_array(view, chunks=chunks, name=name, fancy=False, meta=np.empty((0, 0), source.dtype))


def source_of(array: da.Array) -> Source | None:
    view = _BY_NAME.get(array.name)
    return None if view is None else view.source
