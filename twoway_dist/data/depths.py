"""Each feature's depth within each sample, as an offset: the mean of its counts, or of its background's."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.backgrounds import backgrounds_of
from twoway_dist.data.places import WindowLayout
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.storage.sources import Source
from twoway_dist.likelihoods.terms import Piece, Slab, Term
from twoway_dist.options import BACKGROUND
from twoway_dist.variables import described


@dataclass
class _SampleTotals(Term):
    """(2, sample, feature): the counts and the observed cells."""

    places: WindowLayout
    split = "columns"
    cost = 2.0

    def _of(self, slab: Slab) -> tuple[np.ndarray]:
        totals = np.zeros((2, len(self.places.samples), len(slab.cells)))
        for sample, span in self.places.within(slice(slab.start, slab.start + slab.windows)):
            cells = slab.cells[:, span]
            seen = np.isfinite(cells)
            totals[:, sample] += np.sum(cells, 1, np.float64, where=seen), np.count_nonzero(seen, 1)
        return (totals,)

    def block(self, piece: Piece) -> Any:
        return reduce(self.merge, (self._of(piece[n]) for n in range(len(piece))))


class _BySample:
    """A source with one number for each sample and feature."""

    def __init__(self, table: np.ndarray, places: WindowLayout) -> None:
        self.table = table
        self.places = places
        self.dtype = table.dtype
        self.shape = table.shape[1], int(places.bounds[-1])

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        start, stop, _ = key[1].indices(self.shape[1])
        lengths = np.diff(np.clip(self.places.bounds, start, stop))
        return np.repeat(
            self.table[self.places.sample_of[lengths > 0], key[0]].T, lengths[lengths > 0], axis=1
        )


def depths_of(
    cells: Source, features: np.ndarray, places: WindowLayout, rows: np.ndarray, kind: str
) -> xr.DataArray:
    """(sample, feature), with 1 outside `rows`. A feature with no counts in a sample gets half of one."""
    if kind == BACKGROUND:
        found = backgrounds_of(cells, places)
        counts = found.cells
        totals = np.nan_to_num(found.mean) * counts
    else:
        (((totals, counts),),) = Cells([cells], np.array([0, cells.shape[1]])).run(_SampleTotals(places))
    depths = np.where(rows, np.maximum(totals, 0.5) / np.maximum(counts, 1), 1.0)
    coords = {"depth_sample": np.array(places.samples, object), "feature": features}
    return xr.DataArray(described("depth", depths), coords)


def with_kept(depths: xr.DataArray, model: xr.Dataset) -> tuple[xr.DataArray, bool]:
    """With the model's depths for the samples and features that it knows, and whether it knows them all."""
    in_model, wanted = ({dim: x[dim].values.astype(str) for dim in depths.dims} for x in (model, depths))
    kept = model["depth"].assign_coords(in_model).reindex(wanted).transpose(*depths.dims).values
    return depths.copy(data=np.where(np.isnan(kept), depths, kept)), not np.isnan(kept).any()


def as_offset(depths: xr.DataArray, places: WindowLayout) -> Source:
    logs = np.log(depths.values)
    return np.ascontiguousarray(logs.T) if len(logs) == 1 else _BySample(logs, places)
