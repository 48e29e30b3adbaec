"""Forward-backward on the shared chain, with emissions averaged over each feature's clusters.

`sources` (2, source) lists features and, for each, the row of `density.terms` to read its cells with;
`shares` weights their log densities. Tiles and marks are as in `row`, with one chain and no groups.
"""

from typing import NamedTuple

import numpy as np

from twoway_dist.kernels import single
from twoway_dist.kernels.blocks import ALONG_ONE_FEATURE, Block, Tile, by_state, gather, new_tile, vectors
from twoway_dist.kernels.densities import add_moments, fill_lanes, log_density
from twoway_dist.kernels.forms import QUADRATIC, SQUARE, TERMS, Density
from twoway_dist.kernels.jit import inner, kernel
from twoway_dist.kernels.lanes import LANES, if_nan, load, splat, store, total, transpose
from twoway_dist.kernels.recursions import Chain, exponentiate

TILE = 256  # windows at most
_STEPS = TILE // LANES


class _Room(NamedTuple):
    """Cells are read with windows across the lanes, and the chain runs with states across them."""

    tile: Tile
    terms: np.ndarray
    by_window: np.ndarray  # (state, step, lane)
    one_source: np.ndarray
    sums: np.ndarray
    removed: np.ndarray
    emission: np.ndarray  # (window, state)
    alpha: np.ndarray
    posterior: np.ndarray
    scales: np.ndarray
    square: np.ndarray


@kernel
def _new_room(density: Density) -> _Room:
    states = density.terms.shape[1]
    emission = by_state(TILE, states)
    return _Room(
        new_tile(_STEPS, density.covariates),
        vectors(states, TERMS),
        vectors(emission.shape[1], _STEPS + 1),
        vectors(states, _STEPS + 1),
        vectors(states, density.moments),
        np.zeros(LANES),
        emission,
        by_state(TILE, states),
        by_state(TILE, states),
        vectors(1, TILE)[0],
        vectors(1, LANES)[0],
    )


@inner
def _log_emissions(
    block: Block,
    density: Density,
    sources: np.ndarray,
    shares: np.ndarray,
    start: int,
    stop: int,
    room: _Room,
) -> int:
    out, cells, states = room.by_window, room.tile.y, density.terms.shape[1]
    steps = (stop - start + LANES - 1) // LANES
    for v in range(states):
        for t in range(steps):
            store(out, (v, t), 0.0)
    for n in range(len(shares)):
        if shares[n] == 0:
            continue
        terms = density.terms[sources[1, n]]
        gather(block, density.design, sources[0][n:], start, stop, ALONG_ONE_FEATURE, room.tile)
        if density.form >= SQUARE:
            fill_lanes(terms, room.terms, 0)
            log_density(density.form, density.design, room.terms, room.tile, steps, room.one_source)
        for v in range(states):
            m, a, b, c = (
                terms[v, 0],
                terms[v, 1] * shares[n],
                terms[v, 2] * shares[n],
                terms[v, 3] * shares[n],
            )
            if density.form >= SQUARE:
                for t in range(steps):
                    store(out, (v, t), load(out, (v, t)) + shares[n] * load(room.one_source, (v, t)))
            elif density.form == QUADRATIC:
                for t in range(steps):
                    d = load(cells, t) - m
                    store(out, (v, t), load(out, (v, t)) + if_nan(d, 0.0, c + d * (a + b * d)))
            else:
                for t in range(steps):
                    y = load(cells, t)
                    store(out, (v, t), load(out, (v, t)) + if_nan(y, 0.0, c + a * y))
    return steps


@kernel
def _advance(
    block: Block,
    density: Density,
    sources: np.ndarray,
    shares: np.ndarray,
    chain: Chain,
    opens: np.ndarray,
    start: int,
    stop: int,
    room: _Room,
    message: np.ndarray,
) -> float:
    steps = _log_emissions(block, density, sources, shares, start, stop, room)
    store(room.removed, 0, 0.0)
    exponentiate(room.by_window, chain.states, steps, room.removed)
    flat, origins = room.by_window.reshape(-1), room.tile.origins
    for c in range(0, len(message), LANES):
        for t in range(steps):
            for lane in range(LANES):
                origins[lane] = ((c + lane) * (_STEPS + 1) + t) * LANES
            transpose(flat, origins, 0, room.square)
            for lane in range(LANES):
                store(room.emission, (t * LANES + lane, c), load(room.square, lane))
    added = single.forward(
        chain, opens[start:], stop - start, room.emission, room.alpha, room.scales, message
    )
    return added + total(load(room.removed, 0))


