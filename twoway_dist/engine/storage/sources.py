"""Where tasks get their cells. A source is small to send, and reads any rectangle on request."""

import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import dask.array as da
import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

from twoway_dist.engine.storage.encoding import for_line
from twoway_dist.engine.storage.remote import fetched
from twoway_dist.engine.storage.snapshots import Snapshot
from twoway_dist.errors import InputError
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.sparse.runs import parts_of

_CRC_RESIDUE = 0x48674BC7  # the CRC-32C of any bytes that are followed by their own CRC-32C
_CRC_BYTES = 4
_BLOCK_BYTES = 2**19  # that Blosc compresses at once
_LENGTH_BYTES = 4  # before a chunk of strings, and before each
_MOST_SCANNED_RUNS = 32  # of a chunk of strings, beyond which decoding them all is quicker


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
class ChunkFiles:
    """The chunks of an array for which `encoding.is_our_encoding` holds, and which has every chunk."""

    store: str
    name: str
    snapshot: Snapshot | None  # a scratch store has none, since nothing else writes there

    @property
    def url(self) -> str:
        return f"{self.store}/{self.name}"

    def read(self, key: str) -> bytes:
        """A chunk's file. One that has changed, or is absent or damaged, raises an error that says so."""
        try:
            stored = fetched(f"{self.url}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            raise self._fault(key, "missing") from None
        finally:
            if self.snapshot:
                self.snapshot.check(f"{self.name}/{key}")
        if google_crc32c.value(stored) != _CRC_RESIDUE:
            raise self._fault(key, "corrupt")
        return stored

    def decode(self, key: str, chunk: np.ndarray) -> np.ndarray:
        """Fill an array of a chunk's shape and type with that chunk's numbers, and return it."""
        frame = memoryview(self.read(key))[:-_CRC_BYTES]
        blosc.decompress(frame, chunk)
        return chunk

    def write(self, key: str, items: np.ndarray) -> None:
        """Write a local chunk of a line, whole or not at all. Two tasks may write the same one."""
        how = for_line(items.dtype)
        shuffle = getattr(blosc, how["shuffle"].upper())
        frame = blosc.compress(items, how["cname"].encode(), how["clevel"], shuffle, _BLOCK_BYTES)
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(self.url, f".{uuid.uuid4().hex}")
        draft.write_bytes(frame + google_crc32c.value(frame).to_bytes(_CRC_BYTES, "little"))
        draft.replace(path)

    def has(self, key: str) -> bool:
        try:
            self.read(key)
        except InputError:
            return False
        return True

    def _fault(self, key: str, fault: str) -> InputError:
        return InputError(f"chunk {key} of {self.url} is {fault}; restore the store or write it again")


@dataclass(frozen=True)
class StoredArray:
    """A two-dimensional array written by `chunks.create`, read on the calling thread.

    Zarr's own reader takes an absent chunk for fill values, and sends every thread's reads through
    one event loop. This one names a chunk that is absent or damaged.
    """

    files: ChunkFiles
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    packing: np.dtype | None = None  # the whole numbers that stand for the cells, of which the largest is NaN
    kept: dict[str, np.ndarray] | None = field(default=None, compare=False, repr=False)  # chunks, once read

    def keeping(self) -> "StoredArray":
        """Return a copy that keeps each chunk once this process has read it. It is pickled without them."""
        return replace(self, kept={})

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"kept": None}

    def _chunk(self, key: str, buffer: np.ndarray) -> np.ndarray:
        """A chunk's cells. They are put in `buffer`, unless they are to be kept."""
        if self.kept is None:
            return self.files.decode(key, buffer)
        if key not in self.kept:
            self.kept[key] = self.files.decode(key, np.empty_like(buffer))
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
        buffer = np.empty(self.chunks, cells.dtype)
        for row in range(top - top % height, bottom, height):
            for column in range(left - left % width, right, width):
                i = max(row, top)
                j = max(column, left)
                target = cells[i - top : row + height - top, j - left : column + width - left]
                is_direct = target.shape == buffer.shape and target.flags.c_contiguous
                chunk = self._chunk(f"c/{row // height}/{column // width}", target if is_direct else buffer)
                if chunk is not target:
                    target[:] = chunk[i - row : bottom - row, j - column : right - column]
        return cells


