"""Each feature's background in each sample: its cells in the sample's commonest kind of window.

Samples share a background however much of each the other states cover, which is not so of their means. A cell
is taken for background by the cells around it, and never by its own value, so the figures are not truncated.
"""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.data.places import WindowLayout
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.storage.sources import Source
from twoway_dist.likelihoods.terms import Piece, Term

_CELLS = 2**20  # that are looked at in a sample, in stretches spread evenly over it
_STRETCH = 256  # windows
_SHARE = 0.3  # of the windows, which are taken for background
_ROUNDS = 3
_MAD = 1.4826  # median absolute deviations to a standard deviation, of normal cells
_NEIGHBOURS = np.array([1, 1, 0, 1, 1]) / 4  # their weights, beside 1 for the window itself
_FARTHEST = 25.0  # a squared z-score; a taller peak says no more
# The edge lies so many times as far above the median as the 90th percentile does. That is five standard
# deviations of a normal background, and leaves out all but one in 1,250 cells of an exponential one.
_EDGE = 4.0


class Background(NamedTuple):
    """Each is (feature,) or (sample, feature), with NaN where there are no cells."""

    mean: np.ndarray
    spread: np.ndarray  # the standard deviation, or if that is 0, the whole feature's or 1
    edge: np.ndarray
    lean: np.ndarray  # how much further the 90th percentile is from the median than the 10th, as a ratio
    cells: np.ndarray  # that were taken for background


@dataclass
class _InStretches(Term):
    """The samples and the cells of every so many stretches, with that number for each sample."""

    places: WindowLayout
    periods: np.ndarray
    split = "columns"
    cost = 1.0

    def block(self, piece: Piece) -> Any:
        parts = []
        for slab in (piece[n] for n in range(len(piece))):
            for sample, span in self.places.within(slice(slab.start, slab.start + slab.windows)):
                windows = np.arange(span.start, span.stop)
                is_taken = (slab.start + windows) // _STRETCH % self.periods[sample] == 0
                parts.append((sample, slab.cells[:, windows[is_taken]]))
        return (parts,)


def background_of(cells: np.ndarray) -> Background:
    """Of one sample's cells. It begins at the features' medians, and moves to where windows are densest."""
    cells = cells[:, np.isfinite(cells).any(0)].astype(np.float64)
    cells[np.isinf(cells)] = np.nan
    if not cells.size:
        unknown = np.full(len(cells), np.nan)
        return Background(unknown, unknown, unknown, unknown, np.zeros(len(cells)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a feature with no cells
        whole_spread = np.nanstd(cells, 1, keepdims=True)
        whole_spread = np.where(whole_spread > 0, whole_spread, 1.0)
        quiet = cells
        for _ in range(_ROUNDS):
            median = np.nanmedian(quiet, 1, keepdims=True)
            width = _MAD * np.nanmedian(np.abs(quiet - median), 1, keepdims=True)
            width = np.where(width > 1e-6 * whole_spread, width, whole_spread)
            quiet = np.where(_is_quiet((cells - median) / width), cells, np.nan)
        mean = np.nanmean(quiet, 1, keepdims=True)
        spread = np.nanstd(quiet, 1, keepdims=True)
        spread = np.where(spread > 1e-6 * whole_spread, spread, whole_spread)
        low, median, high = np.nanquantile(quiet, [0.1, 0.5, 0.9], 1)
        lean = (high - median) / (median - low)
    edge = median + _EDGE * (high - median)
    return Background(mean[:, 0], spread[:, 0], edge, lean, np.isfinite(quiet).sum(1))


def _is_quiet(scores: np.ndarray) -> np.ndarray:
    """The cells whose window's other cells, and whose neighbouring windows, are nearest to a score of 0."""
    squares = np.minimum(scores**2, _FARTHEST)
    is_missing = np.isnan(squares)
    usual = np.nan_to_num(np.nanmean(squares, 1, keepdims=True))
    squares = np.where(is_missing, usual, squares)
    totals = squares.sum(0)
    around = np.convolve(np.pad(totals, len(_NEIGHBOURS) // 2, "mean"), _NEIGHBOURS, "valid")
    distances = np.where(is_missing, np.nan, totals - squares + around)
    limits = np.nanquantile(distances, _SHARE, 1, keepdims=True)
    return distances <= limits * (1 + 1e-9)  # so that rounding breaks no tie


def backgrounds_of(cells: Source, places: WindowLayout) -> Background:
    features, windows = cells.shape
    lengths = np.bincount(places.sample_of, np.diff(places.bounds))
    periods = np.ceil(lengths / max(_CELLS // features, 4 * _STRETCH)).astype(int)
    ((parts,),) = Cells([cells], np.array([0, windows])).run(_InStretches(places, periods))
    by_sample = [
        background_of(np.hstack([part for sample, part in parts if sample == n]))
        for n in range(len(places.samples))
    ]
    return Background(*map(np.array, zip(*by_sample, strict=True)))
