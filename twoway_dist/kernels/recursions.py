"""Forward and backward recursions of 16 independent chains, one to a lane.

Arrays are (state, step, lane), with the states padded by zeros to a multiple of four. The forward
message is the distribution predicted for the next window. The backward message is that window's
emission times its beta. Both are rescaled by powers of two, which costs no division and no log.
`opens[t]` says that step t is the first of a chain, and `opens[steps]` that the last step ends one.
"""

from typing import NamedTuple

import numpy as np

from twoway_dist.kernels import four
from twoway_dist.kernels.blocks import by_state, vectors
from twoway_dist.kernels.elementary import LN2, exp, exponent, log, unscale
from twoway_dist.kernels.jit import inner, kernel
from twoway_dist.kernels.lanes import LANES, item, load, maximum, splat, store


class Chain(NamedTuple):
    """The transition matrix, its transpose and the start of a chain, padded to whole vectors."""

    states: int
    transition: np.ndarray
    reverse: np.ndarray
    opening: np.ndarray


class Trellis(NamedTuple):
    emission: np.ndarray
    alpha: np.ndarray
    posterior: np.ndarray
    scale: np.ndarray  # (step, lane)


def as_chain(transition: np.ndarray, opening: np.ndarray) -> Chain:
    states = len(opening)
    width = -(-states // LANES) * LANES
    padded = by_state(2 * width + 1, states)
    padded[:states, :states], padded[width : width + states, :states] = transition, transition.T
    padded[-1, :states] = opening
    return Chain(states, padded[:width], padded[width:-1], padded[-1])


@kernel
def new_trellis(states: int, steps: int) -> Trellis:
    padded, steps = (states + 3) // 4 * 4, steps | 1  # an odd stride spreads the states over the cache
    return Trellis(
        vectors(padded, steps), vectors(padded, steps), vectors(padded, steps), vectors(1, steps)[0]
    )


@inner
def exponentiate(emission: np.ndarray, states: int, steps: int, loglik: np.ndarray) -> None:
    """Turn log emissions into emissions relative to each step's largest, which goes into `loglik`."""
    removed = load(loglik, 0)
    for t in range(steps):
        top = load(emission, (0, t))
        for v in range(1, states):
            top = maximum(top, load(emission, (v, t)))
        removed += top
        for v in range(states):
            store(emission, (v, t), exp(load(emission, (v, t)) - top))
    store(loglik, 0, removed)


@inner
def forward(
    chain: Chain, opens: np.ndarray, steps: int, trellis: Trellis, message: np.ndarray, loglik: np.ndarray
) -> None:
    """Advance `message` (state, lane) over the steps, filling alpha and adding to `loglik` (lane)."""
    states, matrix, emission, alpha = chain.states, chain.transition, trellis.emission, trellis.alpha
    if states <= 4:
        four.forward(matrix, chain.opening, opens, steps, emission, alpha, trellis.scale, message, loglik)
        return
    powers, ends = splat(0.0), splat(0.0)
    for t in range(steps):
        if item(opens, t):
            for v in range(states):
                store(message, v, chain.opening[v])
        mass = splat(0.0)
        for v in range(states):
            value = load(message, v) * load(emission, (v, t))
            store(alpha, (v, t), value)
            mass += value
        if item(opens, t + 1):
            store(trellis.scale, t, 1.0 / mass)
            ends += log(mass)
            continue
        scale = unscale(mass)
        store(trellis.scale, t, scale)
        powers += exponent(mass)
        for v in range(0, states, 4):
            s0 = s1 = s2 = s3 = splat(0.0)
            for w in range(states):
                value = load(alpha, (w, t))
                s0 += value * item(matrix, (w, v))
                s1 += value * item(matrix, (w, v + 1))
                s2 += value * item(matrix, (w, v + 2))
                s3 += value * item(matrix, (w, v + 3))
            store(message, v, s0 * scale)
            store(message, v + 1, s1 * scale)
            store(message, v + 2, s2 * scale)
            store(message, v + 3, s3 * scale)
    store(loglik, 0, load(loglik, 0) + ends + powers * LN2)


@inner
def backward(
    chain: Chain,
    opens: np.ndarray,
    steps: int,
    trellis: Trellis,
    message: np.ndarray,
    first: np.ndarray,
    flows: np.ndarray,
) -> None:
    """Take `message` back over the steps that `forward` filled, and set their posteriors.

    Adds the posteriors of chains' first windows to `first` (state, lane), and the expected transitions,
    divided by their probabilities, to `flows` (state, next state, lane). Overwrites the emissions.
    """
    states, matrix, alpha, posterior = chain.states, chain.reverse, trellis.alpha, trellis.posterior
    ahead = trellis.emission  # each step's emission is needed once, then its place holds the incoming message
    if states <= 4:
        four.backward(matrix, opens, steps, ahead, alpha, trellis.scale, posterior, message, first)
        _add_flows(alpha, ahead, states, 0, steps, flows)
        return
    for t in range(steps - 1, -1, -1):
        scale = load(trellis.scale, t)
        if item(opens, t + 1):
            for v in range(states):
                store(posterior, (v, t), 1.0)
                store(message, v, 0.0)
        else:
            for v in range(0, states, 4):
                s0 = s1 = s2 = s3 = splat(0.0)
                for w in range(states):
                    value = load(message, w)
                    s0 += value * item(matrix, (w, v))
                    s1 += value * item(matrix, (w, v + 1))
                    s2 += value * item(matrix, (w, v + 2))
                    s3 += value * item(matrix, (w, v + 3))
                store(posterior, (v, t), s0)
                store(posterior, (v + 1, t), s1)
                store(posterior, (v + 2, t), s2)
                store(posterior, (v + 3, t), s3)
        for v in range(states):
            beta, emitted = load(posterior, (v, t)) * scale, load(ahead, (v, t))
            store(ahead, (v, t), load(message, v) * scale)
            store(message, v, emitted * beta)
            store(posterior, (v, t), load(alpha, (v, t)) * beta)
        if item(opens, t):
            for v in range(states):
                store(first, v, load(first, v) + load(posterior, (v, t)))
        if t % 8 == 0:  # while these steps are still in the first-level cache
            _add_flows(alpha, ahead, states, t, min(t + 8, steps), flows)


@inner
def _add_flows(
    alpha: np.ndarray, ahead: np.ndarray, states: int, start: int, stop: int, flows: np.ndarray
) -> None:
    for w in range(states):
        for v in range(0, states, 4):
            s0, s1 = load(flows, (w, v)), load(flows, (w, v + 1))
            s2, s3 = load(flows, (w, v + 2)), load(flows, (w, v + 3))
            for t in range(start, stop):
                value = load(alpha, (w, t))
                s0 += value * load(ahead, (v, t))
                s1 += value * load(ahead, (v + 1, t))
                s2 += value * load(ahead, (v + 2, t))
                s3 += value * load(ahead, (v + 3, t))
            store(flows, (w, v), s0)
            store(flows, (w, v + 1), s1)
            store(flows, (w, v + 2), s2)
            store(flows, (w, v + 3), s3)
