"""Newton steps for the effects, which have one of four structures:

free          one for each (cluster, state)
additive      a cluster's effect plus a state's
shared        a state's, the same in every cluster
copy-numbers  a cluster's scale plus the log of the state's number of copies
"""

import numpy as np

from twoway_dist.kernels.emissions.forms import GRADIENT
from twoway_dist.options import COPY_NUMBERS

TRACE = 1e-200  # less curvature than this is a component with no cells, which stays where it is


NO_COPY = 1 / 16  # what is left of one copy's signal where there is none


def log_copies(states: int) -> np.ndarray:
    return np.log(np.maximum(np.arange(states), NO_COPY))


def conform(structure: str, effects: np.ndarray, log_unit: float = 1.0) -> np.ndarray:
    """The nearest effects that have the structure. Copy numbers' logs are divided by `log_unit`."""
    if structure == "free":
        return effects
    if structure == "shared":
        return np.tile(effects.mean(0), (len(effects), 1))
    by_state = log_copies(effects.shape[1]) / log_unit if structure == COPY_NUMBERS else effects.mean(0)
    return by_state + (effects.mean(1) - by_state.mean())[:, None]


def free_count(structure: str, clusters: int, states: int) -> int:
    counts = {"free": clusters * states, "additive": clusters + states - 1, "shared": states}
    return counts.get(structure, clusters)


def solve(structure: str, curvature: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Steps that maximise slope * step - curvature * step^2 / 2, for each of `slopes` (cluster, state, n)."""
    if structure == "free":
        return slopes / np.where(curvature > TRACE, curvature, np.inf)[..., None]
    if structure != "additive":
        axis = 0 if structure == "shared" else 1
        steps = solve("free", curvature.sum(axis, keepdims=True), slopes.sum(axis, keepdims=True))
        return np.broadcast_to(steps, slopes.shape).copy()
    system = np.block([[np.diag(curvature.sum(1)), curvature], [curvature.T, np.diag(curvature.sum(0))]])
    steps = _least_step(system, np.concatenate([slopes.sum(1), slopes.sum(0)]), np.diag(system))
    return steps[: len(curvature), None] + steps[None, len(curvature) :]


def limited_step(gradient: np.ndarray, curvature: np.ndarray, reach: float | np.ndarray) -> np.ndarray:
    """Newton's steps in parameters that do not bear on each other, with none longer than `reach`."""
    return np.clip(gradient / np.where(curvature > TRACE, curvature, np.inf), -reach, reach)


def _least_step(system: np.ndarray, slopes: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Solve in units where `diagonal` is 1, not moving where the data says nothing."""
    scale = np.where(diagonal > TRACE, diagonal, np.inf)[:, None] ** -0.5
    values, axes = np.linalg.eigh(scale * system * scale.T)
    return scale * (axes @ (axes.T @ (scale * slopes) / np.where(values > 1e-13, values, np.inf)[:, None]))


def derivatives(moments: np.ndarray, covariates: int) -> tuple[np.ndarray, np.ndarray]:
    """Unpack cellwise moments into each component's gradient and curvature in (effect, coefficients)."""
    size = covariates + 1
    hessian = np.empty((*moments.shape[:2], size, size))
    i, j = np.tril_indices(size)
    hessian[..., i, j] = hessian[..., j, i] = moments[..., GRADIENT + size :]
    return moments[..., GRADIENT : GRADIENT + size], hessian


def regression_step(
    structure: str, moments: np.ndarray, covariates: int, reach: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step in the effects and the coefficients.

    No effect moves further than `reach` on its own account, since a log link's step can be huge.
    """
    gradient, hessian = derivatives(moments, covariates)
    cross = hessian[..., 0, 1:]
    within = hessian[..., 1:, 1:].sum((0, 1))
    steps = solve(structure, hessian[..., 0, 0], np.concatenate([gradient[..., :1], cross], axis=-1))
    alone = steps[..., 0]  # the effects' step if the coefficients stayed
    follow = steps[..., 1:]  # how the effects follow a change in the coefficients
    slope = gradient[..., 1:].sum((0, 1))
    system = within - np.einsum("uvp,uvq->pq", cross, follow)
    change = _least_step(system, (slope - np.einsum("uvp,uv->p", cross, alone))[:, None], np.diag(within))[
        :, 0
    ]
    longest = np.abs(alone).max()
    if longest > np.min(reach):
        alone = np.clip(alone, -reach, reach) if structure != "additive" else alone * (reach / longest)
    return alone - follow @ change, change


def gains(moments: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """What each component gains from a step in the effects and the coefficients, if it is quadratic."""
    gradient, hessian = derivatives(moments, len(change))
    moved = np.concatenate([step[..., None], np.broadcast_to(change, (*step.shape, len(change)))], -1)
    return ((gradient - (hessian @ moved[..., None])[..., 0] / 2) * moved).sum(-1)
