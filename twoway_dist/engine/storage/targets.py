"""Quicker ways than Zarr's own to write the coordinates and labels of a genome to a local store."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from twoway_dist.engine.graphs import Call
from twoway_dist.engine.storage.encoding import is_our_encoding, steps_of
from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.lazy_arrays import block_of, blocks, differs, stored_line
from twoway_dist.engine.storage.sources import ChunkFiles, StoredLine

_TASK_CHUNKS = 64


def _as_line(array: zarr.Array) -> StoredLine | None:
    """A local array in our encoding that is cut along its first axis alone. Any other is left to Zarr."""
    if (
        not isinstance(array.store, LocalStore)
        or array.chunks[1:] != array.shape[1:]
        or not is_our_encoding(array)
    ):
        return None
    files = ChunkFiles(str(array.store.root), array.path, None)
    return StoredLine(files, array.chunks, np.dtype(array.dtype), steps_of(array))


def target_for(array: zarr.Array, dtype: np.dtype) -> Any:
    """What takes values of that type, by slices that begin and end with chunks."""
    line = _as_line(array) if dtype.kind == "O" and array.ndim == 1 else None
    return _Text(array, Path(line.files.url, "c")) if line else array


def copyable(values: Any, group: zarr.Group) -> StoredLine | None:
    """The stored line behind the values, if its chunks can be copied as they are into that group."""
    line = stored_line(values)
    return line if line and "://" not in line.files.url and isinstance(group.store, LocalStore) else None


def direct_writes(values: Any, array: zarr.Array) -> list[Call] | None:
    """Calls that fill the array without Zarr, if the values are stretches or come from one of our stores."""
    source = block_of(values)
    target = _as_line(array) if source else None
    if target is None:
        return None
    write: Any = _write_stretches
    if isinstance(source, StoredLine):
        if "://" in source.files.url or (source.chunks, source.steps) != (target.chunks, target.steps):
            return None
        write = _copy_chunks
    elif not isinstance(source, EvenStretches):
        return None
    parts = blocks(slice(0, len(values)), target.chunks[0])
    return [
        Call("write", write, source, target, parts[n : n + _TASK_CHUNKS])
        for n in range(0, len(parts), _TASK_CHUNKS)
    ]


def _copy_chunks(source: StoredLine, target: StoredLine, parts: list[slice]) -> None:
    for part in parts:
        path = Path(target.files.url, target.key(part))
        path.parent.mkdir(parents=True, exist_ok=True)
        stored = source.compressed(part)
        if source.files.snapshot is None:  # scratch files are ours alone, and need take no more room
            with suppress(OSError):
                os.link(f"{source.files.url}/{source.key(part)}", path)
                continue
        path.write_bytes(stored)


def _write_stretches(source: EvenStretches, target: StoredLine, parts: list[slice]) -> None:
    if source.names is None:
        for part in parts:
            target.write(part, source(part))
        return
    written: dict[Any, bytes] = {}
    for part in parts:
        names, lengths = source.name_runs(part)
        runs = tuple(names), tuple(lengths)
        if runs in written:
            Path(target.files.url, target.key(part)).write_bytes(written[runs])
        else:
            target.write_runs(part, names, lengths)
            written[runs] = target.compressed(part)


class _Text:
    """Strings are slow to encode, and most chunks of a chromosome's name are copies of an earlier one."""

    def __init__(self, array: zarr.Array, folder: Path) -> None:
        self.target = array
        self.shape = array.shape
        self.chunks = array.chunks
        self.folder = folder
        self.written: dict[str, int] = {}  # a chunk that holds nothing but each name

    def __setitem__(self, key: slice | tuple[slice], names: np.ndarray) -> None:
        first = (key[0] if isinstance(key, tuple) else key).start
        size = self.chunks[0]
        for start in range(0, len(names), size):
            part = names[start : start + size]
            number = (first + start) // size
            is_uniform = len(part) == size and not differs(part).any()
            if is_uniform and part[0] in self.written:
                shutil.copyfile(self.folder / str(self.written[part[0]]), self.folder / str(number))
                continue
            self.target[first + start : first + start + len(part)] = part
            if is_uniform:
                self.written[part[0]] = number
