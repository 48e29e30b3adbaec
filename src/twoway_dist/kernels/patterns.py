"""The shared chain over binary cells, whose windows repeat a few patterns.

Emissions are worked out once for each pattern, and posteriors are summed by pattern, so a window costs
the same whatever the number of features. Tiles and marks are as in `variational`.
"""

import numpy as np

from twoway_dist.kernels import single
from twoway_dist.kernels.blocks import by_state, vectors
from twoway_dist.kernels.jit import inner, kernel
from twoway_dist.kernels.lanes import LANES, item, load, store
from twoway_dist.kernels.recursions import Chain
from twoway_dist.kernels.variational import TILE

MOST_FEATURES = 31  # at two bits each


@kernel
def number(codes: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each window's pattern and each pattern's first window; no patterns if there are over `most`."""
    size = 1 << int(np.log2(most) + 2)
    slots, firsts = np.full(size, -1, np.int32), np.empty(most, np.int64)
    ids, count = np.empty(len(codes), np.int32), 0
    for j in range(len(codes)):
        at = np.int64((np.uint64(codes[j]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)) & (size - 1)
        while slots[at] >= 0 and codes[firsts[slots[at]]] != codes[j]:
            at = (at + 1) & (size - 1)
        if slots[at] < 0:
            if count == most:
                return ids[:0], firsts[:0]
            slots[at], firsts[count] = count, j
            count += 1
        ids[j] = slots[at]
    return ids, firsts[:count]


@inner
def _look_up(table: np.ndarray, ids: np.ndarray, steps: int, emission: np.ndarray) -> None:
    for t in range(steps):
        for c in range(0, table.shape[1], LANES):
            store(emission, (t, c), load(table, (item(ids, t), c)))


@kernel
def sweep_forward(
    table: np.ndarray,
    ids: np.ndarray,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    message: np.ndarray,
) -> np.ndarray:
    """`table` is (pattern, padded state) emissions."""
    room = by_state(2 * TILE, len(message)).reshape((2, TILE, len(message)))
    scales, marks = vectors(1, TILE)[0], by_state(len(tiles) - 1, len(message))
    for n in range(len(tiles) - 1):
        start, steps = tiles[n], tiles[n + 1] - tiles[n]
        for c in range(0, len(message), LANES):
            store(marks, (n, c), load(message, c))
        if not opens[start + steps]:
            _look_up(table, ids[start:], steps, room[0])
            single.forward(chain, opens[start:], steps, room[0], room[1], scales, message)
    return marks


@kernel
def sweep_backward(
    table: np.ndarray,
    ids: np.ndarray,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    marks: np.ndarray,
    message: np.ndarray,
    first: np.ndarray,
    flows: np.ndarray,
    sums: np.ndarray,
) -> float:
    """Adds each window's posterior to its pattern's row of `sums`."""
    room = by_state(3 * TILE, len(message)).reshape((3, TILE, len(message)))
    emission, alpha, posterior, scales, loglik = room[0], room[1], room[2], vectors(1, TILE)[0], 0.0
    for n in range(len(tiles) - 2, -1, -1):
        start, steps = tiles[n], tiles[n + 1] - tiles[n]
        _look_up(table, ids[start:], steps, emission)
        loglik += single.forward(chain, opens[start:], steps, emission, alpha, scales, marks[n])
        single.backward(
            chain, opens[start:], steps, emission, alpha, scales, message, posterior, first, flows
        )
        for t in range(steps):
            for c in range(0, len(message), LANES):
                store(
                    sums,
                    (item(ids, start + t), c),
                    load(sums, (item(ids, start + t), c)) + load(posterior, (t, c)),
                )
    return loglik
