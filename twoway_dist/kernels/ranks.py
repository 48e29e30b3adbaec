"""Ranks and their normal scores. A rank is doubled, less one, so that a tie's mean is a whole number."""

import numpy as np

from twoway_dist.kernels.jit import kernel

TAIL, STRIDE = 2**15, 64  # doubled ranks at each end whose scores are given; and the spacing of those between


@kernel
def keyed(values: np.ndarray) -> np.ndarray:
    """Whole numbers that sort as float32 `values` do, NaN last, with each one's place in its low half."""
    keys, bits = np.empty(len(values), np.uint64), values.view(np.uint32)
    for n in range(len(values)):
        own = np.uint32(~bits[n] if bits[n] >> 31 else bits[n] | 0x80000000)
        keys[n] = np.uint64(own if values[n] == values[n] else np.uint32(0xFFFFFFFF)) << np.uint64(
            32
        ) | np.uint64(n)
    return keys


@kernel
def unkeyed(keys: np.ndarray) -> np.ndarray:
    """The values. `keys` are left with the places alone."""
    bits = np.empty(len(keys), np.uint32)
    for n in range(len(keys)):
        own = np.uint32(keys[n] >> np.uint64(32))
        bits[n], keys[n] = own & 0x7FFFFFFF if own >> 31 else ~own, keys[n] & np.uint64(0xFFFFFFFF)
    return bits.view(np.float32)


@kernel
def add_ranks(values: np.ndarray, others: np.ndarray, ranks: np.ndarray) -> None:
    """Add to each value's rank the `others` below it twice, and those equal to it once. Both are sorted."""
    n = at = np.uint64(0)
    one, count, most = np.uint64(1), np.uint64(len(values)), np.uint64(len(others))
    while n < count:
        while at < most and others[at] < values[n]:
            at += one
        low, value = at, values[n]
        while at < most and others[at] == value:
            at += one
        while n < count and values[n] == value:
            ranks[n] += low + at
            n += one


@kernel
def scatter_scores(
    ranks: np.ndarray, count: int, tail: np.ndarray, knots: np.ndarray, order: np.ndarray, out: np.ndarray
) -> None:
    """Put the normal quantile of each rank / (2 count) in its place.

    `tail` has the lowest ranks' quantiles. `knots` has those of every STRIDE-th rank of the lower half, and
    their slopes in the rank, from which a Taylor series is exact to rounding.
    """
    for n in range(len(ranks)):
        rank = min(np.int64(ranks[n]), 2 * count - np.int64(ranks[n]))
        if rank < len(tail):
            score = tail[rank]
        else:
            near = (rank + STRIDE // 2) // STRIDE
            x, s = knots[near, 0], knots[near, 1] * (rank - near * STRIDE)
            score = x + s * (1 + s * (x / 2 + s * ((1 + 2 * x * x) / 6 + s * x * (7 + 6 * x * x) / 24)))
        out[order[n]] = score if ranks[n] < count else 0.0 - score * (ranks[n] > count)
