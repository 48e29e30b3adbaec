"""What marks each state, and the usual chromatin name where the marks are known ones."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.analysis.enrichment import pooled
from twoway_dist.analysis.gene_states import BODIES, STARTS
from twoway_dist.data.places import window_width
from twoway_dist.model.families import family_named
from twoway_dist.report import suggestions
from twoway_dist.report.legend import Keys

WEAKLY = " (weakly)"
_WIDEST = 10_000  # bases of a window, above which it mixes the things that the names stand for
_FAINT = 0.12  # of a cluster's range, from which it is said to be weakly high or low
_RAISED = 4  # times a binary or count mark's least mean, from which it stands out


class Meaning(NamedTuple):
    high: list[str]  # clusters, from the most marked
    low: list[str]


def cluster_titles(labels: xr.Dataset, keys: Keys) -> list[str]:
    """The user's name; else the members' names if they are few, or a word that most of them alone share."""
    names = labels["feature"].values.astype(str)
    clusters = labels["feature_cluster"].values
    words = [set(re.findall(r"[^\W_]*[^\W\d_][^\W_]*(?:-[^\W_]+)*", name)) for name in names]
    everywhere = Counter(word for name_words in words for word in name_words)
    titles = []
    members = np.split(
        np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters, minlength=len(keys.names) + 1))
    )
    for n, (name, features) in enumerate(zip(keys.names, members[1:], strict=False), 1):
        counts = Counter(word for i in features for word in sorted(words[i]))
        telling = ((token, k) for token, k in counts.most_common() if everywhere[token] < 0.75 * len(names))
        word, count = next(telling, ("", 0))
        if name != str(n):
            titles.append(name)
        elif count == len(features) > 2:
            titles.append(f"{count:,} {word} {'cells' if 'copy_number' in labels else 'features'}")
        elif 0 < len(features) <= 2 or (0 < len(features) <= 4 and sum(map(len, names[features])) < 50):
            titles.append(", ".join(names[features]))
        else:
            titles.append(f"cluster C{n} (mostly {word})" if 2 * count > len(features) else f"cluster C{n}")
    return titles


def _levels(model: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each mean is from its cluster's usual one, and how far from its floor.

    Both are (cluster, state), in units of the cluster's range.
    """
    means = model["means"].values
    shares = model["stationary"].values
    order = means.argsort(1)
    middle = np.take_along_axis(order, (np.cumsum(shares[order], 1) < 0.5).sum(1, keepdims=True), 1)
    usual = np.take_along_axis(means, middle, 1)
    spans = np.ptp(means, 1, keepdims=True)
    if model.attrs["family"] != "mixed":  # a cluster that hardly varies marks nothing
        spans = np.maximum(spans, 0.25 * np.median(spans))
    if model.attrs["family"] == "bernoulli":
        return (means - usual) / np.maximum(spans, 0.1), means / np.maximum(means.max(1, keepdims=True), 0.3)
    away = (means - usual) / (spans + 1e-300)
    return away, away


def _is_raised(model: xr.Dataset, levels: np.ndarray) -> np.ndarray:
    """(cluster, state). A broad, weak mark is rare in each window, and yet many times its background."""
    family = model.attrs["family"]
    if family == "bernoulli" or (family != "mixed" and family_named(family).counts):
        means = model["means"].values
        is_over = (levels >= suggestions.FAINT) & (means >= _RAISED * means.min(1, keepdims=True))
        return is_over & (means > 2 * means[:, [model["stationary"].values.argmax()]]) | (levels >= _FAINT)
    return levels >= _FAINT


def suggested(
    model: xr.Dataset, labels: xr.Dataset, kept: xr.Dataset | None = None
) -> list[suggestions.Suggestion]:
    """A name for each state. `kept` may have the states' enrichment in genes."""
    count = model.sizes["state"]
    if count == 1 or "cluster_state" in labels or not 0 < window_width(labels["window_state"]) <= _WIDEST:
        return [suggestions.UNNAMED] * count
    clusters = labels["feature_cluster"].values
    away, levels = _levels(model)
    is_raised = _is_raised(model, levels)
    rows_of: dict[str, list[int]] = {}
    for name, cluster in zip(labels["feature"].values.astype(str), clusters, strict=True):
        if cluster and (mark := suggestions.mark_in(name)):
            rows_of.setdefault(mark, []).append(cluster - 1)
    found = []
    for v in range(count):
        by_mark = {mark: float(levels[rows, v].mean()) for mark, rows in rows_of.items()}
        faint = {mark for mark, rows in rows_of.items() if is_raised[rows, v].mean() >= 0.5}
        found.append(suggestions.of_marks(by_mark, faint, away[clusters[clusters > 0] - 1, v].max() < _FAINT))
    if kept is None or "gene" not in kept.dims:
        return found
    folds = pooled(kept)["fold_enrichment"].sel(annotation=[STARTS, BODIES]).values
    return [suggestions.with_genes(one, *pair) for one, pair in zip(found, folds, strict=True)]


def meanings(model: xr.Dataset, labels: xr.Dataset, titles: list[str]) -> list[Meaning]:
    clusters = labels["feature_cluster"].values
    used = np.unique(clusters[clusters > 0]) - 1
    result = []
    for column in _levels(model)[0].T:
        order = used[np.argsort(-np.abs(column[used]), kind="stable")]
        clear = order[np.abs(column[order]) >= max(_FAINT, np.abs(column[used]).max() / 2)]
        high, low = (
            [
                titles[u] + WEAKLY if abs(column[u]) < suggestions.CLEAR else titles[u]
                for u in clear
                if sign * column[u] > 0
            ]
            for sign in (1, -1)
        )
        result.append(Meaning(high, low))
    return result
