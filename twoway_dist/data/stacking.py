"""A group's replicates as further features on one run of windows, so that they share a path of states."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.data.alignment import PLACE
from twoway_dist.data.chains import find_chains
from twoway_dist.data.groups import Groups
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.sample_grid import SampleGrid
from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage.chunks import chunk_shape
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.sources import Source
from twoway_dist.engine.storage.staging import as_source
from twoway_dist.variables import described

_BLOCK_CELLS = 2**22


class StackedReplicates:
    """The groups lie end to end, as samples do. One with fewer replicates has missing cells for the rest."""

    def __init__(self, prepared: PreparedData, groups: Groups) -> None:
        data = prepared.data
        self.groups = groups
        self.gaps = prepared.gaps
        self.grid = SampleGrid(data, [sample for samples in groups.values() for sample in samples])
        self.most = max(map(len, groups.values()))
        self.rows = np.tile(np.arange(len(data)), self.most)  # each row's feature
        self.is_lazy = data.chunks is not None
        windows = len(groups) * self.grid.size
        width = chunk_shape(len(self.rows), windows)[1]
        width *= max(1, _BLOCK_CELLS // (width * len(self.rows)))
        self.chunks = da.core.normalize_chunks((width,), (windows,))
        self.kinds = {name: _kind(data[name]) for name in PLACE if name in data.coords}

    def coords(self) -> dict[Any, xr.Variable]:
        return {
            name: described(name, self._array(partial(self._coordinate, name), self.chunks, kind))
            for name, kind in self.kinds.items()
        }

    def _array(self, block: Callable[..., np.ndarray], chunks: Any, dtype: Any) -> Any:
        return (lazily if self.is_lazy else at_once)(block, chunks, dtype)

    def _by_group(self, span: slice) -> Iterator[tuple[str, slice]]:
        for n, group in enumerate(self.groups):
            first, stop = np.clip(np.array([span.start, span.stop]) - n * self.grid.size, 0, self.grid.size)
            if stop > first:
                yield group, slice(int(first), int(stop))

    def _coordinate(self, name: str, span: slice) -> np.ndarray:
        parts = []
        for group, part in self._by_group(span):
            if name == "sample":
                parts.append(np.array([group], object).repeat(part.stop - part.start))
            else:
                parts.append(self.grid.coordinate(name, part))
        return np.concatenate(parts)

    def _cells(self, source: Source, _: slice, span: slice) -> np.ndarray:
        parts = []
        features = len(self.rows) // self.most
        for group, part in self._by_group(span):
            samples = [*self.groups[group], *[None] * self.most][: self.most]
            blocks = [self.grid.cells(source, sample, part) for sample in samples]
            parts.append(np.vstack([np.broadcast_to(x, (features, x.shape[1])) for x in blocks]))
        return np.hstack(parts)

    def _stacked(self, source: Source, is_regressor: bool) -> Source:
        if is_regressor and source.shape[1] == 1:
            values = source[:, :]
            return values[self.rows] if len(values) > 1 else values
        chunks = (len(self.rows),), *self.chunks
        return as_source(
            self._array(partial(self._cells, source), chunks, np.result_type(source.dtype, "f4"))
        )

    def problem(self, of_samples: Problem) -> Problem:
        sources = [self._stacked(source, n > 0) for n, source in enumerate(of_samples.cells.sources)]
        bounds = find_chains(xr.Dataset(coords=self.coords()), self.gaps)
        return of_samples.part(sources, bounds, self.rows)


def _kind(coord: xr.DataArray) -> Any:
    return coord.dtype if coord.name in ("start", "end") else object
