"""The shared chain's emissions and moments in any form, a cell and a state at a time.

`pairs` (2, pair) lists features i and, for each, the cluster u whose terms its cells are read with. The
lanes are windows.
"""

import numpy as np

from twoway_dist.kernels.compilation.jit import inner, kernel
from twoway_dist.kernels.emissions import tables
from twoway_dist.kernels.emissions.blocks import ALONG_ONE_FEATURE, Block, gather, new_tile, vectors
from twoway_dist.kernels.emissions.cellwise import add_derivatives
from twoway_dist.kernels.emissions.densities import add_moments, fill_lanes, log_density
from twoway_dist.kernels.emissions.forms import TERMS, Density
from twoway_dist.kernels.simd.lanes import LANES, load, store, total

_STEPS = 16  # to a tile: 256 windows, or 2 kB for each state, which the cache holds


@kernel
def emissions(
    block: Block, density: Density, pairs: np.ndarray, shares: np.ndarray, is_log: bool, out: np.ndarray
) -> float:
    """Fill `out` (window, state) with the emissions, from the pairs' `shares` (pair).

        log e[j, v] = sum_n shares[n] log p(y[i_n, j] | u_n, v)

    If `is_log`, `out` gets log e and the result is 0. Otherwise each row is e over its largest entry, and the
    result is the sum of the logs of those largest.

    Slow twin: `twins.log_densities`.
    """
    states = density.terms.shape[1]
    removed = np.zeros(0 if is_log else LANES)
    tile = new_tile(_STEPS, density.covariates)
    terms = vectors(states, TERMS)
    sums = vectors(states, _STEPS + 1)
    logs = vectors(states, _STEPS + 1)
    for start in range(0, len(out), _STEPS * LANES):
        stop = min(start + _STEPS * LANES, len(out))
        for v in range(states):
            for t in range(_STEPS):
                store(sums, (v, t), 0.0)
        for n in range(len(shares)):
            if shares[n] == 0:
                continue
            steps = gather(block, density.design, pairs[0][n:], start, stop, ALONG_ONE_FEATURE, tile)
            fill_lanes(density.terms[pairs[1, n]], terms, 0)
            log_density(density.form, density.design, terms, tile, steps, logs)
            for v in range(states):
                for t in range(steps):
                    store(sums, (v, t), load(sums, (v, t)) + shares[n] * load(logs, (v, t)))
        tables.write(sums, states, start, stop, removed, out)
    return removed.sum()


@kernel
def log_densities(block: Block, density: Density, pairs: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (pair, window, state) with each pair's own log densities.

        out[n, j, v] = log p(y[i_n, j] | u_n, v)

    Slow twin: `twins.log_densities`.
    """
    share = np.ones(1)
    for n in range(len(out)):
        emissions(block, density, pairs[:, n : n + 1].copy(), share, True, out[n])


@inner
def _states_with_weight(weights: np.ndarray, steps: int) -> tuple[int, int]:
    """The least span of states outside which a tile's `weights` (state, step, lane) are all 0."""
    low = len(weights)
    high = 0
    for v in range(len(weights)):
        for t in range(steps):
            if total(load(weights, (v, t))) != 0:
                low = min(low, v)
                high = v + 1
    return min(low, high), high


@kernel
def add_moments_given(
    block: Block, density: Density, pairs: np.ndarray, posterior: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (pair, state, moment) the moments under a `posterior` (window, state).

        out[n, v] += sum_j posterior[j, v] (the moments of y[i_n, j] in component (u_n, v))

    `forms` defines each form's moments. A missing cell adds nothing.

    Slow twin: `kernel_twins.form_moments`.
    """
    states = density.terms.shape[1]
    tile = new_tile(_STEPS, density.covariates)
    terms = vectors(states, TERMS)
    weights = vectors(states, _STEPS + 1)
    sums = vectors(states, density.moments)
    for start in range(0, len(posterior), _STEPS * LANES):
        stop = min(start + _STEPS * LANES, len(posterior))
        tables.read(posterior, states, start, stop, weights)
        low, high = _states_with_weight(weights, (stop - start + LANES - 1) // LANES)
        for n in range(len(out)):
            steps = gather(block, density.design, pairs[0][n:], start, stop, ALONG_ONE_FEATURE, tile)
            fill_lanes(density.terms[pairs[1, n]], terms, 0)
            add_moments(
                density.form, density.design, terms[low:high], tile, steps, weights[low:high], sums[low:high]
            )
            for v in range(low, high):
                for d in range(density.moments):
                    out[n, v, d] += total(load(sums, (v, d)))
                    store(sums, (v, d), 0.0)


@kernel
def add_window_derivatives(
    block: Block,
    density: Density,
    pairs: np.ndarray,
    shares: np.ndarray,
    posterior: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out` (2, window) the derivatives of the expected log density in each window's shift.

        out[0, j] += sum_n shares[n] sum_v posterior[j, v] (the score of y[i_n, j] in component (u_n, v))

    `out[1]` gets the curvature likewise. The form is a cellwise one.

    Slow twin: `kernel_twins.form_moments`.
    """
    states = density.terms.shape[1]
    tile = new_tile(_STEPS, density.covariates)
    terms = vectors(states, TERMS)
    weights = vectors(states, _STEPS + 1)
    unused = vectors(1, density.moments)
    sums = vectors(2, _STEPS)
    for start in range(0, len(posterior), _STEPS * LANES):
        stop = min(start + _STEPS * LANES, len(posterior))
        tables.read(posterior, states, start, stop, weights)
        for n in range(len(shares)):
            steps = gather(block, density.design, pairs[0][n:], start, stop, ALONG_ONE_FEATURE, tile)
            fill_lanes(density.terms[pairs[1, n]], terms, 0)
            for v in range(states):
                add_derivatives(density.form, terms[v : v + 1], tile, steps, weights[v : v + 1], unused)
                for d in range(2):
                    for t in range(steps):
                        store(sums, (d, t), load(sums, (d, t)) + shares[n] * load(tile.work, (d, t)))
        for d in range(2):
            for j in range(stop - start):
                out[d, start + j] += sums[d, j // LANES, j % LANES]
            for t in range(_STEPS):
                store(sums, (d, t), 0.0)
