"""Plots of what lies in each state: annotations, anchors and expressed genes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from twoway_dist.analysis.gene_states import expression_by_state
from twoway_dist.errors import InputError
from twoway_dist.report.legend import Keys, Legend
from twoway_dist.report.plot.axes import (
    COLUMN,
    DIVERGING,
    LINE,
    axes,
    image_style,
    legend_points,
    matrix,
    names_on,
    state_legend,
)
from twoway_dist.report.saved import shown_labels
from twoway_dist.store.stores import StrPath

_FOLD = 16  # at the ends of the colours


def _keys(result: xr.Dataset, labels: xr.Dataset | StrPath | None) -> Keys:
    return Legend.of(result if labels is None else shown_labels(labels)).states


def enrichment(
    folds: xr.Dataset, labels: xr.Dataset | StrPath | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Each state's fold enrichment in each annotation.

    Parameters
    ----------
    folds
        From `enrichment`, pooled or by sample.
    labels
        Labels or a folder of results, for the states' names and colours.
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
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> _ = Path("genes.bed").write_text("chr1 1000 9000")
    >>> ax = tw.plot.enrichment(tw.enrichment(tw.decode(data, truth), "genes.bed"))
    """
    keys = _keys(folds, labels)
    table = folds["fold_enrichment"].isel(state=keys.order).transpose("annotation", ..., "state")
    rows = table["annotation"].values.tolist()
    if "sample" in table.dims:
        rows = [f"{name}, {sample}" for name in rows for sample in table["sample"].values]
    values = np.maximum(table.values.reshape(len(rows), -1), 1e-9)
    bar = {} if style.keys() & {"norm", "vmin", "vmax"} else {"ticks": [0.1, 0.3, 1, 3, 10], "format": "%.3g"}
    style = image_style({"cmap": DIVERGING, "norm": LogNorm(1 / _FOLD, _FOLD)}, style)
    return matrix(ax, values, rows, keys, ("", "state", "fold"), style, **bar)


def neighbourhood(
    folds: xr.DataArray, labels: xr.Dataset | StrPath | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Each state's enrichment by distance from the anchors.

    Parameters
    ----------
    folds
        From `neighbourhood`, over (state, offset).
    labels
        Labels or a folder of results, for the states' names and colours.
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
    >>> _ = Path("starts.txt").write_text("chr1 9000 +")
    >>> ax = tw.plot.neighbourhood(tw.neighbourhood(tw.decode(data, truth), "starts.txt"))
    """
    keys = _keys(folds.to_dataset(name="fold"), labels)
    ax = axes(ax, COLUMN, 150 + legend_points(keys, COLUMN))
    for row, colour in zip(folds.transpose("state", "offset").values, keys.colours[1:] / 255, strict=True):
        (line,) = ax.plot(
            folds["offset"].values, row, color=colour if colour.min() < 0.9 else "0.8", linewidth=1
        )
        line.set(**style)
    ax.set(xlabel="bases downstream of the anchor", ylabel="fold enrichment")
    ax.locator_params("x", nbins=5)
    state_legend(ax, keys)
    return ax


def draw_expression(ax: Axes | None, by_state: pd.DataFrame, keys: Keys, style: dict[str, Any]) -> Axes:
    """`by_state` is from `expression_by_state`. A state has a line for each sample, from the top."""
    promoters = by_state[by_state["part"] == "promoter"]
    numbers, samples = pd.factorize(promoters["sample"])
    height = max(len(keys.order) * max(LINE, min(4 * len(samples), 24)), 60)
    ax = axes(ax, COLUMN, height + 40)
    places = keys.order.argsort()[promoters["state"] - 1] + 0.7 * ((numbers + 0.5) / len(samples) - 0.5)
    ax.hlines(places, promoters["lower_quartile"], promoters["upper_quartile"], color="0.4", lw=0.6)
    colours = keys.colours[promoters["state"]] / 255
    ax.scatter(promoters["median"], places, 12, colours, edgecolors="0.2", linewidths=0.4, zorder=3).set(
        **style
    )
    if (promoters["lower_quartile"] >= 0).all() and promoters["upper_quartile"].max() > 20:
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
    names_on(ax.yaxis, [keys.brief_titles[v] for v in keys.order], height)
    ax.set(
        ylim=(len(keys.order) - 0.5, -0.5),
        xlabel="expression\n(median and quartiles)",
        ylabel="promoter's state",
    )
    return ax


def expression(
    genes: pd.DataFrame, labels: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Genes' expression by the state of their promoter, with a line for each sample.

    Parameters
    ----------
    genes
        From `genes`, with an `expression`.
    labels
        From `decode`, or a folder of results.
    ax
        Where to draw; by default a new figure.
    **style
        For matplotlib's `scatter`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> _ = Path("genes.gtf").write_text('chr1\\t.\\tgene\\t1001\\t7000\\t.\\t+\\t.\\tgene_id "G1";')
    >>> labels = tw.decode(data, truth)
    >>> ax = tw.plot.expression(tw.genes(labels, "genes.gtf").assign(expression=3.5), labels)
    """
    if "expression" not in genes:
        raise InputError("the genes have no expression; give `expression` to tw.genes")
    return draw_expression(ax, expression_by_state(genes), Legend.of(shown_labels(labels)).states, style)
