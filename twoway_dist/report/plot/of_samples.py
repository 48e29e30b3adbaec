"""Plots that compare samples. Each has a function that draws what a report has worked out already."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from twoway_dist.analysis.sample_variation import Variation
from twoway_dist.analysis.segmentations import Segmentation, on_genome
from twoway_dist.errors import InputError, listed
from twoway_dist.report import atlas
from twoway_dist.report.by_sample import Contrasts, ranked_changes
from twoway_dist.report.legend import Keys, Legend
from twoway_dist.report.plot.axes import (
    COLUMN,
    LINE,
    PAGE,
    SEQUENTIAL,
    SIZE,
    axes,
    colour_bar,
    image_style,
    matrix,
    names_on,
    short,
)
from twoway_dist.report.saved import shown_labels, shown_model
from twoway_dist.store.stores import StrPath

_SHORT = 32  # characters, which leave room for bars in one column


def draw_coverage(
    ax: Axes | None, bases: np.ndarray, samples: list[str], keys: Keys, style: dict[str, Any]
) -> Axes:
    """`bases` is (sample, state)."""
    shares = 100 * bases[:, keys.order] / np.maximum(bases.sum(1, keepdims=True), 1)
    height = max(LINE * len(keys.order), 60)
    ax = axes(ax, COLUMN, height + 32)
    places = np.arange(len(keys.order))
    colours = keys.colours[keys.order + 1] / 255
    for bar in ax.barh(places, shares.mean(0), 0.8, color=colours, edgecolor="0.4", linewidth=0.3):
        bar.set(**style)
    if len(samples) > 1:
        ax.scatter(shares.ravel(), np.tile(places, len(samples)), 3, "black", linewidths=0, zorder=3)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(which="minor", labelbottom=False, length=1)
    least = shares[shares > 0].min(initial=10)
    title = "% covered" + ("; a dot is a sample" if len(samples) > 1 else "")
    ax.set(
        xlim=(10 ** np.floor(np.log10(least / 2)), 100),
        ylim=(len(places) - 0.5, -0.5),
        xlabel=title,
        ylabel="state",
    )
    names_on(ax.yaxis, [keys.brief_titles[v] for v in keys.order], height)
    return ax


def coverage(labels: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The share that each state covers, on average and in each sample.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `barh`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> ax = tw.plot.coverage(tw.decode(data, truth))
    """
    labels = shown_labels(labels)
    segmentation = Segmentation.of(labels)
    return draw_coverage(ax, segmentation.bases(), segmentation.samples, Legend.of(labels).states, style)


def draw_changes(
    ax: Axes | None, table: np.ndarray, pair: tuple[str, str], keys: Keys, style: dict[str, Any]
) -> Axes:
    """`table` has the bases by their state in each sample of the pair."""
    ranked = ranked_changes(table)
    height = max((LINE + 1) * len(ranked), 30)
    names = [f"{short(keys.brief_titles[v])} to {short(keys.brief_titles[w])}" for v, w, _ in ranked]
    ax = axes(ax, PAGE if any(len(name) > _SHORT for name in names) else COLUMN, height + 44)
    unit, name = (1e6, "Mb") if ranked and ranked[0][2] >= 1e6 else (1e3, "kb")
    colours = [keys.colours[w + 1] / 255 for _, w, _ in ranked]
    sizes = [bases / unit for *_, bases in ranked]
    for bar in ax.barh(range(len(ranked)), sizes, 0.8, color=colours, edgecolor="0.4", linewidth=0.3):
        bar.set(**style)
    ax.set_yticks(range(len(ranked)), names, parse_math=False)
    ax.set(ylim=(max(len(ranked), 1) - 0.5, -0.5), xlabel=name, ylabel="change of state")
    ax.set_title("from {} to {}".format(*map(short, pair)), size=SIZE, parse_math=False, loc="right")
    return ax


