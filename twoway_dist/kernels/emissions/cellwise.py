"""The cellwise forms' log densities and derivatives, in the letters of `forms`.

`terms` is (component, term, lane). A component's four terms are called m, a, b and c whatever its form, so
a and b stand for that table's n and k. `forms` is one form, or MIXED.
"""

from typing import Any

import numpy as np

from twoway_dist.kernels.compilation.jit import inlined, inner
from twoway_dist.kernels.emissions.blocks import Tile
from twoway_dist.kernels.emissions.forms import (
    BETA,
    EXPONENTIAL,
    GRADIENT,
    HEAVY,
    MIXED,
    RISING,
    SQUARE,
    TRIALS,
)
from twoway_dist.kernels.simd.elementary import exp, log1p, log_one_plus
from twoway_dist.kernels.simd.gammas import log_rising, rising_slopes
from twoway_dist.kernels.simd.lanes import if_less, if_nan, load, maximum, minimum, splat, store, total

_MOST_LOGIT = 100.0  # of BETA, whose squared reciprocals must not overflow
_MOST_LOG_MEAN = 300.0  # of EXPONENTIAL, so that sums and products of its means do not overflow


@inlined
def _lanes_of(form: int, terms: np.ndarray, k: int) -> Any:
    """Return `absent` and component k's four terms.

    `absent` is 0 in the lanes that have this form and NaN in the others, which get harmless terms.
    """
    gap = load(terms, (k, 4)) - form
    absent = if_less(gap * gap, 0.5, 0.0, np.nan)
    m = if_nan(absent, 0.0, load(terms, (k, 0)))
    a = if_nan(absent, 1.0, load(terms, (k, 1)))
    b = if_nan(absent, 1.0, load(terms, (k, 2)))
    c = if_nan(absent, 0.0, load(terms, (k, 3)))
    return absent, m, a, b, c


@inlined
def _logistic(e: Any) -> Any:
    """p, 1 - p and log(1 + exp(e)), for the logit e."""
    small = exp(minimum(e, 0.0 - e))
    share = 1.0 / (1.0 + small)
    p = if_less(e, 0.0, small * share, share)
    q = if_less(e, 0.0, share, small * share)
    return p, q, maximum(e, 0.0) + log1p(small)


@inlined
def _beta(e: Any, n: Any, y: Any, trials: Any) -> Any:
    """p, 1 - p and the log density of the form BETA."""
    p, q, _ = _logistic(maximum(minimum(e, _MOST_LOGIT), -_MOST_LOGIT))
    return p, q, log_rising(n * p, y) + log_rising(n * q, trials - y) - log_rising(n, trials)


@inner
def log_density(forms: int, terms: np.ndarray, tile: Tile, steps: int, out: np.ndarray) -> None:
    """Set `out` (component, step, lane) to the cells' log densities, with 0 for a missing cell."""
    for k in range(len(terms)):
        for form in range(SQUARE if forms == MIXED else forms, min(forms + 1, MIXED)):
            absent, m, a, b, c = _lanes_of(form, terms, k)
            for t in range(steps if total(if_nan(absent, 0.0, 1.0)) else 0):
                y = load(tile.y, t)
                e = m + load(tile.shift, t)
                if form == SQUARE:
                    value = c + b * (y - e) * (y - e)
                elif form == EXPONENTIAL:
                    value = y * e - exp(minimum(e, _MOST_LOG_MEAN))
                elif form == HEAVY:
                    value = c - a * log_one_plus(b * (y - e) * (y - e))
                elif form == BETA:
                    value = _beta(e, a, y, load(tile.trials, t))[2]
                else:
                    trials = load(tile.trials, t) if form == TRIALS else a + b * y
                    value = y * e - trials * _logistic(e)[2]
                    if form == RISING:
                        value += log_rising(a, y)
                store(out, (k, t), if_nan(absent, load(out, (k, t)), if_nan(y, 0.0, value)))


