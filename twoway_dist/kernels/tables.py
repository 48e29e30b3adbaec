"""Between a table of (window, state), which the shared chain walks, and tiles whose lanes are windows."""

import numpy as np

from twoway_dist.kernels.jit import inner
from twoway_dist.kernels.lanes import LANES, item, put, store
from twoway_dist.kernels.recursions import exponentiate


@inner
def write(tile: np.ndarray, states: int, start: int, stop: int, removed: np.ndarray, out: np.ndarray) -> None:
    """Put a `tile` (state, step, lane) of log emissions in some rows of `out`, whose padding becomes 0.

    Unless `removed` is empty they become emissions relative to each window's largest, which it sums.
    """
    if len(removed):
        exponentiate(tile, states, (stop - start + LANES - 1) // LANES, removed)
    stride = tile.shape[1] * LANES
    for j in range(stop - start):
        for v in range(states):
            put(out, (start + j, v), item(tile, (0, 0, v * stride + j)))
        for v in range(states, out.shape[1]):
            put(out, (start + j, v), 0.0)


@inner
def read(table: np.ndarray, states: int, start: int, stop: int, tile: np.ndarray) -> None:
    """Some rows of a table as a tile, with zeros past the last."""
    stride = tile.shape[1] * LANES
    for v in range(states):
        store(tile, (v, (stop - start - 1) // LANES), 0.0)
    for j in range(stop - start):
        for v in range(states):
            put(tile, (0, 0, v * stride + j), item(table, (start + j, v)))
