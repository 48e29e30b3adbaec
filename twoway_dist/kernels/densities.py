"""A cell's log density and its moments: all that the recursions know of a family.

A component is a (cluster, state) pair, and has four terms. Parts of the density that depend on the
cell alone are left to the family. With y the cell and o its shift, the forms are:

    form         terms        log density
    QUADRATIC    m, a, b, c   c + a d + b d^2, where d = y - m
    LINEAR       0, a, 0, c   c + a y
    BINARY       p, a, q, c   as LINEAR, with the density itself (p for 1, q for 0) to spare the exp
    SQUARE       m, 0, b, 0   b (y - e)^2, where e = m + o
    EXPONENTIAL  m, 0, 0, 0   y e - exp(e)
    SOFTPLUS     m, n, k, 0   y e - (n + k y) log(1 + exp(e))

The moments of the first three are the weighted sums of 1, d and d^2 (d = y without m). The last three
are for data with covariates or offsets, and give what a Newton step needs: the sums of 1, of the log
density, of its first two derivatives in the dispersion n, then the gradient in (m, coefficients) and
the lower triangle of minus the Hessian.
"""

from typing import Any, NamedTuple

import numpy as np

from twoway_dist.kernels.blocks import Tile
from twoway_dist.kernels.elementary import exp, log1p
from twoway_dist.kernels.jit import inlined, inner
from twoway_dist.kernels.lanes import LANES, if_less, if_nan, load, maximum, minimum, splat, store, total

QUADRATIC, LINEAR, BINARY, SQUARE, EXPONENTIAL, SOFTPLUS = range(6)
GRADIENT = 4  # where the gradient starts among a shifted form's moments


class Density(NamedTuple):
    form: int
    terms: np.ndarray  # (cluster, state, 4)
    coefficients: np.ndarray
    moments: int


def moment_count(form: int, covariates: int) -> int:
    return 3 if form < SQUARE else GRADIENT + (covariates + 1) * (covariates + 4) // 2


@inner
def fill_lanes(terms: np.ndarray, out: np.ndarray, first: int) -> None:
    """Put the same `terms` (state, 4) in every lane of the components from `first` on."""
    for v in range(len(terms)):
        for n in range(4):
            store(out, (first + v, n), terms[v, n])


@inner
def fill_each_lane(terms: np.ndarray, clusters: np.ndarray, out: np.ndarray) -> None:
    """Give each lane the terms of its own cluster."""
    for lane in range(LANES):
        u = clusters[min(lane, len(clusters) - 1)]
        for v in range(terms.shape[1]):
            for n in range(4):
                out[v, n, lane] = terms[u, v, n]


@inner
def log_density(form: int, terms: np.ndarray, tile: Tile, steps: int, out: np.ndarray) -> None:
    """Set `out` (component, step, lane), with 0 for a missing cell."""
    cells = tile.y
    for k in range(len(terms)):
        m, a, b, c = load(terms, (k, 0)), load(terms, (k, 1)), load(terms, (k, 2)), load(terms, (k, 3))
        if form == QUADRATIC:
            for t in range(steps):
                d = load(cells, t) - m
                store(out, (k, t), if_nan(d, 0.0, c + d * (a + b * d)))
        elif form < SQUARE:
            for t in range(steps):
                y = load(cells, t)
                store(out, (k, t), if_nan(y, 0.0, c + a * y))
        else:
            for t in range(steps):
                y, e = load(cells, t), m + load(tile.shift, t)
                if form == SQUARE:
                    value = b * (y - e) * (y - e)
                elif form == EXPONENTIAL:
                    value = y * e - exp(minimum(e, 300.0))
                else:
                    value = y * e - (a + b * y) * (maximum(e, 0.0) + log1p(exp(minimum(e, 0.0 - e))))
                store(out, (k, t), if_nan(y, 0.0, value))


