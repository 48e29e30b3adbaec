"""Sources that hold their cells as runs, so that a zero costs nothing to keep or to read."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.engine.storage.chunks import chunk_shape
from twoway_dist.engine.storage.sources import runs_in
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.sparse.runs import as_cells, blanked, excerpt, side_by_side


class RunSource(ABC):
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    packing: np.dtype | None  # as a store would pack the cells, if that is known

    @abstractmethod
    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]: ...

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        rows, windows = (slice(*part.indices(n)[:2]) for part, n in zip(key, self.shape, strict=True))
        if rows.start >= rows.stop or windows.start >= windows.stop:
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key].copy()
        return as_cells(side_by_side(list(self.runs(rows, windows))), self.dtype)

    def _holds_up_to(self, top: float) -> None:
        kinds = np.uint8, np.uint16
        self.packing = next((np.dtype(kind) for kind in kinds if top < np.iinfo(kind).max), None)
        self.dtype = np.dtype(np.float32 if top <= 2**24 else np.float64)


class RunArray(RunSource):
    """Runs in memory."""

    def __init__(self, runs: Runs, chunks: tuple[int, int]) -> None:
        self.shape = (runs.features, runs.windows)
        self.chunks = chunks
        self._runs = runs
        self._holds_up_to(np.nanmax(runs.value, initial=0))

    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]:
        yield excerpt(self._runs, np.arange(self.shape[0])[rows], np.r_[windows.start], np.r_[windows.stop])


class SavedPart(NamedTuple):
    windows: int
    top: float  # the largest cell


def save_part(folder: str, number: int, runs: Runs) -> SavedPart:
    """Write one of the parts of `RunFiles`. Any worker may."""
    with open(f"{folder}/{number}", "wb") as file:
        for array in runs.firsts, runs.value, runs.start, runs.stop:
            file.write(np.ascontiguousarray(array).data)
    return SavedPart(runs.windows, float(np.nanmax(runs.value, initial=0)))


@lru_cache(maxsize=4)  # a page counts towards the process's memory while it is mapped
def _part(folder: str, number: int, features: int, windows: int) -> Runs:
    raw = np.asarray(np.memmap(f"{folder}/{number}", mode="c"))  # writable, as the kernels were compiled for
    firsts, value, places = np.split(raw, [8 * (features + 1), (len(raw) + 8 * (features + 1)) // 2])
    start, stop = places.view(np.int32).reshape(2, -1)
    return Runs(firsts.view(np.int64), start, stop, value.view(np.float64), windows)


@lru_cache(maxsize=4)
def _edges(folder: str) -> np.ndarray:
    return np.load(f"{folder}/edges.npy")


class RunFiles(RunSource):
    """Runs in a scratch folder, with a file for each part of the windows, such as a sample's chromosome."""

    def __init__(
        self, folder: str, features: int, parts: Sequence[SavedPart], are_counts: bool = True
    ) -> None:
        edges = np.cumsum([0, *(part.windows for part in parts)])
        np.save(f"{folder}/edges.npy", edges)  # so that the source stays small to send
        self.folder = folder
        self.shape = (features, int(edges[-1]))
        self.chunks = chunk_shape(*self.shape)
        self._holds_up_to(max(part.top for part in parts) if are_counts else np.inf)

    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]:
        edges = _edges(self.folder)
        features = np.arange(self.shape[0])
        for n in range(edges.searchsorted(windows.start, "right") - 1, edges.searchsorted(windows.stop)):
            left, right = edges[n : n + 2].tolist()
            start = max(windows.start, left) - left
            stop = min(windows.stop, right) - left
            if start < stop:
                yield excerpt(
                    _part(self.folder, n, len(features), right - left), features[rows], [start], [stop]
                )


class Blanked(RunSource):
    """Another source, with every feature missing in some stretches of windows."""

    def __init__(self, inner: Any, starts: np.ndarray, stops: np.ndarray) -> None:
        self.inner = inner
        self.starts = starts
        self.stops = stops
        self.shape = inner.shape
        self.chunks = inner.chunks
        self.dtype = inner.dtype
        self.packing = inner.packing

    def runs(self, rows: slice, windows: slice) -> Iterator[Runs]:
        left = windows.start
        for part in runs_in(self.inner, rows, windows):
            near = slice(
                self.stops.searchsorted(left, "right"), self.starts.searchsorted(left + part.windows)
            )
            yield blanked(
                part, *(np.clip(edges[near] - left, 0, part.windows) for edges in (self.starts, self.stops))
            )
            left += part.windows
