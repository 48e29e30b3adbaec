"""The L-BFGS direction of `search.acceleration`, compiled because small fits take it at every pass."""

import numpy as np

from twoway_dist.kernels.jit import brief
from twoway_dist.kernels.transition import add, dot


@brief
def direction(points: np.ndarray, steps: np.ndarray, scale: np.ndarray, flattest: float) -> np.ndarray:
    """From EM's `steps` at the `points`, newest last, in units where `scale` makes the information 1."""
    pairs, size = len(points) - 1, len(scale)
    moves, changes = np.empty((pairs, size)), np.empty((pairs, size))
    bends, shares, out = np.empty(pairs), np.empty(pairs), np.empty(size)
    for k in range(size):
        out[k] = steps[pairs, k] * scale[k]
    for n in range(pairs - 1, -1, -1):
        for k in range(size):
            moves[n, k] = (points[n + 1, k] - points[n, k]) * scale[k]
            changes[n, k] = (steps[n, k] - steps[n + 1, k]) * scale[k]
        length, bend = dot(moves[n], moves[n]), dot(moves[n], changes[n])
        # Where the objective curves upwards, take it as nearly flat: that lengthens the steps.
        bends[n] = max(bend, -bend, length * flattest) + 1e-300
        add(changes[n], (bends[n] - bend) / (length + 1e-300), moves[n])
        shares[n] = dot(moves[n], out) / bends[n]
        add(out, -shares[n], changes[n])
    for n in range(pairs):
        add(out, shares[n] - dot(changes[n], out) / bends[n], moves[n])
    return out
