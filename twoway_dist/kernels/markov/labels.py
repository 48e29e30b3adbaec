"""From posteriors to the labels that are stored."""

import numpy as np

from twoway_dist.kernels.compilation.jit import kernel

_TILE = 64  # windows, whose posteriors stay in the cache while each state's are taken


@kernel
def round_posteriors(
    posteriors: np.ndarray, scale: float, half: float, rounded: np.ndarray, states: np.ndarray
) -> None:
    """Fill `rounded` (state, window) and `states` (window) from `posteriors` (window, state).

        rounded[v, j] = posteriors[j, v] * scale + half, which a whole-number type cuts down
        states[j] = 1 + the first v with the largest posteriors[j, v]

    Slow twin: `kernel_twins.round_posteriors`.
    """
    count, windows = rounded.shape
    tops = np.empty(_TILE)
    for first in range(0, windows, _TILE):
        size = min(_TILE, windows - first)
        for j in range(size):
            tops[j] = -1.0
        for v in range(count):
            for j in range(size):
                at = np.uint64(first + j)
                share = posteriors[at, v]
                rounded[v, at] = share * scale + half
                states[at] = v + 1 if share > tops[j] else states[at]
                tops[j] = max(share, tops[j])
