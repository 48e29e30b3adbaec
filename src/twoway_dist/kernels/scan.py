"""One look at the cells: summaries, a content hash, and ranks."""

import numpy as np

from twoway_dist.kernels.blocks import Block
from twoway_dist.kernels.jit import inner, kernel


@inner
def _scramble(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def summarise(
    block: Block, features: int, start: int, windows: int
) -> tuple[np.ndarray, np.ndarray, np.uint64]:
    """Each feature's (count, mean, squared deviations, least, greatest), which windows have data, and a hash.

    The hash is a sum over cells and their places, so it does not depend on how the array is cut.
    """
    summary, seen, digest = np.zeros((5, features)), np.zeros(windows, np.bool_), np.uint64(0)
    row = np.empty(windows)
    bits = row.view(np.uint64)
    for i in range(features):
        for j in range(windows):
            row[j] = (
                block.single[i * block.pitch + j] if len(block.single) else block.double[i * block.pitch + j]
            )
        count, mass, squares, least, greatest = 0, 0.0, 0.0, np.inf, -np.inf
        place = _scramble(np.uint64(i + 1)) + np.uint64(start)
        for j in range(windows):
            if row[j] == row[j]:
                count, mass, seen[j] = count + 1, mass + row[j], True
                least, greatest = min(least, row[j]), max(greatest, row[j])
                digest += _scramble(bits[j] ^ _scramble(place + np.uint64(j)))
        mean = mass / max(count, 1)
        for j in range(windows):
            squares += (row[j] - mean) ** 2 if row[j] == row[j] else 0.0
        summary[0, i], summary[1, i], summary[2, i], summary[3, i], summary[4, i] = (
            count,
            mean,
            squares,
            least,
            greatest,
        )
    return summary, seen, digest


@kernel
def rank_shares(values: np.ndarray, order: np.ndarray, observed: int, out: np.ndarray) -> None:
    """Set `out` to (rank - 0.5) / observed, with ties sharing their mean rank. `order` sorts NaN last."""
    low = 0
    while low < observed:
        high = low + 1
        while high < observed and values[order[high]] == values[order[low]]:
            high += 1
        for n in range(low, high):
            out[order[n]] = (low + high) / 2 / observed
        low = high
    for n in range(observed, len(order)):
        out[order[n]] = np.nan


@kernel
def coin_flips(key: np.uint64, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A fair coin for each cell, which depends on the key and the cell's place and on nothing else."""
    flips = np.empty((len(rows), stop - start), np.bool_)
    for i in range(len(rows)):
        place = _scramble(key + _scramble(np.uint64(rows[i] + 1)))
        for j in range(start, stop):
            flips[i, j - start] = _scramble(
                place + np.uint64(j) * np.uint64(0x9E3779B97F4A7C15)
            ) >> np.uint64(63)
    return flips