def changes(
    labels: xr.Dataset | StrPath,
    between: tuple[str, str] | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The changes of state that cover most bases, from one sample to another. They are untested.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    between
        Two samples; by default the first two.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `barh`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> drawn = [tw.simulate(truth, 6, 200, seed=n).value for n in range(3)]
    >>> named = [x.assign_coords(sample=("window", [s] * 200)) for x, s in zip(drawn, "ABC")]
    >>> labels = tw.decode(xr.concat(named, "window"), truth)
    >>> ax = tw.plot.changes(labels, ("A", "C"))
    """
    labels = shown_labels(labels)
    segmentation = on_genome(labels, "a plot of changes")
    pair = tuple(between or segmentation.samples[:2])
    if len(pair) != 2 or not set(pair) <= set(segmentation.samples):
        raise InputError(f"changes are between two samples, and there are {listed(segmentation.samples)}")
    (table,) = Contrasts.changes_in(segmentation, [pair]).values()
    return draw_changes(ax, table, pair, Legend.of(labels).states, style)


def _variation(labels: xr.Dataset | StrPath, model: xr.Dataset | StrPath) -> Variation:
    labels = shown_labels(labels)
    segmentation = on_genome(labels, "a comparison of samples")
    if len(segmentation.samples) < 2:
        raise InputError("a comparison of samples needs two or more")
    return atlas.variation_of(shown_model(model), labels, segmentation)


def draw_agreement(ax: Axes | None, found: Variation, style: dict[str, Any]) -> Axes:
    names = found.agreement.index.tolist()
    values = np.where(np.eye(len(names), dtype=bool), np.nan, found.agreement.to_numpy())
    return matrix(
        ax, values, names, names, ("", "", "Cohen's kappa"), image_style({"cmap": SEQUENTIAL}, style)
    )


def agreement(
    labels: xr.Dataset | StrPath, model: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Cohen's kappa of each pair of samples' states, with like samples side by side.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    model
        From `fit`, `make_model` or `load`, or a folder of results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `imshow`, such as `cmap` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> drawn = [tw.simulate(truth, 6, 200, seed=n).value for n in range(3)]
    >>> named = [x.assign_coords(sample=("window", [s] * 200)) for x, s in zip(drawn, "ABC")]
    >>> labels = tw.decode(xr.concat(named, "window"), truth)
    >>> ax = tw.plot.agreement(labels, truth)
    """
    return draw_agreement(ax, _variation(labels, model), style)


def draw_variation(ax: Axes | None, found: Variation, style: dict[str, Any]) -> Axes:
    rows, high = atlas.along_chromosomes(found)
    height = max(LINE * len(rows), 50)
    ax = axes(ax, PAGE, height + 32)
    style = image_style({"cmap": SEQUENTIAL, "vmin": 0, "vmax": high or 1}, style)
    ends = [found.bins[chrom][0][-1] / 1e6 for chrom in rows]
    for n, (row, end) in enumerate(zip(rows.values(), ends, strict=True)):
        image = ax.imshow(row[None], extent=(0, end, n + 0.4, n - 0.4), **style)
    colour_bar(ax, image, "variation")
    ax.set(xlim=(0, max(ends)), ylim=(len(rows) - 0.5, -0.5), xlabel="position (Mb)")
    names_on(ax.yaxis, list(rows), height)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def variation(
    labels: xr.Dataset | StrPath, model: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """How unlike two samples' states are on average, along each chromosome.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    model
        From `fit`, `make_model` or `load`, or a folder of results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `imshow`, such as `cmap` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> drawn = [tw.simulate(truth, 6, 200, seed=n).value for n in range(3)]
    >>> named = [x.assign_coords(sample=("window", [s] * 200)) for x, s in zip(drawn, "ABC")]
    >>> labels = tw.decode(xr.concat(named, "window"), truth)
    >>> ax = tw.plot.variation(labels, truth)
    """
    return draw_variation(ax, _variation(labels, model), style)
