"""One axis of positions for all the samples, and the windows that lie under each pixel of it.

templates/places.js does the same in the browser.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.analysis.segments import is_genomic
from twoway_dist.data.chains import chromosome_runs, coordinate_turns
from twoway_dist.engine.storage.lazy_arrays import differs, values_at

_MOST_STRETCHES = 2**19  # beyond which windows between some that are kept are taken to be evenly spaced
_ROUNDING = 1e-6  # of a step


class Stretches(NamedTuple):
    """A chromosome's windows, as stretches in which they have one width and follow at one step."""

    count: np.ndarray  # type: ignore[assignment]
    start: np.ndarray
    step: np.ndarray
    width: np.ndarray

    @property
    def end(self) -> float:
        return float((self.start + (self.count - 1) * self.step + self.width).max())

    def _below(self, edges: np.ndarray, places: np.ndarray, margin: float) -> np.ndarray:
        """How many windows have an edge below each place. `edges` are those of the stretches' first."""
        at = np.maximum(edges.searchsorted(places, "right") - 1, 0)
        within = np.ceil((places - edges[at]) / self.step[at] + margin).clip(0, self.count[at])
        return (self.count.cumsum() - self.count)[at] + within.astype(np.int64)

    def overlapping(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first window that overlaps each interval, and the one after the last."""
        ends = np.maximum.accumulate(self.start + self.width)
        return self._below(ends, low, _ROUNDING), self._below(self.start, high, -_ROUNDING)

    def drawn(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """As `overlapping`, but a pixel on the edge between two wider windows shows the one at its middle."""
        first, stop = self.overlapping(low, high)
        middle = self.overlapping((low + high) / 2, (low + high) / 2 + 1e-3 * self.width[0])
        is_edge = (stop - first == 2) & (high - low < self.width[0]) & (middle[1] > middle[0])
        return np.where(is_edge, middle, (first, stop))


def _stretches(data: xr.DataArray | xr.Dataset, bounds: np.ndarray) -> tuple[np.ndarray, bool]:
    """The first window, start, step and width of every stretch, and whether all were kept."""
    total = data.sizes["window"]
    parts = []
    is_exact = True
    for windows, coords in coordinate_turns(data):
        start = coords["start"].astype(float)
        width = np.maximum(coords["end"] - start, 1)
        is_last = np.isin(windows + 1, bounds)
        step = np.where(is_last, width, np.r_[np.diff(start) / np.diff(windows), 1])
        is_edge = np.isin(windows, bounds) | is_last
        opens = np.flatnonzero(np.r_[True, differs(step) | differs(width)] | is_edge)
        room = _MOST_STRETCHES * (windows[-1] + 1 - windows[0]) / total
        if len(opens) > room + is_edge.sum() + 2:
            is_exact = False
            opens = np.union1d(
                opens[:: int(len(opens) / room) + 1], np.r_[np.flatnonzero(is_edge), len(start) - 1]
            )
            even = np.r_[np.diff(start[opens]) / np.diff(windows[opens]), 1]
            step[opens] = width[opens] = np.where(is_last[opens], width[opens], even)
        if windows[-1] + 1 < total:  # the next block begins with this window
            opens = opens[opens < len(windows) - 1]
        parts.append([windows[opens], start[opens], step[opens], width[opens]])
    return np.hstack(parts), is_exact


class Run(NamedTuple):
    """One sample's chromosome."""

    windows: slice
    stretches: Stretches


@dataclass
class GenomeAxis:
    """The chromosomes lie end to end. Off a genome, a position is a window's number in its chain."""

    data: xr.DataArray | xr.Dataset
    samples: list[str]  # [""] if there are none
    chroms: list[str]
    runs: dict[tuple[int, int], Run]  # by sample and chromosome
    is_exact: bool

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset) -> "GenomeAxis":
        listed = chromosome_runs(data)
        bounds = np.array([0, *(span.stop for *_, span in listed)])
        ones = np.ones(len(listed))
        table, is_exact = (
            _stretches(data, bounds)
            if is_genomic(data)
            else (np.array([bounds[:-1], 0 * ones, ones, ones]), True)
        )
        counts = np.diff(table[0], append=bounds[-1]).astype(np.int64)
        cuts = table[0].searchsorted(bounds)
        samples: dict[str, int] = {}
        chroms: dict[str, int] = {}
        runs = {}
        for (sample, chrom, span), first, stop in zip(listed, cuts, cuts[1:], strict=False):
            key = samples.setdefault(sample or "", len(samples)), chroms.setdefault(chrom or "", len(chroms))
            runs[key] = Run(span, Stretches(counts[first:stop], *table[1:, first:stop]))
        return cls(data, list(samples), list(chroms), runs, is_exact)

    @cached_property
    def extents(self) -> np.ndarray:
        """(chromosome, 2): the first position that any sample has, and the end of the last."""
        extents = np.tile([np.inf, -np.inf], (len(self.chroms), 1))
        for (_, chrom), (_, stretches) in self.runs.items():
            low, high = extents[chrom]
            extents[chrom] = min(low, stretches.start[0]), max(high, stretches.end)
        return extents

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each chromosome begins along the axis, and where the last ends."""
        return np.r_[0, np.diff(self.extents)[:, 0].cumsum()]

    def pixels(self, most: int) -> int:
        """One for each window, if they are on one grid and so few."""
        fine = self.offsets[-1] / next(iter(self.runs.values())).stretches.step[0]
        is_even = all(np.ptp([run.stretches.step, run.stretches.width]) == 0 for run in self.runs.values())
        return (
            int(fine)
            if is_even and fine % 1 == 0 and self.data.sizes["window"] / len(self.samples) <= fine <= most
            else most
        )

    def windows_under(self, pixels: int) -> np.ndarray:
        """(2, sample, pixel): the first window under a pixel, and the one after the last."""
        edges = np.linspace(0, self.offsets[-1], pixels + 1)
        chrom_of = self.offsets.searchsorted((edges[:-1] + edges[1:]) / 2, "right") - 1
        found = np.zeros((2, len(self.samples), pixels), np.int64)
        for chrom in np.unique(chrom_of):
            at = np.flatnonzero(chrom_of == chrom)
            shift = self.extents[chrom, 0] - self.offsets[chrom]
            for sample in range(len(self.samples)):
                if run := self.runs.get((sample, chrom)):
                    within = run.stretches.drawn(edges[at] + shift, edges[at + 1] + shift)
                    found[:, sample, at] = run.windows.start + within
        found[1] = found.max(0)
        return found

    def window_names(self, windows: np.ndarray) -> list[str] | None:
        """Off a genome, their own labels, such as years; None if they have none."""
        name = next((coord for coord in ("window", "start") if coord in self.data.coords), None)
        if name is None or is_genomic(self.data):
            return None
        return values_at(self.data[name].variable, windows).astype(str).tolist()

    def ticks(self, characters: int) -> tuple[list[tuple[float, str]], str]:
        """Labels at their shares of the way along an axis of about so many characters, and its title."""
        length = self.offsets[-1]
        if len(self.chroms) > 1:
            names = [name.removeprefix("chr") if len(self.chroms) > 8 else name for name in self.chroms]
            ticks = []
            reached = 0.0
            for middle, name in zip((self.offsets[:-1] + self.offsets[1:]) / 2 / length, names, strict=True):
                half = (len(name) + 0.6) / 2 / characters
                if middle - half >= reached and middle + half <= 1 + 1 / characters:
                    ticks.append((middle, name))
                    reached = middle + half
            return ticks, "chromosome" if is_genomic(self.data) else "chain"
        low, high = self.extents[0]
        most = max(characters // 14, 2)
        if is_genomic(self.data):
            unit, name = (1e6, "Mb") if high - low >= 1e5 and high >= 1e6 else (1e3, "kb")
            places = round_numbers(low, high, most, 1)
            return [((x - low) / length, f"{x / unit:,.10g}") for x in places], f"{self.chroms[0]} ({name})"
        run = max(self.runs.values(), key=lambda run: run.stretches.end)
        places = round_numbers(0, high - 1, most, 1).astype(np.int64)
        names = self.window_names(run.windows.start + places) or [f"{x:,}" for x in places]
        return list(zip((places + 0.5) / length, names, strict=True)), "window"


def round_numbers(low: float, high: float, most: int, least_step: float) -> np.ndarray:
    """At most about so many in that range, at a step of 1, 2 or 5 times a power of ten."""
    rough = max((high - low) / most, least_step, 1e-300)
    step = next(step for step in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if step >= rough)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