@dataclass(frozen=True)
class StoredLine:
    """Strings or numbers that `chunks.create` made, and cut along their first axis alone."""

    files: ChunkFiles
    chunks: tuple[int, ...]
    dtype: np.dtype
    steps: int | None = None  # of rounded probabilities

    @property
    def stored_type(self) -> np.dtype:
        return self.dtype if self.steps is None else np.min_scalar_type(self.steps)

    def key(self, part: slice) -> str:
        return f"c/{part.start // self.chunks[0]}" + "/0" * (len(self.chunks) - 1)

    def compressed(self, part: slice) -> bytes:
        return self.files.read(self.key(part))

    def runs(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """A chunk of strings, as its runs' names and lengths. The last may go past the array's end."""
        return _runs(self.compressed(part))

    def __call__(self, part: slice, *_: slice) -> np.ndarray:
        """Return the values of the one chunk that `part` covers."""
        if self.dtype.kind == "O":
            return np.repeat(*self.runs(part))[: part.stop - part.start]
        return self.as_values(self.stored(part))

    def blank(self) -> np.ndarray:
        """Zeros with a chunk's shape, in the type and the order that are stored."""
        return np.zeros(self.chunks, self.stored_type, "C" if self.steps is None else "F")

    def stored(self, part: slice) -> np.ndarray:
        """The numbers of the one chunk that `part` covers, as they are stored."""
        chunk = self.blank()
        self.files.decode(self.key(part), chunk.ravel("K"))
        return chunk[: part.stop - part.start]

    def as_values(self, stored: np.ndarray) -> np.ndarray:
        return stored if self.steps is None else stored / self.steps

    def write(self, part: slice, stored: np.ndarray) -> None:
        """Write the numbers of the one chunk that `part` covers."""
        chunk = self.blank()
        chunk[: len(stored)] = stored
        self.files.write(self.key(part), chunk.ravel("K"))

    def write_runs(self, part: slice, names: np.ndarray, lengths: np.ndarray) -> None:
        """Write a chunk of strings from their runs. It is filled up with empty ones."""
        texts = [str(name).encode() for name in [*names, ""]]
        counts = [*lengths.tolist(), self.chunks[0] - int(lengths.sum())]
        records = ((_as_length(len(text)) + text) * count for text, count in zip(texts, counts, strict=True))
        text = b"".join([_as_length(self.chunks[0]), *records])
        self.files.write(self.key(part), np.frombuffer(text, np.uint8))


def _as_length(number: int) -> bytes:
    return number.to_bytes(_LENGTH_BYTES, "little")


@lru_cache(maxsize=64)
def _runs(stored: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Strings are slow to decode, but a chromosome's chunks are all the same bytes, and one run each."""
    text = blosc.decompress(stored[:-_CRC_BYTES])
    raw = np.frombuffer(text, np.uint8)
    names: list[str] = []
    lengths = []
    at = _LENGTH_BYTES
    while at < len(text) and len(names) < _MOST_SCANNED_RUNS:
        size = _LENGTH_BYTES + int.from_bytes(text[at : at + _LENGTH_BYTES], "little")
        repeated_bytes = int(np.argmax(np.r_[raw[at + size :] != raw[at:-size], True]))
        names.append(text[at + _LENGTH_BYTES : at + size].decode())
        lengths.append(1 + repeated_bytes // size)
        at += size * lengths[-1]
    if at == len(text):
        return np.array(names, object), np.array(lengths)
    values = VLenUTF8().decode(text)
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
        outer = []
        inner = []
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
