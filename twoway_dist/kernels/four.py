"""The steps of `recursions` for up to four states, whose messages stay in registers. That halves the time."""

from typing import Any

import numpy as np

from twoway_dist.kernels.elementary import LN2, exponent, log, unscale
from twoway_dist.kernels.jit import inlined, inner
from twoway_dist.kernels.lanes import item, load, splat, store


@inlined
def _column(matrix: np.ndarray, v: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a * item(matrix, (0, v)) + b * item(matrix, (1, v))) + (
        c * item(matrix, (2, v)) + d * item(matrix, (3, v))
    )


@inlined
def _times(matrix: np.ndarray, a: Any, b: Any, c: Any, d: Any, scale: Any) -> Any:
    return (
        _column(matrix, 0, a, b, c, d) * scale,
        _column(matrix, 1, a, b, c, d) * scale,
        _column(matrix, 2, a, b, c, d) * scale,
        _column(matrix, 3, a, b, c, d) * scale,
    )


@inlined
def _weighted(array: np.ndarray, t: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    return a * load(array, (0, t)), b * load(array, (1, t)), c * load(array, (2, t)), d * load(array, (3, t))


@inlined
def _put(array: np.ndarray, t: int, values: Any) -> None:
    store(array, (0, t), values[0])
    store(array, (1, t), values[1])
    store(array, (2, t), values[2])
    store(array, (3, t), values[3])


@inlined
def _leave(message: np.ndarray, a: Any, b: Any, c: Any, d: Any) -> None:
    store(message, 0, a)
    store(message, 1, b)
    store(message, 2, c)
    store(message, 3, d)


@inner
def forward(
    matrix: np.ndarray,
    opening: np.ndarray,
    opens: np.ndarray,
    steps: int,
    emission: np.ndarray,
    alpha: np.ndarray,
    scales: np.ndarray,
    message: np.ndarray,
    loglik: np.ndarray,
) -> None:
    a, b, c, d = load(message, 0), load(message, 1), load(message, 2), load(message, 3)
    powers, ends = splat(0.0), splat(0.0)
    for t in range(steps):
        if item(opens, t):
            a, b, c, d = (
                splat(opening[0]),
                splat(opening[1]),
                splat(opening[2]),
                splat(opening[3]),
            )
        a, b, c, d = _weighted(emission, t, a, b, c, d)
        _put(alpha, t, (a, b, c, d))
        mass = (a + b) + (c + d)
        if item(opens, t + 1):
            store(scales, t, 1.0 / mass)
            ends += log(mass)
        else:
            scale = unscale(mass)
            store(scales, t, scale)
            powers += exponent(mass)
            a, b, c, d = _times(matrix, a, b, c, d, scale)
    _leave(message, a, b, c, d)
    store(loglik, 0, load(loglik, 0) + ends + powers * LN2)


@inner
def backward(
    matrix: np.ndarray,
    opens: np.ndarray,
    steps: int,
    ahead: np.ndarray,
    alpha: np.ndarray,
    scales: np.ndarray,
    posterior: np.ndarray,
    message: np.ndarray,
    first: np.ndarray,
) -> None:
    a, b, c, d = load(message, 0), load(message, 1), load(message, 2), load(message, 3)
    for t in range(steps - 1, -1, -1):
        scale = load(scales, t)
        if item(opens, t + 1):
            incoming = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            a = b = c = d = scale
        else:
            incoming = a * scale, b * scale, c * scale, d * scale
            a, b, c, d = _times(matrix, a, b, c, d, scale)
        _put(posterior, t, _weighted(alpha, t, a, b, c, d))
        a, b, c, d = _weighted(ahead, t, a, b, c, d)
        _put(ahead, t, incoming)
        if item(opens, t):
            for v in range(len(first)):
                store(first, v, load(first, v) + load(posterior, (v, t)))
    _leave(message, a, b, c, d)
