"""Where cells wait while they are read: in memory when few, else in files that go when Python exits."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
import zarr

from twoway_dist.engine import chunks
from twoway_dist.io import store

MEMORY_CELLS = 2**24


def folder() -> str:
    path = os.path.abspath(tempfile.mkdtemp(prefix="twoway-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def assemble(features: int, windows: int, block: Callable[[int, int], np.ndarray]) -> Any:
    """A (feature, window) array, lazy if large, from the cells of windows `block(first, stop)`."""
    if features * windows <= MEMORY_CELLS:
        return np.ascontiguousarray(block(0, windows))
    url = folder()
    like = np.broadcast_to(np.nan, (features, windows))
    target = chunks.create(zarr.open_group(url, mode="w"), "value", like, ("feature", "window"), {})
    width = target.chunks[1]
    for first in range(0, windows, width):
        target[:, first : first + width] = block(first, min(first + width, windows))
    return store.lazy_cells(url, target)


class Spool:
    """Windows' cells in the order that they arrive, to be read back in any other."""

    def __init__(self, features: int) -> None:
        self.features, self.windows = features, 0
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(8 * MEMORY_CELLS)  # noqa: SIM115

    def append(self, cells: np.ndarray) -> None:
        """Add float64 cells of shape (window, feature)."""
        self._file.write(np.ascontiguousarray(cells).data)
        self.windows += len(cells)

    def take(self, picks: np.ndarray) -> np.ndarray:
        """Those windows as (feature, window). Runs are read, not mapped, so that memory stays flat."""
        size = 8 * self.features
        firsts = np.flatnonzero(np.diff(picks, prepend=-2) != 1)
        cells = np.empty((len(picks), self.features))
        for first, stop in zip(firsts, [*firsts[1:], len(picks)], strict=True):
            self._file.seek(int(picks[first]) * size)
            self._file.readinto(cells[first:stop])  # type: ignore[attr-defined]
        return cells.T

    def close(self) -> None:
        self._file.close()
