"""The row term: each (feature, cluster) pair is a chain of its own, and takes one lane.

Pairs go 16 to a group, and what is carried or summed is (group, ..., lane). `tiles` holds the bounds
of the tiles, and `marks` (group, tile, state, lane) the forward message on entering each.
"""

import numpy as np

from twoway_dist.kernels.blocks import FEATURES_BY_WINDOW, Block, Tile, gather, new_tile, vectors
from twoway_dist.kernels.cells import BINARY, QUADRATIC, Density, add_moments, log_density, spread_by_lane
from twoway_dist.kernels.elementary import exp
from twoway_dist.kernels.jit import inner, kernel
from twoway_dist.kernels.lanes import LANES, if_less, if_nan, load, minimum, splat, store, total
from twoway_dist.kernels.recursions import Chain, Trellis, backward, exponentiate, forward, new_trellis

_STEPS = 32  # of a forward-only tile, which stays in the first-level cache


@inner
def _emit_unscaled(terms: np.ndarray, tile: Tile, steps: int, emission: np.ndarray) -> bool:
    """Gaussian emissions need no rescaling, unless a cell is far from every mean. Returns whether none is."""
    least, b = splat(1.0), load(terms, (0, 2))
    for t in range(steps):
        y, mass = load(tile.y, t), splat(0.0)
        for v in range(len(terms)):
            d = y - load(terms, (v, 0))
            value = if_nan(y, 1.0, exp(b * d * d))
            store(emission, (v, t), value)
            mass += value
        least = minimum(least, mass)
    return total(if_less(least, 1e-30, 1.0, 0.0)) == 0


@inner
def _emit(form: int, terms: np.ndarray, tile: Tile, steps: int, trellis: Trellis, loglik: np.ndarray) -> None:
    if form == QUADRATIC and _emit_unscaled(terms, tile, steps, trellis.emission):
        return
    if form != BINARY:
        log_density(form, terms, tile, steps, trellis.emission)
        exponentiate(trellis.emission, len(terms), steps, loglik)
        return
    for v in range(len(terms)):
        one, zero = load(terms, (v, 0)), load(terms, (v, 2))
        for t in range(steps):
            y = load(tile.y, t)
            store(trellis.emission, (v, t), if_nan(y, 1.0, if_less(y, 0.5, zero, one)))


@inner
def _assign(source: np.ndarray, target: np.ndarray, states: int) -> None:
    for v in range(states):
        store(target, v, load(source, v))


@kernel
def sweep_forward(
    block: Block,
    density: Density,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    pairs: np.ndarray,
    message: np.ndarray,
    loglik: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Advance `message` over a slab, adding to `loglik`. `pairs` is (2, pair): features, then clusters.

    With room in `marks` this prepares `sweep_backward`, and so skips the tiles that end with a chain.
    """
    states = chain.states
    tile, trellis = new_tile(_STEPS, len(density.coefficients)), new_trellis(states, _STEPS)
    terms = vectors(states, 4)
    for g in range(len(message)):
        rows = pairs[0][g * LANES : (g + 1) * LANES]
        spread_by_lane(density.terms, pairs[1][g * LANES : (g + 1) * LANES], terms)
        for n in range(len(tiles) - 1):
            if marks.size:
                _assign(message[g], marks[g, n], states)
                if opens[tiles[n + 1]]:
                    continue
            for start in range(tiles[n], tiles[n + 1], _STEPS):
                stop = min(start + _STEPS, tiles[n + 1])
                steps = gather(block, density.coefficients, rows, start, stop, FEATURES_BY_WINDOW, tile)
                _emit(density.form, terms, tile, steps, trellis, loglik[g])
                forward(chain, opens[start:], steps, trellis, message[g], loglik[g])


@kernel
def sweep_backward(
    block: Block,
    density: Density,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    pairs: np.ndarray,
    marks: np.ndarray,
    message: np.ndarray,
    loglik: np.ndarray,
    first: np.ndarray,
    flows: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Take `message` back over a slab, recomputing each tile from its mark, and add to the four sums."""
    states, longest = chain.states, 0
    for n in range(len(tiles) - 1):
        longest = max(longest, tiles[n + 1] - tiles[n])
    tile, trellis = new_tile(longest, len(density.coefficients)), new_trellis(states, longest)
    terms, ahead = vectors(states, 4), vectors(1, states + 3)[0]
    for g in range(len(message)):
        rows = pairs[0][g * LANES : (g + 1) * LANES]
        spread_by_lane(density.terms, pairs[1][g * LANES : (g + 1) * LANES], terms)
        for n in range(len(tiles) - 2, -1, -1):
            start = tiles[n]
            steps = gather(block, density.coefficients, rows, start, tiles[n + 1], FEATURES_BY_WINDOW, tile)
            _emit(density.form, terms, tile, steps, trellis, loglik[g])
            _assign(marks[g, n], ahead, states)
            forward(chain, opens[start:], steps, trellis, ahead, loglik[g])
            backward(chain, opens[start:], steps, trellis, message[g], first[g], flows[g])
            add_moments(density.form, terms, tile, steps, trellis.posterior, moments[g])
