"""Plots of values and states along the windows."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from twoway_dist.analysis.segments import is_genomic
from twoway_dist.api.decoding import decode, predict
from twoway_dist.data.arrays import as_array
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.region_text import in_region
from twoway_dist.errors import InputError
from twoway_dist.report import overview, sample_views
from twoway_dist.report.genome_axis import GenomeAxis
from twoway_dist.report.legend import Legend
from twoway_dist.report.picture import example_windows
from twoway_dist.report.plot import stacks
from twoway_dist.report.plot.axes import (
    LINE,
    PAGE,
    axes,
    colour_scale,
    image_style,
    legend_points,
    names_on,
    points_of,
    state_legend,
)
from twoway_dist.report.saved import shown_labels, shown_model
from twoway_dist.store.stores import StrPath

_CELLS = 2**23  # to which an array is averaged before it is put on the axis
_CHROMOSOMES = 60
_DECODING = "decoder", "covariates", "offset", "trials", "gaps", "transform_from"
_NO_STATES = np.zeros(0, int)


def _clusters_of(array: xr.DataArray, labels: xr.Dataset) -> np.ndarray:
    """Matched by name. A feature that the labels lack has none."""
    places = labels.get_index("feature").astype(str).get_indexer(array["feature"].values.astype(str))
    return np.r_[labels["feature_cluster"].values, 0][places]


def _labels_for(array: xr.DataArray, labels: xr.Dataset | StrPath) -> xr.Dataset:
    if isinstance(labels, xr.Dataset) and "transition" in labels:
        return decode(array, labels)
    labels = shown_labels(labels)
    if chromosome_runs(labels) != chromosome_runs(array):
        raise InputError("the labels are of other windows than the data; give both whole, and any `region`")
    return labels


def _over_depths(array: xr.DataArray) -> xr.DataArray:
    """Each feature over its mean in each sample."""
    spans: dict[str | None, slice] = {}
    for sample, _, span in chromosome_runs(array):
        spans[sample] = slice(spans.get(sample, span).start, span.stop)
    parts = []
    for span in spans.values():
        cells = array.variable[:, span]
        depths = cells.mean("window").compute()
        if (depths < 0).any():
            raise InputError("even_depth divides each feature by its mean, so it needs counts or heights")
        parts.append(cells / depths.where(depths > 0))
    return array.copy(data=xr.Variable.concat(parts, "window").data)


def _paths(labels: xr.Dataset, legend: Legend) -> dict[str, overview.StateRuns]:
    return sample_views.named_paths(overview.state_runs(labels), overview.own_paths(labels), legend)


def _values(
    ax: Axes | None,
    array: xr.DataArray,
    labels: xr.Dataset | None,
    title: str,
    centre: float,
    style: dict[str, Any],
) -> Axes:
    legend = None if labels is None else Legend.of(labels)
    clusters = np.zeros(len(array), int)
    order = np.arange(len(array))
    paths = {}
    if labels is not None and legend:
        clusters = _clusters_of(array, labels)
        order = sample_views.cluster_order(clusters, legend)
        paths = _paths(labels, legend)
    axis = GenomeAxis.of(array)
    cells, step = overview.coarsened(array.data, max(100, _CELLS // len(array)))
    rows = sample_views.Rows(
        array["feature"].values[order].astype(str).tolist(), clusters[order], cells[order], step
    )
    pixels = axis.pixels(min(stacks.PIXELS, max(100, _CELLS // len(array) // len(axis.samples))))
    opened = sample_views.open_count(len(axis.samples), len(array)) if paths else len(axis.samples)
    views = sample_views.stack(
        axis, pixels, paths, legend.states.order if legend else _NO_STATES, rows, opened
    )
    scale = colour_scale(np.array([view.values for view in views[:opened]]), 1, centre)
    return stacks.draw_along(
        ax, axis, views, rows.names, rows.clusters, legend, title, image_style(scale, style)
    )


def data(
    data: xr.DataArray,
    labels: xr.Dataset | StrPath | None = None,
    *,
    region: str | None = None,
    even_depth: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The values, with features down and positions across. Samples are stacked, and gaps are grey.

    Parameters
    ----------
    data
        Cells over `feature` and `window`.
    labels
        From `decode`; a fit; or a folder of results. Features are then sorted by cluster, under the states.
        Of over six samples, only the first shows its values; `region` picks another.
    region
        As for `tw.region`; by default everything.
    even_depth
        Whether to divide each feature by its mean in each sample.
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
    >>> ax = tw.plot.data(data, truth, region="chr1:0-9,000", cmap="Greys", vmax=5)
    """
    array = as_array(data)
    shown = None if labels is None else in_region(_labels_for(array, labels), region)
    array = in_region(_over_depths(array) if even_depth else array, region)
    return _values(
        ax, array, shown, "value over the mean" if even_depth else "value", float(even_depth), style
    )


