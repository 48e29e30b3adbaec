"""Recursions of the one chain that all features share. The lanes are its states.

Arrays are (step, state), with the states padded by zeros to whole vectors. Messages, scaling and
`opens` are as in `recursions`.
"""

import numpy as np

from twoway_dist.kernels.elementary import LN2, exponent, unscale
from twoway_dist.kernels.jit import inner
from twoway_dist.kernels.lanes import LANES, item, load, splat, store, total
from twoway_dist.kernels.recursions import Chain


@inner
def forward(
    chain: Chain,
    opens: np.ndarray,
    steps: int,
    emission: np.ndarray,
    alpha: np.ndarray,
    scales: np.ndarray,
    message: np.ndarray,
) -> float:
    """Advance `message`, filling `alpha` and `scales`, and return the steps' log-likelihood."""
    states, matrix, width = chain.states, chain.transition, len(message)
    powers, ends = splat(0.0), 0.0
    for t in range(steps):
        predicted = chain.opening if item(opens, t) else message
        parts = splat(0.0)
        for c in range(0, width, LANES):
            value = load(predicted, c) * load(emission, (t, c))
            store(alpha, (t, c), value)
            parts += value
        mass = total(parts)
        if item(opens, t + 1):
            store(scales, t, 1.0 / mass)
            ends += np.log(mass)
            continue
        scale = unscale(mass)
        store(scales, t, scale)
        powers += exponent(mass)
        for c in range(0, width, LANES):
            even = odd = splat(0.0)
            for w in range(0, states, 2):
                even += item(alpha, (t, w)) * load(matrix, (w, c))
                odd += item(alpha, (t, w + 1)) * load(matrix, (w + 1, c))
            store(message, c, (even + odd) * scale)
    return ends + total(powers) / LANES * LN2


@inner
def backward(
    chain: Chain,
    opens: np.ndarray,
    steps: int,
    emission: np.ndarray,
    alpha: np.ndarray,
    scales: np.ndarray,
    message: np.ndarray,
    posterior: np.ndarray,
    first: np.ndarray,
    flows: np.ndarray,
) -> None:
    """As `recursions.backward`, but `posterior` is an array of its own."""
    states, matrix, width = chain.states, chain.reverse, len(message)
    for t in range(steps - 1, -1, -1):
        scale, closes = load(scales, t), item(opens, t + 1)
        for c in range(0, width, LANES):
            even, odd = splat(closes), splat(0.0)
            for w in range(0, 0 if closes else states, 2):
                even += item(message, w) * load(matrix, (w, c))
                odd += item(message, w + 1) * load(matrix, (w + 1, c))
            store(posterior, (t, c), even + odd)
        for c in range(0, width, LANES):
            beta, emitted = load(posterior, (t, c)) * scale, load(emission, (t, c))
            store(emission, (t, c), splat(0.0) if closes else load(message, c) * scale)
            store(message, c, emitted * beta)
            store(posterior, (t, c), load(alpha, (t, c)) * beta)
            if item(opens, t):
                store(first, c, load(first, c) + load(posterior, (t, c)))
    for c in range(0, width, LANES):
        for w in range(0, states, 4):
            s0, s1, s2, s3 = (
                load(flows, (w, c)),
                load(flows, (w + 1, c)),
                load(flows, (w + 2, c)),
                load(flows, (w + 3, c)),
            )
            for t in range(steps):
                ahead = load(emission, (t, c))
                s0 += item(alpha, (t, w)) * ahead
                s1 += item(alpha, (t, w + 1)) * ahead
                s2 += item(alpha, (t, w + 2)) * ahead
                s3 += item(alpha, (t, w + 3)) * ahead
            store(flows, (w, c), s0)
            store(flows, (w + 1, c), s1)
            store(flows, (w + 2, c), s2)
            store(flows, (w + 3, c), s3)