@kernel
def _collect(
    block: Block,
    density: Density,
    sources: np.ndarray,
    start: int,
    stop: int,
    room: _Room,
    moments: np.ndarray,
) -> None:
    """Add every source's moments under the tile's posteriors."""
    states, width = density.terms.shape[1], room.posterior.shape[1]
    flat, origins = room.posterior.reshape(-1), room.tile.origins
    for c in range(0, width, LANES):
        for t in range((stop - start + LANES - 1) // LANES):
            for lane in range(LANES):
                origins[lane] = (t * LANES + lane) * width + c
            transpose(flat, origins, 0, room.square)
            for lane in range(min(LANES, states - c)):
                store(room.by_window, (c + lane, t), load(room.square, lane))
    for n in range(len(moments)):
        steps = gather(block, density.design, sources[0][n:], start, stop, ALONG_ONE_FEATURE, room.tile)
        _add_source(density, sources[1, n], steps, room, moments[n])


@inner
def _add_source(density: Density, row: int, steps: int, room: _Room, out: np.ndarray) -> None:
    cells, weight, states = room.tile.y, room.by_window, len(out)
    if QUADRATIC < density.form < SQUARE:
        for v in range(states):
            count = first = splat(0.0)
            for t in range(steps):
                y, w = load(cells, t), load(weight, (v, t))
                count += if_nan(y, 0.0, w)
                first += if_nan(y, 0.0, y) * w
            out[v, 0] += total(count)
            out[v, 1] += total(first)
        return
    fill_lanes(density.terms[row], room.terms, 0)
    add_moments(density.form, density.design, room.terms, room.tile, steps, weight, room.sums)
    for v in range(states):
        for d in range(density.moments):
            out[v, d] += total(load(room.sums, (v, d)))
            store(room.sums, (v, d), 0.0)


@kernel
def sweep_forward(
    block: Block,
    density: Density,
    sources: np.ndarray,
    shares: np.ndarray,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    message: np.ndarray,
) -> np.ndarray:
    """Advance `message` over a slab and return the marks. Tiles that end with a chain are skipped."""
    room, marks = _new_room(density), by_state(len(tiles) - 1, len(message))
    for n in range(len(tiles) - 1):
        for c in range(0, len(message), LANES):
            store(marks, (n, c), load(message, c))
        if not opens[tiles[n + 1]]:
            _advance(block, density, sources, shares, chain, opens, tiles[n], tiles[n + 1], room, message)
    return marks


@kernel
def sweep_backward(
    block: Block,
    density: Density,
    sources: np.ndarray,
    shares: np.ndarray,
    chain: Chain,
    opens: np.ndarray,
    tiles: np.ndarray,
    marks: np.ndarray,
    message: np.ndarray,
    first: np.ndarray,
    flows: np.ndarray,
    moments: np.ndarray,
    posterior: np.ndarray,
) -> float:
    """Take `message` back over a slab, using up `marks`, and return the slab's share of the log normaliser.

    Adds to `first`, `flows` and `moments` (source, state, moment), and fills `posterior` (window, state).
    The last two may be empty.
    """
    room, loglik = _new_room(density), 0.0
    for n in range(len(tiles) - 2, -1, -1):
        start, stop = tiles[n], tiles[n + 1]
        loglik += _advance(block, density, sources, shares, chain, opens, start, stop, room, marks[n])
        single.backward(
            chain,
            opens[start:],
            stop - start,
            room.emission,
            room.alpha,
            room.scales,
            message,
            room.posterior,
            first,
            flows,
        )
        _collect(block, density, sources, start, stop, room, moments)
        for j in range(start, min(stop, len(posterior))):
            for v in range(chain.states):
                posterior[j, v] = room.posterior[j - start, v]
    return loglik


@kernel
def log_emissions(
    block: Block, density: Density, sources: np.ndarray, shares: np.ndarray, windows: int
) -> np.ndarray:
    """A slab's averaged log emissions, as (window, state)."""
    room, out = _new_room(density), np.empty((windows, density.terms.shape[1]))
    for start in range(0, windows, TILE):
        _log_emissions(block, density, sources, shares, start, min(start + TILE, windows), room)
        for j in range(min(TILE, windows - start)):
            for v in range(out.shape[1]):
                out[start + j, v] = room.by_window[v, j // LANES, j % LANES]
    return out


@kernel
def add_moments_given(
    block: Block, density: Density, sources: np.ndarray, posterior: np.ndarray, moments: np.ndarray
) -> None:
    """Add every source's moments under a `posterior` (window, state) from elsewhere."""
    room, windows = _new_room(density), len(posterior)
    for start in range(0, windows, TILE):
        for j in range(min(TILE, windows - start)):
            for v in range(posterior.shape[1]):
                room.posterior[j, v] = posterior[start + j, v]
        _collect(block, density, sources, start, min(start + TILE, windows), room, moments)
