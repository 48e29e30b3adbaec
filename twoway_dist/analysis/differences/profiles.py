"""Two groups' cells side by side, a piece of the genome at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twoway_dist.data.groups import Groups
from twoway_dist.data.sample_grid import SampleGrid, evenly_spaced
from twoway_dist.engine.storage.sources import Source

_PIECE_CELLS = 2**22
_PIECE_WINDOWS = 2**12, 2**18  # the least and the most
_STRETCH_WINDOWS = 2**13
_SAMPLED_CELLS = 2**24  # from which depths and noise are learnt
_LEAST_STRETCHES = 8


@dataclass
class Profile:
    cells: np.ndarray  # (feature, sample, window)
    start: np.ndarray
    end: np.ndarray
    opens: np.ndarray  # (window + 1): whether a window does not touch the one before


class Profiles:
    def __init__(self, grid: SampleGrid, groups: Groups, source: Source) -> None:
        self.grid = grid
        self.source = source
        self.samples = [sample for samples in groups.values() for sample in samples]
        self.is_second = np.repeat([False, True], [len(samples) for samples in groups.values()])
        self.height = source.shape[0] * len(self.samples)

    def pieces(self) -> Iterator[slice]:
        width = int(np.clip(_PIECE_CELLS // self.height, *_PIECE_WINDOWS))
        for first in range(0, self.grid.size, width):
            yield slice(first, min(first + width, self.grid.size))

    def cells(self, source: Source, span: slice) -> np.ndarray:
        return np.stack([self.grid.cells(source, sample, span) for sample in self.samples], 1)

    def read(self, span: slice) -> Profile:
        start = self.grid.coordinate("start", span)
        end = self.grid.coordinate("end", span)
        chroms = self.grid.chrom_numbers(np.arange(span.start, span.stop))
        opens = np.r_[True, (start[1:] > end[:-1]) | (chroms[1:] != chroms[:-1]), True]
        return Profile(self.cells(self.source, span), start, end, opens)

    def stretches(self) -> list[slice]:
        """All the windows, or evenly spaced stretches of them."""
        count = max(_SAMPLED_CELLS // (self.height * _STRETCH_WINDOWS), _LEAST_STRETCHES)
        return evenly_spaced(self.grid.size, count, _STRETCH_WINDOWS)

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells and the `opens` of the stretches."""
        parts = [self.read(span) for span in self.stretches()]
        opens = np.concatenate([*(part.opens[:-1] for part in parts), [True]])
        return np.concatenate([part.cells for part in parts], -1), opens
