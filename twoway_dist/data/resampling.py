"""A second library of the same depth, drawn from the counts of the first.

Halves of split counts are shallower than the library, so their calls come back too seldom. Here a window's
rate has a gamma prior about its neighbours' counts, and the new count is drawn given the window's own. That
blurs a sharp edge, so calls beside one come back less often than they would.
"""

from functools import partial
from itertools import product

import dask.array as da
import numpy as np
import xarray as xr
from scipy.ndimage import uniform_filter1d
from scipy.special import gammaln

from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.sources import Source
from twoway_dist.engine.storage.staging import as_source

# The priors among which the counts' likelihood chooses.
_WIDTHS = 3, 11, 31  # windows whose counts give the mean
_OVERALL_SHARES = 0.003, 0.03, 0.3  # of that mean, which come from the whole block's
_SHAPES = np.array([[0.5], [1], [2], [4], [8], [30]])
_JUDGED_WINDOWS = 2**14
_BLOCK_WINDOWS = 2**18
_BLOCK_CELLS = 2**22


def _prior_means(counts: np.ndarray, width: int, share: float) -> np.ndarray:
    neighbours = np.maximum(uniform_filter1d(counts, width) * width - counts, 0) / (width - 1)
    return (1 - share) * neighbours + share * counts.mean()


def _best_prior(counts: np.ndarray) -> tuple[int, float, float]:
    """Its width, its overall share and its shape."""
    judged = slice(None, None, 1 + len(counts) // _JUDGED_WINDOWS)
    some = counts[judged]
    gammas = (gammaln(some + _SHAPES) - gammaln(_SHAPES)).sum(1)
    logliks = {}
    for width, share in product(_WIDTHS, _OVERALL_SHARES):
        odds = _prior_means(counts, width, share)[judged] / _SHAPES
        by_shape = gammas + (some * np.log(odds) - (some + _SHAPES) * np.log1p(odds)).sum(1)
        logliks[width, share, _SHAPES[by_shape.argmax(), 0]] = by_shape.max()
    return max(logliks, key=logliks.__getitem__)


def _redrawn(source: Source, seed: int, rows: slice, span: slice) -> np.ndarray:
    cells = np.array(source[rows, span], np.float64)
    for row, values in enumerate(cells, rows.start):
        is_seen = ~np.isnan(values)
        counts = values[is_seen]
        if counts.max(initial=0) > 1:  # binary features stay
            rng = np.random.default_rng([seed, row, span.start])
            width, share, shape = _best_prior(counts)
            means = _prior_means(counts, width, share)
            values[is_seen] = rng.poisson(rng.gamma(shape + counts, means / (shape + means)))
    return cells


def resampled(data: xr.DataArray, seed: int) -> xr.DataArray:
    chunks = da.core.normalize_chunks((_BLOCK_CELLS // _BLOCK_WINDOWS, _BLOCK_WINDOWS), data.shape)
    block = partial(_redrawn, as_source(data.data), seed)
    cells = (lazily if data.chunks else at_once)(block, chunks, np.float64)
    return data.copy(deep=False, data=cells)
