"""Making axes at a journal's sizes, and labelling them. Users' names are never read as mathematics."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from twoway_dist.report import colours
from twoway_dist.report.legend import Keys

COLUMN = 3.5  # inches, as is the next
PAGE = 7.2
SIZE = 7  # points, as are the next three
SMALL = 6
LINE = 8.5
LETTER = 0.62 * SIZE
TALLEST = 14  # inches
_LONGEST = 30  # characters of a name
DIVERGING, SEQUENTIAL = (
    LinearSegmentedColormap.from_list("twoway", np.divide(scale, 255)).with_extremes(bad=colours.MISSING)
    for scale in (colours.DIVERGING, colours.SEQUENTIAL)
)


class UnsizedFigure(Figure):
    """A figure outside pyplot, to which the plot that is drawn on it gives its own size."""


def is_users(ax: Axes | None) -> bool:
    """Whether the axes have a size that a plot must keep to."""
    return ax is not None and not isinstance(ax.figure, UnsizedFigure)


def axes(ax: Axes | None, inches: float, points: float) -> Axes:
    """The user's axes, or new ones in a figure so many inches wide and points tall."""
    size = inches, min(points / 72, TALLEST)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, dpi=150, layout="constrained")[1]
    elif isinstance(ax.figure, UnsizedFigure):
        ax.figure.set_size_inches(size)
    ax.tick_params(labelsize=SIZE, length=2, width=0.5, pad=2)
    ax.spines[:].set_linewidth(0.5)
    for axis in ax.xaxis, ax.yaxis:
        axis.label.set(size=SIZE, parse_math=False)
        axis.get_offset_text().set_fontsize(SIZE)
    return ax


def points_of(ax: Axes) -> np.ndarray:
    """The axes' width and height, before any layout."""
    return np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi


def short(name: Any) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST // 2]}\u2026{text[1 - _LONGEST // 2 :]}"


def longest(names: Sequence[Any]) -> float:
    """The points that the longest name takes."""
    return LETTER * max((len(short(name)) for name in names), default=0)


def names_on(axis: Any, names: Sequence[Any], points: float) -> None:
    """Label rows or columns, which have so many points in all, with as many names as fit."""
    is_across = axis.axis_name == "x"
    step = int(np.ceil(SMALL * len(names) / points))
    size = np.clip(0.95 * points * step / len(names), SMALL, SIZE)
    turn = 90 if is_across and longest(names) + 2 > points * step / len(names) else 0
    axis.set_ticks(
        range(0, len(names), step), map(short, names[::step]), size=size, rotation=turn, parse_math=False
    )


def colour_scale(values: np.ndarray, trim: float = 0, centre: float = 0) -> dict[str, Any]:
    """Diverging for values on both sides of the centre, and else sequential."""
    seen = values[np.isfinite(values)]
    low, high = np.percentile(seen, [trim, 100 - trim]) if seen.size else (0, 1)
    if low < centre < high:
        reach = max(centre - low, high - centre)
        reach = min(reach, centre) if centre else reach  # a ratio is never below 0
        return {"cmap": DIVERGING, "vmin": centre - reach, "vmax": centre + reach}
    return {"cmap": SEQUENTIAL, "vmin": low, "vmax": high if high > low else max(seen.max(), low + 1e-9)}


def image_style(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """What `imshow` takes. The user's keywords win, and matplotlib takes either a norm or limits."""
    given = {name: value for name, value in theirs.items() if value is not None}
    rivals = {"vmin", "vmax", "norm"} if "norm" in given else set()
    if "norm" in ours and not rivals and given.keys() & {"vmin", "vmax"}:
        ours["norm"].vmin = given.pop("vmin", ours["norm"].vmin)
        ours["norm"].vmax = given.pop("vmax", ours["norm"].vmax)
    kept = {name: value for name, value in ours.items() if name not in rivals}
    return {"aspect": "auto", "interpolation": "nearest"} | kept | given


def colour_bar(ax: Axes, image: Any, title: str, **more: Any) -> None:
    width, height = points_of(ax)
    bar = ax.figure.colorbar(image, ax=ax, shrink=min(1, 90 / height), aspect=14, pad=6 / width, **more)
    bar.set_label(textwrap.fill(title, int(np.clip(height / LETTER, 10, 24))), size=SIZE, parse_math=False)
    bar.ax.tick_params(labelsize=SIZE, length=2, width=0.5, pad=2)
    bar.ax.yaxis.get_offset_text().set_fontsize(SIZE)
    bar.ax.minorticks_off()
    bar.outline.set_linewidth(0.5)


def _legend_columns(keys: Keys, inches: float) -> int:
    return max(1, min(int(0.85 * inches * 72 / (longest(keys.brief_titles) + 18)), len(keys.brief_titles)))


def legend_points(keys: Keys, inches: float) -> float:
    return 20 + 9.5 * -(-len(keys.brief_titles) // _legend_columns(keys, inches))


def state_legend(ax: Axes, keys: Keys) -> None:
    """Below the axis and its title."""
    patches = [Patch(fc=keys.colours[v + 1] / 255, ec="0.5", lw=0.3) for v in keys.order]
    legend = ax.legend(
        patches,
        [short(keys.brief_titles[v]) for v in keys.order],
        ncols=_legend_columns(keys, points_of(ax)[0] / 0.775 / 72),  # the share that new axes have
        title="state",
        title_fontsize=SIZE,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.9,
        borderpad=0,
        frameon=False,
        fontsize=SIZE,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=1,
        labelspacing=0.3,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def matrix(
    ax: Axes | None,
    values: np.ndarray,
    rows: Sequence[Any],
    columns: Sequence[Any] | Keys,
    titles: tuple[str, str, str],
    style: dict[str, Any],
    **bar: Any,
) -> Axes:
    """A heat map, with the titles of its rows, columns and colours. States get their colours on top."""
    names = [columns.brief_titles[v] for v in columns.order] if isinstance(columns, Keys) else columns
    margin = longest(rows) + 62
    inches = COLUMN if margin + SMALL * len(names) <= 72 * COLUMN else PAGE
    width = 72 * inches - margin
    height = np.clip(min(max(width / len(names), LINE), 14) * len(rows), 50, 620)
    is_turned = longest(names) + 2 > width / len(names)
    is_theirs = is_users(ax)
    ax = axes(ax, inches, height + 34 + (longest(names) if is_turned else LINE))
    if is_theirs:
        width, height = points_of(ax) * [0.85, 1]
    image = ax.imshow(values, **style)
    colour_bar(ax, image, titles[2], **bar)
    names_on(ax.yaxis, rows, height)
    names_on(ax.xaxis, names, width)
    ax.set(ylabel=titles[0], xlabel=titles[1])
    if width / len(names) >= 19 and height / len(rows) >= LINE:
        for (row, column), value in np.ndenumerate(values):
            ink = "black" if np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) > 0.5 else "white"
            text = "" if np.isnan(value) else f"{value:.{2 if abs(value) < 10 else 0}f}"
            ax.text(column, row, text, ha="center", va="center", color=ink, size=SMALL)
    if isinstance(columns, Keys):
        top = ax.inset_axes((0, 1 + 1.5 / height, 1, 5 / height), xticks=[], yticks=[])
        top.imshow(columns.colours[columns.order + 1][None], aspect="auto", interpolation="nearest")
        top.spines[:].set_linewidth(0.3)
    return ax
