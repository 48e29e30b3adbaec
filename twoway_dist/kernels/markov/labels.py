"""From posteriors to the labels that are stored."""

import numpy as np

from twoway_dist.kernels.compilation.jit import kernel


@kernel
def round_posteriors(
    posteriors: np.ndarray, scale: float, half: float, rounded: np.ndarray, states: np.ndarray
) -> None:
    """Fill `rounded` (state, window), which comes as zeros, and `states` (window) from (window, state).

        rounded[v, j] = posteriors[j, v] * scale + half, which a whole-number type cuts down
        states[j] = 1 + the first v with the largest posteriors[j, v]

    Slow twin: `kernel_twins.round_posteriors`.
    """
    least = 0.99 * half / scale  # what is less stays zero, as nearly all do
    for j in range(len(states)):
        best = 0
        top = -1.0
        for v in range(len(rounded)):
            share = posteriors[j, v]
            if share >= least:
                rounded[v, j] = share * scale + half
            if share > top:
                top = share
                best = v
        states[j] = best + 1
