"""Drawing stacked samples, and example windows. Heights are in points."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twoway_dist.report.genome_axis import GenomeAxis
from twoway_dist.report.legend import Legend
from twoway_dist.report.plot.axes import (
    LETTER,
    LINE,
    PAGE,
    SIZE,
    SMALL,
    TALLEST,
    axes,
    colour_bar,
    is_users,
    legend_points,
    points_of,
    short,
    state_legend,
)
from twoway_dist.report.sample_views import SampleView, groups_of

PIXELS = 1600
_NAMED = 130  # rows, up to which each has room for its name
_UNNAMED = 250  # the height of more
_BAR = 12
_GAP = 5
_MOST_SEAMS = 100


def _rows_height(rows: int) -> float:
    return max(rows * (LINE if rows <= 40 else SMALL + 0.3), 30) if rows <= _NAMED else _UNNAMED


def _name_rows(ax: Axes, ticks: list[tuple[float, str, bool]], total: float, height: float) -> None:
    """Name the rows, whose `total` is drawn in so great a `height`. Names that would collide are left out.

    Each tick is a place, a name and whether that is a sample's.
    """
    least = SMALL * total / height
    kept = [ticks[0]] if ticks else []
    for tick in ticks[1:]:
        if tick[0] - kept[-1][0] >= least:
            kept.append(tick)
    size = SIZE if len(kept) < 2 or np.diff([y for y, *_ in kept]).min() >= least * SIZE / SMALL else SMALL
    ax.set_yticks([y for y, *_ in kept], [short(name) for _, name, _ in kept], size=size, parse_math=False)
    for label, (*_, is_sample) in zip(ax.get_yticklabels(), kept, strict=True):
        label.set_fontweight("bold" if is_sample else "normal")
    ax.tick_params(axis="y", length=0)


def _mark_clusters(ax: Axes, clusters: np.ndarray, top: float, row: float, legend: Legend) -> None:
    """A strip on the right, unless it would say nothing."""
    groups = groups_of(clusters)
    if len(groups) in (1, len(clusters)):
        return
    for u, first, size in groups:
        low, high = top + first * row, top + (first + size) * row
        colour = legend.clusters.colours[u] / 255
        ax.fill_between([1.004, 1.014], low, high, fc=colour, ec="white", lw=0.4, clip_on=False)
        if u and high - low >= SMALL:
            name = f"C{u}" if legend.clusters.names[u - 1] == str(u) else short(legend.clusters.names[u - 1])
            ax.text(1.018, (low + high) / 2, name, va="center", size=SMALL, parse_math=False)


def draw_stack(
    ax: Axes | None,
    views: list[SampleView],
    ticks: tuple[list[tuple[float, str]], str],
    names: list[str],
    clusters: np.ndarray,
    legend: Legend | None,
    title: str,
    style: dict[str, Any],
) -> Axes:
    """`names` and `clusters` are the rows', and `title` is that of the values' colours."""
    bar_count = sum(len(view.bars) for view in views)
    bar = _BAR if bar_count <= 20 else max(LINE * min(1, 75 / bar_count), 1.5)
    rows_height = _rows_height(len(names))
    row_ticks = []
    bars = []
    blocks = []
    top = 0.0
    for view in views:
        if view.name and "" not in view.bars:
            row_ticks.append((top + LINE / 2, view.name, True))
            top += LINE
        for name, picture in view.bars.items():
            row_ticks.append((top + bar / 2, name or view.name or "state", bool(view.name and not name)))
            bars.append((picture, (0, 1, top + 0.9 * bar, top)))
            top += bar
        if view.values is not None:
            row = rows_height / len(names)
            row_ticks += [
                (top + (n + 0.5) * row, name, False) for n, name in enumerate(names) if len(names) <= _NAMED
            ]
            blocks.append((view.values, top))
            top += rows_height + _GAP
    top -= _GAP * (views[-1].values is not None)
    is_theirs = is_users(ax)
    ax = axes(ax, PAGE, max(top, 12) + 32 + (legend_points(legend.states, PAGE) if legend and bars else 0))
    for values, first in blocks:
        image = ax.imshow(values, extent=(0, 1, first + rows_height, first), **style)
        if legend:
            _mark_clusters(ax, clusters, first, rows_height / len(names), legend)
    if blocks:
        colour_bar(ax, image, title)
    if legend and bars:
        for picture, extent in bars:
            ax.imshow(legend.states.colours[picture], aspect="auto", interpolation="nearest", extent=extent)
        state_legend(ax, legend.states)
    ax.set(xlim=(0, 1), ylim=(top, 0), xlabel=ticks[1])
    ax.set_xticks([x for x, _ in ticks[0]], [short(name) for _, name in ticks[0]], parse_math=False)
    ax.spines[["top", "left", "right"]].set_visible(False)
    _name_rows(ax, row_ticks, top, points_of(ax)[1] if is_theirs else min(top, 72 * TALLEST - 60))
    if len(names) > _NAMED:
        ax.set_ylabel(f"{len(names):,} {'cells' if legend and legend.has_copies else 'features'}")
    return ax


def draw_along(ax: Axes | None, axis: GenomeAxis, views: list[SampleView], *more: Any) -> Axes:
    """`draw_stack` on that axis, with a line between chromosomes."""
    width = points_of(ax)[0] if ax and is_users(ax) else 0.8 * 72 * PAGE
    ax = draw_stack(ax, views, axis.ticks(int(width / LETTER)), *more)
    if len(axis.chroms) <= _MOST_SEAMS:
        ax.vlines(axis.offsets[1:-1] / axis.offsets[-1], *ax.get_ylim(), color="0.2", lw=0.3)
    return ax


def draw_examples(ax: Axes | None, values: np.ndarray, states: np.ndarray, *more: Any) -> Axes:
    """`draw_stack` for (row, example) values of windows that are sorted by their `states`."""
    ticks = [((first + size / 2) / len(states), str(v)) for v, first, size in groups_of(states)]
    step = -(-len(ticks) // 30)
    views = [SampleView("", {"": states[None]}, values)]
    return draw_stack(ax, views, (ticks[::step], "single windows, by state"), *more)
