"""Small line charts, as the coordinates that a template draws in SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.report.colours import css
from twoway_dist.report.genome_axis import round_numbers
from twoway_dist.report.legend import Keys

_LEFT = 100
_RIGHT = 590
_TOP = 12
_BOTTOM = 190
_INK = "#0072b2"


def _chart(
    titles: tuple[str, str], lines: Sequence[tuple[Any, Any, str, str]], dots: Sequence[tuple[Any, ...]] = ()
) -> dict[str, Any]:
    """A line is x, y, colour and title. A dot is x, y, title, and whether it is marked."""
    xs, ys = (np.concatenate([*(line[n] for line in lines), [dot[n] for dot in dots]]) for n in (0, 1))
    (left, right), (low, high) = ((np.nanmin(x), np.nanmax(x)) for x in (xs, ys))

    def place(x: float, y: float) -> tuple[float, float]:
        across = (x - left) / (right - left or 1)
        up = (y - low) / (high - low or 1)
        return round(_LEFT + 6 + across * (_RIGHT - _LEFT - 22), 1), round(
            _BOTTOM - 6 - up * (_BOTTOM - _TOP - 6), 1
        )

    def path(x: Any, y: Any) -> str:
        return " ".join("{},{}".format(*place(a, b)) for a, b in zip(x, y, strict=True) if not np.isnan(b))

    return {
        "titles": titles,
        "lines": [(path(x, y), colour, title) for x, y, colour, title in lines],
        "dots": [(*place(x, y), title, is_marked) for x, y, title, is_marked in dots],
        "across": [(place(x, low)[0], f"{x:,.10g}") for x in round_numbers(left, right, 5, 1)],
        "up": [(place(left, y)[1], f"{y:,.10g}") for y in round_numbers(low, high, 5, 1e-9 * abs(high))],
    }


def trace(model: xr.Dataset) -> dict[str, Any] | None:
    if "loglik_trace" not in model or model["loglik_trace"].size < 2:
        return None
    values = model["loglik_trace"].values
    return _chart(("iteration", "objective"), [(np.arange(len(values)), values, _INK, "objective")])


def tried_sizes(model: xr.Dataset) -> tuple[np.ndarray, ...]:
    """The clusters, states and scores that `auto` tried; then each total size, and its best score."""
    clusters, states, scores = (model[f"tried_{name}"].values for name in ("clusters", "states", "score"))
    sizes = np.unique(clusters + states)
    best = np.array([scores[clusters + states == size].max() for size in sizes])
    return clusters, states, scores, sizes, best


def growth(model: xr.Dataset) -> dict[str, Any] | None:
    if "tried_score" not in model:
        return None
    clusters, states, scores, sizes, best = tried_sizes(model)
    chosen = model["means"].shape
    dots = [
        (u + v, score, f"{u} clusters, {v} states", (u, v) == chosen)
        for u, v, score in zip(clusters, states, scores, strict=True)
        if score >= min(best)
    ]
    return _chart(
        ("clusters + states", "gain on a held-out value"),
        [(sizes, best, _INK, "the best of each size")],
        dots,
    )


def neighbourhood(folds: xr.DataArray, keys: Keys) -> dict[str, Any] | None:
    offsets = folds["offset"].values
    values = folds.values
    if not (seen := ~np.isnan(values).all(0)).any():
        return None
    lines = [(offsets[seen], values[v, seen], css(keys.colours[v + 1]), keys.titles[v]) for v in keys.order]
    return _chart(("bases downstream of the anchor", "fold enrichment"), lines)
