"""The L-BFGS step of `search.acceleration`, compiled because small fits take it at every pass."""

import numpy as np

from twoway_dist.kernels.jit import brief
from twoway_dist.kernels.transition import add, dot


@brief
def _direction(points: np.ndarray, steps: np.ndarray, scale: np.ndarray, flattest: float) -> np.ndarray:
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


@brief
def leap(points: np.ndarray, steps: np.ndarray, metric: np.ndarray, reach: float) -> tuple[np.ndarray, float]:
    """The next point, at most `reach` EM steps away and empty if there is none, and the next reach."""
    scale, plain = np.sqrt(metric), 0.0
    out = _direction(points, steps, scale, 0.25 / reach)
    length = np.sqrt(dot(out, out))
    if not 0 < length < np.inf:
        return np.empty(0), reach
    for k in range(len(out)):
        plain += metric[k] * steps[-1, k] ** 2
    share = min(1.0, reach * np.sqrt(plain) / length)
    for k in range(len(out)):
        out[k] = points[-1, k] + (out[k] * share / scale[k] if metric[k] > 1e-6 else steps[-1, k])
    return out, 2 * reach if share < 1 else reach