@inner
def add_moments(
    form: int, terms: np.ndarray, tile: Tile, steps: int, weight: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (component, moment, lane) the cells' moments under `weight` (component, step, lane)."""
    if form >= SQUARE:
        _add_derivatives(form, terms, tile, steps, weight, out)
        return
    cells = tile.y
    for k in range(len(terms)):
        centre = load(terms, (k, 0)) if form == QUADRATIC else splat(0.0)
        count, first, second = load(out, (k, 0)), load(out, (k, 1)), load(out, (k, 2))
        for t in range(steps):
            y, w = load(cells, t), load(weight, (k, t))
            d = if_nan(y, 0.0, y - centre)
            count += if_nan(y, 0.0, w)
            first += w * d
            second += w * d * d
        store(out, (k, 0), count)
        store(out, (k, 1), first)
        store(out, (k, 2), second)


@inner
def _add_derivatives(
    form: int, terms: np.ndarray, tile: Tile, steps: int, weight: np.ndarray, out: np.ndarray
) -> None:
    design, work = tile.design, tile.work
    for k in range(len(terms)):
        m, a, b = load(terms, (k, 0)), load(terms, (k, 1)), load(terms, (k, 2))
        count, fit, slope, bend = load(out, (k, 0)), load(out, (k, 1)), load(out, (k, 2)), load(out, (k, 3))
        for t in range(steps):
            y, e = load(tile.y, t), m + load(tile.shift, t)
            w, y = if_nan(y, 0.0, load(weight, (k, t))), if_nan(y, 0.0, y)
            if form == SQUARE:
                value, score, curvature = b * (y - e) * (y - e), 2.0 * b * (e - y), -2.0 * b
            elif form == EXPONENTIAL:
                mean = exp(minimum(e, 300.0))
                value, score, curvature = y * e - mean, y - mean, mean
            else:
                small = exp(minimum(e, 0.0 - e))
                softplus, share, trials = maximum(e, 0.0) + log1p(small), 1.0 / (1.0 + small), a + b * y
                p, q = if_less(e, 0.0, small * share, share), if_less(e, 0.0, share, small * share)
                value, score, curvature = y * e - trials * softplus, y - trials * p, trials * p * q
                gap = p - y * q / a  # (mean - y) / (n + mean): the derivatives hold the mean fixed
                slope += w * (gap - softplus)
                bend += w * (p - gap * q) / a
            count += w
            fit += w * value
            store(work, (0, t), w * score)
            store(work, (1, t), w * curvature)
        store(out, (k, 0), count)
        store(out, (k, 1), fit)
        store(out, (k, 2), slope)
        store(out, (k, 3), bend)
        at = GRADIENT + len(design)
        for i in range(len(design)):
            gradient = load(out, (k, GRADIENT + i))
            for t in range(steps):
                gradient += load(work, (0, t)) * load(design, (i, t))
            store(out, (k, GRADIENT + i), gradient)
            for j in range(i + 1):
                hessian = load(out, (k, at))
                for t in range(steps):
                    hessian += load(work, (1, t)) * load(design, (i, t)) * load(design, (j, t))
                store(out, (k, at), hessian)
                at += 1


@inlined
def log_ratio(terms: np.ndarray, k: int, base: int) -> Any:
    """For the plain forms, log density k less that of `base` is a line in y less base's m.

    Working with such ratios saves an exp and the search for the largest. Returns (intercept, slope). Unequal
    variances make no line: the intercept then `overflows`, and the caller takes the densities themselves.
    """
    gap, a, b = load(terms, (k, 0)) - load(terms, (base, 0)), load(terms, (k, 1)), load(terms, (k, 2))
    intercept = load(terms, (k, 3)) - load(terms, (base, 3)) + gap * (b * gap - a)
    bend = b - load(terms, (base, 2))
    return if_less(0.0, maximum(bend, 0.0 - bend), np.inf, intercept), a - load(
        terms, (base, 1)
    ) - 2.0 * b * gap


@inlined
def overflows(intercept: Any, slope: Any, low: Any, high: Any) -> bool:
    """Whether the line gets too high to exponentiate, between two distances."""
    return total(if_less(intercept + maximum(slope * low, slope * high), 400.0, 0.0, 1.0)) > 0
