"""Plots of a model's parameters, and of how it was fitted and chosen."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from twoway_dist.errors import InputError
from twoway_dist.report.charts import tried_sizes
from twoway_dist.report.legend import Legend
from twoway_dist.report.plot.axes import COLUMN, SEQUENTIAL, SIZE, axes, colour_scale, image_style, matrix
from twoway_dist.report.saved import load, shown_model
from twoway_dist.store.folders import stores_in
from twoway_dist.store.stores import StrPath

_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_HEIGHT = 160  # points


def _cluster_names(model: xr.Dataset, names: list[str]) -> list[str]:
    """The user's; else that of a cluster's one feature; else its number and its size."""
    members = np.zeros(0, int)
    if "membership" in model:
        members = model["membership"].argmax("cluster").values
    elif "known_cluster" in model:
        members = model["known_cluster"].values - 1
    sizes = np.bincount(members[members >= 0], minlength=len(names))
    lone = dict(zip(members.tolist(), model["feature"].values, strict=True)) if len(members) else {}
    return [
        name
        if name != str(u + 1)
        else str(lone[u])
        if size == 1
        else f"C{name} ({size:,})"
        if size
        else f"C{name}"
        for u, (name, size) in enumerate(zip(names, sizes, strict=True))
    ]


def means(model: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Each cluster's mean in each state. A cluster carries its size, or the name of its one feature.

    Parameters
    ----------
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
    >>> ax = tw.plot.means(truth, cmap="viridis")
    """
    model = shown_model(model)
    legend = Legend.of(model)
    names = _cluster_names(model, legend.clusters.names)
    values = model["means"].values[np.ix_(legend.clusters.order, legend.states.order)]
    rows = [names[u] for u in legend.clusters.order]
    style = image_style(colour_scale(values), style)
    return matrix(ax, values, rows, legend.states, ("cluster", "state", "mean"), style)


def transitions(model: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The probability of each state after each.

    Parameters
    ----------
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
    >>> ax = tw.plot.transitions(truth)
    """
    model = shown_model(model)
    keys = Legend.of(model).states
    values = model["transition"].values[np.ix_(keys.order, keys.order)]
    rows = [keys.brief_titles[v] for v in keys.order]
    style = image_style({"cmap": SEQUENTIAL, "vmin": 0, "vmax": 1}, style)
    return matrix(ax, values, rows, keys, ("state", "next state", "probability"), style)


def convergence(model: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The objective at each iteration of the run that won.

    Parameters
    ----------
    model
        From `fit`, or a folder of results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> ax = tw.plot.convergence(tw.fit(data, 1, 2))
    """
    model = shown_model(model)
    if "loglik_trace" not in model:
        raise InputError("this model was not fitted here, so it has no iterations to plot")
    ax = axes(ax, COLUMN, _HEIGHT)
    (line,) = ax.plot(model["loglik_trace"].values, marker=".", markersize=4, linewidth=1, color=_BLUE)
    line.set(**style)
    ax.set(xlabel="iteration", ylabel=f"{model.attrs['method']} objective")
    ax.set_title(model.attrs["stop_reason"], size=SIZE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(useOffset=False, style="plain")
    return ax


def _tried(ax: Axes | None, model: xr.Dataset, style: dict[str, Any]) -> Axes:
    clusters, states, scores, sizes, best = tried_sizes(model)
    ax = axes(ax, COLUMN, _HEIGHT)
    kept = scores >= best.min()
    ax.scatter((clusters + states)[kept], scores[kept], 6, "0.5", linewidths=0, label="tried")
    (line,) = ax.plot(sizes, best, color=_BLUE, linewidth=1, label="best of each size")
    line.set(**style)
    chosen = model["means"].shape
    ax.axvline(
        sum(chosen), color=_ORANGE, linewidth=1, label="chosen: {} clusters, {} states".format(*chosen)
    )
    ax.set(xlabel="clusters + states", ylabel="gain on a held-out value")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize=SIZE, framealpha=0.9, edgecolor="none")
    return ax


def selection(selection: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The scores of the sizes that were tried. On a grid, the chosen one is outlined and the best dashed.

    Parameters
    ----------
    selection
        From `select` or `auto`, or a folder of their results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `imshow` on a grid, and else for its `plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> ax = tw.plot.selection(tw.select(data, [1, 2], [2, 3], splits=1))
    """
    if not isinstance(selection, xr.Dataset):
        selection = load(stores_in(selection).get("selection", selection))
    if "tried_score" in selection:
        return _tried(ax, selection, style)
    if "relative_performance" not in selection:
        raise InputError("no sizes were compared for this model; `select` and `auto` compare them")
    grid = [selection[name].values.tolist() for name in ("clusters", "states")]
    titles = "clusters", "states", "relative performance"
    style = image_style({"cmap": SEQUENTIAL}, style)
    ax = matrix(ax, selection["relative_performance"].values, grid[0], grid[1], titles, style)
    for name, dashes, colour in ("chosen", "-", _ORANGE), ("best", "--", "#f0e442"):
        i, j = (axis.index(n) for axis, n in zip(grid, selection.attrs[name], strict=True))
        ax.add_patch(
            Rectangle((j - 0.5, i - 0.5), 1, 1, fill=False, lw=1.5, ls=dashes, ec=colour, label=name)
        )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=SIZE)
    return ax
