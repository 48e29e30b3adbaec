"""Samples, which lie end to end along the windows, set side by side on the windows that any of them has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.engine.pieces import read_part
from twoway_dist.engine.storage.lazy_arrays import reader_of
from twoway_dist.engine.storage.sources import Source
from twoway_dist.errors import InputError


def evenly_spaced(windows: int, count: int, length: int) -> list[slice]:
    """So many stretches of that length, or all the windows if they are no more."""
    if count * length >= windows:
        return [slice(0, windows)]
    firsts = ((np.arange(count) + 0.5) * windows / count - length / 2).astype(int)
    return [slice(first, first + length) for first in firsts.tolist()]


@dataclass
class _SharedChromosome:
    name: str
    spans: dict[str, slice]  # of each sample's windows in the data
    size: int = 0
    # Only if the samples' windows differ: where each one's lie on the grid, and the grid's coordinates.
    places: dict[str, np.ndarray] = field(default_factory=dict)
    coords: dict[str, np.ndarray] = field(default_factory=dict)


class SampleGrid:
    """Its windows are numbered from 0, one chromosome after another."""

    def __init__(self, data: xr.DataArray | xr.Dataset, samples: Sequence[str]) -> None:
        self.coords = {
            name: reader_of(data[name].variable) for name in ("start", "end") if name in data.coords
        }
        by_key: dict[str, _SharedChromosome] = {}
        for sample, chrom, span in chromosome_runs(data):
            if sample is not None and sample in samples:
                shared = by_key.setdefault(chrom_key(chrom or ""), _SharedChromosome(chrom or "", {}))
                shared.spans[sample] = span
        self.chromosomes = list(by_key.values())
        for shared in self.chromosomes:
            self._align(shared)
        self.bounds = np.cumsum([0, *(shared.size for shared in self.chromosomes)])
        self.size = int(self.bounds[-1])

    def _align(self, shared: _SharedChromosome) -> None:
        first, *others = shared.spans.values()
        shared.size = first.stop - first.start
        if all(span.stop - span.start == shared.size for span in others) and all(
            np.array_equal(read(first), read(span)) for read in self.coords.values() for span in others
        ):
            return
        if len(self.coords) < 2:
            raise InputError("the samples have other windows, and no start and end by which to match them")
        starts, ends = ([read(span) for span in shared.spans.values()] for read in self.coords.values())
        start, at = np.unique(np.concatenate(starts), return_index=True)
        end = np.concatenate(ends)[at]
        shared.size = len(start)
        shared.coords = {"start": start, "end": end}
        for sample, own_start, own_end in zip(shared.spans, starts, ends, strict=True):
            places = shared.places[sample] = start.searchsorted(own_start)
            is_cut = (end[places] != own_end)[:-1] | (
                start[places[:-1] + 1] < np.minimum(own_end[:-1], own_start[1:])
            )
            if is_cut.any():
                raise InputError(
                    f"the samples have other windows at {shared.name}:{own_start[is_cut.argmax()]}; read "
                    "them all with one --window or --windows"
                )

    def _within(self, span: slice) -> Iterator[tuple[_SharedChromosome, int, int]]:
        """Each chromosome among some of the grid's windows, with the first and the stop of its own."""
        cuts = np.clip(self.bounds, span.start, span.stop)
        for n in np.flatnonzero(np.diff(cuts)):
            yield self.chromosomes[n], int(cuts[n] - self.bounds[n]), int(cuts[n + 1] - self.bounds[n])

    def chrom_numbers(self, windows: np.ndarray) -> np.ndarray:
        return self.bounds.searchsorted(windows, "right") - 1

    def coordinate(self, name: str, span: slice) -> np.ndarray:
        """The chrom, the start or the end of some windows."""
        parts = []
        for shared, first, stop in self._within(span):
            if name == "chrom":
                parts.append(np.array([shared.name], object).repeat(stop - first))
            elif shared.coords:
                parts.append(shared.coords[name][first:stop])
            else:
                origin = next(iter(shared.spans.values())).start
                parts.append(self.coords[name](slice(origin + first, origin + stop)))
        return np.concatenate(parts)

    def cells(self, source: Source, sample: str | None, span: slice) -> np.ndarray:
        """A sample's part of a source over (feature, window). Windows that it lacks are NaN."""
        out = np.full((source.shape[0], span.stop - span.start), np.nan, np.result_type(source.dtype, "f4"))
        filled = 0
        for shared, first, stop in self._within(span):
            part = out[:, filled : filled + stop - first]
            filled += stop - first
            if sample not in shared.spans:
                continue
            columns: slice | np.ndarray = slice(None)
            if shared.places:
                low, high = shared.places[sample].searchsorted([first, stop]).tolist()
                columns = shared.places[sample][low:high] - first
                first, stop = low, high
            origin = shared.spans[sample].start
            if stop > first:
                part[:, columns] = read_part(source, slice(None), origin + first, origin + stop)
        return out
