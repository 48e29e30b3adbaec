"""A slab as its distinct windows, and the order in which they come.

A pattern is a sum of rows of one table. Row i is feature i's slope, which a cell that is not zero adds. Then
come the masks: each is the empty window of the features that are observed, where the others are missing for
long, as in a sample that lacks a track or under a blacklist. Last, a stray missing cell takes its feature's
zero out again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoway_dist.kernels.markov import jumps
from twoway_dist.kernels.markov.steps import NEGLIGIBLE
from twoway_dist.kernels.sparse import patterns, products
from twoway_dist.kernels.sparse.products import Entries
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.bands import Bands
from twoway_dist.likelihoods.sparse.step_sequences import StepSequence, steps_for

PADDING_LOG = -1e300  # the log density of the states that pad a band


@dataclass
class Patterns:
    start: int
    windows: int
    entries: Entries
    masks: np.ndarray  # (mask, feature): which are observed
    has_strays: bool
    order: np.ndarray  # (2, stretch): each stretch of equal windows' pattern, then its length
    bounds: np.ndarray  # of the chains, from `start`
    edges: np.ndarray  # windows that begin a step, from `start`
    flags: np.ndarray  # by stretch, as `kernels.markov.jumps` has them
    states: int  # of the models that the steps are cut for

    @cached_property
    def steps(self) -> StepSequence:
        """Decoding goes window by window, and never asks for them."""
        return steps_for(self.order, self.flags, self.count, self.states)

    @property
    def count(self) -> int:
        return len(self.entries.firsts) - 1

    @property
    def features(self) -> int:
        return self.masks.shape[1]

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.entries, self.masks, self.order, self.flags, self.steps))

    @property
    def opens(self) -> np.ndarray:
        opens = np.zeros(self.windows + 1, bool)
        opens[self.bounds] = True
        return opens

    @cached_property
    def repeats(self) -> np.ndarray:
        """The windows of each pattern."""
        return np.bincount(self.order[0], self.order[1], self.count)

    def by_window(self) -> np.ndarray:
        return np.repeat(self.order[0], self.order[1])

    def has_data(self) -> np.ndarray:
        """By window."""
        masks = self.entries.row[self.entries.firsts[:-1]] - self.features
        return np.take(self.masks.any(1), masks)[self.by_window()]

    def table(self, bands: Bands, slopes: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        """The table, from the rows that cells add and each feature's log density at zero."""
        first = len(slopes)
        strays = first + len(self.masks)
        table = bands.table(strays + self.features * self.has_strays)
        bands.put(table, slice(first), slopes)
        bands.put(table, slice(first, strays), self.masks.astype(np.float64) @ zeros, PADDING_LOG)
        if self.has_strays:
            bands.put(table, slice(strays, None), -zeros)
        return table

    def scatter(self, bands: Bands, entries: Entries, first: int, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        """The transpose of a table with that many `first` rows: from patterns' `sums` to its two parts."""
        strays = first + len(self.masks)
        table = bands.table(strays + self.features * self.has_strays)
        products.add_transposed(bands.band, entries, sums, table, NEGLIGIBLE)
        rows = bands.rows(table)
        observed = self.masks.T.astype(np.float64) @ rows[first:strays]
        return rows[:first], np.maximum(observed - rows[strays:], 0) if self.has_strays else observed

    @cached_property
    def by_value(self) -> tuple[Entries, np.ndarray, np.ndarray]:
        """The entries with a row for each distinct (feature, value) in place of slopes, and those pairs."""
        firsts, row, value = self.entries
        if not len(value):
            return self.entries, np.arange(self.features), np.ones(self.features)
        cells = row < self.features
        values, codes = np.unique(value[cells], return_inverse=True)
        pairs, at = np.unique(row[cells].astype(np.int64) * len(values) + codes, return_inverse=True)
        row = row + np.int32(len(pairs) - self.features)
        row[cells] = at
        return Entries(firsts, row, value[:0].copy()), pairs // len(values), values[pairs % len(values)]


def covering(runs: Runs, chosen: np.ndarray) -> np.ndarray:
    """How many of the chosen runs cover each window."""
    counts = np.zeros(runs.windows + 1, np.int32)
    patterns.coverage(runs, chosen, counts)
    return counts[:-1]


def is_long(runs: Runs) -> np.ndarray:
    """Which runs of missing cells would cost more cell by cell than through the masks at their two ends."""
    return runs.stop - runs.start >= max(16, runs.features // 4)


def _masks(runs: Runs, long: np.ndarray, empty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct masks that the `long` runs make, and each window's."""
    edges = np.unique(np.r_[0, runs.start[long], runs.stop[long], runs.windows])
    owners = runs.owners()[long]
    absent = np.zeros((len(edges), runs.features), np.int8)
    absent[edges.searchsorted(runs.start[long]), owners] += 1
    absent[edges.searchsorted(runs.stop[long]), owners] -= 1
    observed = absent.cumsum(0, np.int8) == 0
    observed[-1] = False  # past the last edge, so it can serve the empty windows
    keys = np.packbits(observed, axis=1)
    _, firsts, at = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True)
    by_window = np.repeat(at[:-1].astype(np.int32), np.diff(edges))
    by_window[empty] = at[-1]
    return observed[firsts], by_window


def patterns_of(runs: Runs, start: int, bounds: np.ndarray, edges: np.ndarray, states: int) -> Patterns:
    """`bounds` and `edges` count from `start`, which is the first of the runs' windows."""
    features = runs.features
    windows = runs.windows
    missing = np.isnan(runs.value)
    rows = runs.owners()  # each run's row of the table, or -1 if a mask stands for it
    masks = np.ones((1, features), bool)
    by_window = np.zeros(windows, np.int32)  # each one's mask
    empty = np.zeros(windows, bool)
    if missing.any():
        long = missing & is_long(runs)
        empty = covering(runs, missing) == features
        masks, by_window = _masks(runs, long, empty)
        rows[missing] += features + len(masks)
        rows[long] = -1
    counts = covering(runs, rows >= 0)
    counts[empty] = 0
    firsts = np.zeros(windows + 1, np.int64)
    np.cumsum(counts, out=firsts[1:])
    valued = bool(((runs.value != 1) & ~missing).any())
    cells = Entries(firsts, np.empty(firsts[-1], np.int32), np.empty(firsts[-1] * valued))
    patterns.entries_by_window(runs, rows, empty, firsts[:-1].copy(), cells)
    cuts = np.zeros(windows + 1, np.uint8)
    cuts[bounds] = jumps.OPENS
    cuts[edges] |= jumps.STARTS_STEP
    most = np.count_nonzero(counts) + len(masks) + 1  # one to spare, in which a window is tried
    size = firsts[-1] + most
    found = Entries(np.zeros(most + 1, np.int64), np.empty(size, np.int32), np.empty(size * valued))
    slots = np.full(2 << int(most).bit_length(), -1, np.int32)  # of a hash table
    order = np.empty((2, windows), np.int32)
    count, stretches = patterns.number_patterns(
        cells, by_window + np.int32(features), cuts, slots, order, found
    )
    size = found.firsts[count]
    order = order[:, :stretches].copy()
    entries = Entries(found.firsts[: count + 1].copy(), found.row[:size].copy(), found.value[:size].copy())
    has_strays = bool(entries.row.max() >= features + len(masks))
    return Patterns(
        start, windows, entries, masks, has_strays, order, bounds, edges, flags_of(order[1], cuts), states
    )


def flags_of(lengths: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The stretches' flags, from those of the windows where they begin, and of the window after."""
    at_starts = cuts[np.r_[0, np.cumsum(lengths)]]
    return at_starts[:-1] | (at_starts[1:] & jumps.OPENS) * np.uint8(jumps.CLOSES)