@inlined
def _derivatives(form: int, a: Any, b: Any, c: Any, y: Any, e: Any, trials: Any) -> Any:
    """The log density, its first two derivatives in n, and its score and curvature in e."""
    dn = dn2 = splat(0.0)
    if form == SQUARE:
        value = c + b * (y - e) * (y - e)
        score = 2.0 * b * (e - y)
        curvature = -2.0 * b
    elif form == EXPONENTIAL:
        curvature = exp(minimum(e, _MOST_LOG_MEAN))
        value = y * e - curvature
        score = y - curvature
    elif form == HEAVY:
        square = b * (y - e) * (y - e)
        logarithm = log_one_plus(square)
        curvature = 2.0 * a * b / (1.0 + square)
        value = c - a * logarithm
        score = curvature * (y - e)
        dn = score * (y - e)  # `forms` says what HEAVY keeps in these two places
        dn2 = logarithm
    elif form == BETA:
        p, q, value = _beta(e, a, y, trials)
        successes = rising_slopes(a * p, y)
        failures = rising_slopes(a * q, trials - y)
        both = rising_slopes(a, trials)
        dn = p * successes[0] + q * failures[0] - both[0]
        dn2 = p * p * successes[1] + q * q * failures[1] - both[1]
        rate = a * p * q
        score = rate * (successes[0] - failures[0])
        curvature = maximum((p - q) * score - rate * rate * (successes[1] + failures[1]), 0.0)
    else:
        p, q, softplus = _logistic(e)
        if form != TRIALS:
            gap = p - y * q / a  # (mean - y) / (n + mean): the derivatives hold the mean fixed
            trials = a + b * y
            dn = gap - softplus
            dn2 = (p - gap * q) / a
        value = y * e - trials * softplus
        score = y - trials * p
        curvature = trials * p * q
        if form == RISING:
            first, second = rising_slopes(a, y)
            value += log_rising(a, y)
            dn += first
            dn2 += second
    return value, dn, dn2, score, curvature


@inner
def add_derivatives(
    forms: int, terms: np.ndarray, tile: Tile, steps: int, weight: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` (component, moment, lane) the cells' moments under `weight` (component, step, lane).

    `tile.work` is left with the last component's weighted scores and curvatures.
    """
    for k in range(len(terms)):
        for form in range(SQUARE if forms == MIXED else forms, min(forms + 1, MIXED)):
            absent, m, a, b, c = _lanes_of(form, terms, k)
            if not total(if_nan(absent, 0.0, 1.0)):
                continue
            count = load(out, (k, 0))
            loglik = load(out, (k, 1))
            dn_sum = load(out, (k, 2))
            dn2_sum = load(out, (k, 3))
            for t in range(steps):
                if total(load(weight, (k, t))) == 0:  # as for most states along a sure path
                    store(tile.work, (0, t), 0.0)
                    store(tile.work, (1, t), 0.0)
                    continue
                y = load(tile.y, t) + absent
                e = m + load(tile.shift, t)
                w = if_nan(y, 0.0, load(weight, (k, t)))
                trials = if_nan(y, 0.0, load(tile.trials, t))
                value, dn, dn2, score, curvature = _derivatives(form, a, b, c, if_nan(y, 0.0, y), e, trials)
                count += w
                loglik += w * value
                dn_sum += w * dn
                dn2_sum += w * dn2
                store(tile.work, (0, t), w * score)
                store(tile.work, (1, t), w * curvature)
            store(out, (k, 0), count)
            store(out, (k, 1), loglik)
            store(out, (k, 2), dn_sum)
            store(out, (k, 3), dn2_sum)
            _add_regression(tile.design, tile.work, steps, out[k])


@inner
def _add_regression(design: np.ndarray, work: np.ndarray, steps: int, out: np.ndarray) -> None:
    """Add the gradient and the lower triangle of minus the Hessian to `out` (moment, lane).

    gradient[i] = sum_t work[0, t] design[i, t]                 work[0] is the weighted score
    hessian[i, j] = sum_t work[1, t] design[i, t] design[j, t]  work[1] is the weighted curvature
    """
    at = GRADIENT + len(design)
    for i in range(len(design)):
        gradient = load(out, GRADIENT + i)
        for t in range(steps):
            gradient += load(work, (0, t)) * load(design, (i, t))
        store(out, GRADIENT + i, gradient)
        for j in range(i + 1):
            hessian = load(out, at)
            for t in range(steps):
                hessian += load(work, (1, t)) * load(design, (i, t)) * load(design, (j, t))
            store(out, at, hessian)
            at += 1