def predicted(
    data: xr.DataArray,
    model: xr.Dataset,
    *,
    region: str | None = None,
    ax: Axes | None = None,
    **regressors: Any,
) -> Axes:
    """The posterior means, drawn as `data` draws the values.

    Parameters
    ----------
    data, model
        As for `decode`.
    region
        As for `tw.region`; by default everything.
    ax
        Where to draw; by default a new figure.
    **regressors
        Any keywords of `decode`. Others are for matplotlib's `imshow`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> ax = tw.plot.predicted(data, truth)
    """
    array = as_array(data)
    model = shown_model(model)
    given = {name: regressors.pop(name) for name in _DECODING if name in regressors}
    labels = in_region(decode(array, model, **given), region)
    return _values(
        ax, in_region(predict(array, model, **given), region), labels, "predicted mean", 0, regressors
    )


def examples(
    data: xr.DataArray, labels: xr.Dataset | StrPath, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Single windows of each state. Rare states get as much room as common ones.

    Parameters
    ----------
    data, labels
        As for `data`.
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
    >>> ax = tw.plot.examples(data, truth)
    """
    array = as_array(data)
    labels = _labels_for(array, labels)
    legend = Legend.of(labels)
    clusters = _clusters_of(array, labels)
    rows = sample_views.cluster_order(clusters, legend)
    windows, found = example_windows(overview.state_runs(labels), labels.sizes["state"])
    columns = np.argsort(legend.states.order.argsort()[found - 1], kind="stable")
    values = array.variable[:, windows].values[np.ix_(rows, columns)]
    names = array["feature"].values[rows].astype(str).tolist()
    style = image_style(colour_scale(values, 1), style)
    return stacks.draw_examples(ax, values, found[columns], names, clusters[rows], legend, "value", style)


def _chromosomes(ax: Axes | None, labels: xr.Dataset, legend: Legend) -> Axes:
    rows, longest, _ = overview.strips(labels, stacks.PIXELS, _CHROMOSOMES)
    ax = axes(ax, PAGE, max(LINE * len(rows), 24) + 32 + legend_points(legend.states, PAGE))
    for n, (_, path) in enumerate(rows):
        extent = (0, len(path) / stacks.PIXELS * longest / 1e6, n + 0.4, n - 0.4)
        ax.imshow(legend.states.colours[path][None], aspect="auto", interpolation="nearest", extent=extent)
        ax.fill_between(extent[:2], *extent[2:], fc="none", ec="0.5", lw=0.3)
    ax.set(xlim=(0, longest / 1e6), ylim=(len(rows) - 0.5, -0.5), xlabel="position (Mb)")
    names_on(ax.yaxis, [name for name, _ in rows], points_of(ax)[1])
    ax.spines[["top", "right"]].set_visible(False)
    state_legend(ax, legend.states)
    return ax


def states(
    labels: xr.Dataset | StrPath, *, region: str | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """The commonest state along each of the 60 longest chromosomes.

    For a region, one chromosome or clones, each sample and clone gets a bar, in which a state is as tall as
    its share.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    region
        As for `tw.region`; by default everything.
    ax
        Where to draw; by default a new figure.
    **style
        Properties of matplotlib's images, such as `alpha`. The colours are the labels' `state_colour`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> ax = tw.plot.states(tw.decode(data, truth))
    """
    labels = in_region(shown_labels(labels), region)
    legend = Legend.of(labels)
    axis = GenomeAxis.of(labels)
    if len(axis.chroms) > 1 and is_genomic(labels) and "cluster_state" not in labels:
        ax = _chromosomes(ax, labels, legend)
    else:
        views = sample_views.stack(
            axis, axis.pixels(stacks.PIXELS), _paths(labels, legend), legend.states.order, None, 0
        )
        ax = stacks.draw_along(ax, axis, views, [], _NO_STATES, legend, "", {})
    for image in ax.images:
        image.set(**style)
    return ax
