"""Random partitions of points, for the features and the windows alike."""

import numpy as np
from scipy.cluster.vq import vq

_RUNS = 6
_POINTS = 4096  # that place the centres


def centres_of(points: np.ndarray, labels: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.bincount(labels, minlength=groups).astype(np.float64)
    if len(points) <= _POINTS:
        sums = np.eye(groups)[labels].T @ points
    else:
        sums = np.stack([np.bincount(labels, column, groups) for column in points.T], axis=1)
    return sums / np.maximum(sizes, 1)[:, None], sizes


def _draw(weights: np.ndarray, rng: np.random.Generator) -> int:
    cumulative = np.cumsum(weights + 1e-300)
    return min(int(np.searchsorted(cumulative, rng.random() * cumulative[-1])), len(weights) - 1)


def k_means(
    points: np.ndarray,
    groups: int,
    rng: np.random.Generator,
    rounds: int = 6,
    known: np.ndarray | None = None,
) -> np.ndarray:
    """Labels from k-means++ seeds. The mean of any points `known` to be in a group is that group's seed."""
    some = points if len(points) <= _POINTS else points[rng.choice(len(points), _POINTS, replace=False)]
    centres, sizes = np.zeros((groups, points.shape[1])), np.zeros(groups)
    if known is not None and (known >= 0).any():
        centres, sizes = centres_of(points[known >= 0], known[known >= 0], groups)
    distance = vq(some, centres[sizes > 0], check_finite=False)[1] ** 2 if sizes.any() else None
    for group in np.flatnonzero(sizes == 0):
        centres[group] = some[rng.integers(len(some)) if distance is None else _draw(distance, rng)]
        squares = ((some - centres[group]) ** 2).sum(1)
        distance = squares if distance is None else np.minimum(distance, squares)
    for _ in range(rounds):
        moved, counts = centres_of(some, vq(some, centres, check_finite=False)[0], groups)
        centres = np.where(((counts > 0) & (sizes == 0))[:, None], moved, centres)
    return vq(points, centres, check_finite=False)[0].astype(np.int64)


def best_k_means(
    points: np.ndarray, groups: int, rng: np.random.Generator, known: np.ndarray | None = None
) -> np.ndarray:
    """The tightest of several runs, for a start that may be the only one."""

    def explained(labels: np.ndarray) -> float:
        centres, sizes = centres_of(points, labels, groups)
        return float(sizes @ (centres**2).sum(1))

    return max((k_means(points, groups, rng, 2, known) for _ in range(_RUNS)), key=explained)


def closest_pairs(centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Pairs of groups, by how little merging them adds to the sum of squares."""
    a, b = np.triu_indices(len(sizes), 1)
    gram = centres @ centres.T
    costs = (gram[a, a] + gram[b, b] - 2 * gram[a, b]) * sizes[a] * sizes[b] / (sizes[a] + sizes[b] + 1e-300)
    return np.stack([a, b], axis=1)[np.argsort(costs, kind="stable")]


def merge_and_split(
    points: np.ndarray, labels: np.ndarray, groups: int, rng: np.random.Generator
) -> np.ndarray:
    """Merge two groups that are close, and use the label that this frees to split one that is wide."""
    centres, sizes = centres_of(points, labels, groups)
    pairs = closest_pairs(centres, sizes)
    kept, freed = pairs[min(rng.geometric(2 / (groups + 2)) - 1, len(pairs) - 1) if sizes.all() else 0]
    squares = np.bincount(labels, np.einsum("nd,nd->n", points, points), groups)
    widths = np.maximum(squares - sizes * (centres**2).sum(1), 0)
    labels = np.where(labels == freed, kept, labels)
    widths[kept] += widths[freed]
    widths[freed] = 0
    inside = np.flatnonzero(labels == _draw(np.sqrt(widths), rng))
    if len(inside) > 1:
        labels[inside[k_means(points[inside], 2, rng) == 1]] = freed
    return labels
