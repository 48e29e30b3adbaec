"""The report's figures as files for a paper: SVG and PDF with live text, and PNG."""

import threading
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from twoway_dist.analysis.enrichment import pooled
from twoway_dist.analysis.sample_variation import Variation
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.errors import warn
from twoway_dist.report import plot
from twoway_dist.report.by_sample import Contrasts
from twoway_dist.report.figure import Figure
from twoway_dist.report.plot import of_samples, of_states, stacks
from twoway_dist.report.plot.axes import DIVERGING, SEQUENTIAL, UnsizedFigure, image_style
from twoway_dist.report.tsv import safe_name

_DPI = 400
_PAIRS = 6
_SETTINGS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "twoway", "text.usetex": False}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_LOCK = threading.Lock()  # matplotlib's settings and fonts are shared by a batch's threads


def _colours(figure: Figure, values: np.ndarray, is_averaged: bool) -> tuple[np.ndarray, tuple[Any, ...]]:
    """The values as the page colours them, and the arguments that `draw_stack` takes after its ticks."""
    shares, ends = figure.shares(values, is_averaged)
    low, high = (0, 1) if figure.model.attrs["family"] == "mixed" else ends
    style = image_style({"cmap": DIVERGING if figure.scale[2] else SEQUENTIAL, "vmin": low, "vmax": high}, {})
    return low + shares * (high - low), (figure.names, figure.clusters, figure.legend, figure.unit, style)


def _data(figure: Figure, ax: Axes) -> None:
    views = figure.stack(stacks.PIXELS)
    values = np.array([view.values for view in views if view.values is not None])
    values, more = _colours(figure, values, figure.is_averaged(stacks.PIXELS))
    views[: len(values)] = [view._replace(values=rows) for view, rows in zip(views, values, strict=False)]
    stacks.draw_along(ax, figure.axis, views, *more)


def _examples(figure: Figure, ax: Axes) -> None:
    values, states = figure.examples()
    values, more = _colours(figure, values, False)
    stacks.draw_examples(ax, values, states, *more)


def _drawings(
    figure: Figure,
    contrasts: Contrasts | None,
    selection: xr.Dataset | None,
    expression: pd.DataFrame | None,
    variation: Variation | None,
) -> dict[str, Callable[..., Any]]:
    """By name, what draws each figure on the axes `ax`."""
    model = figure.legend.attached_to(figure.model)
    labels = figure.legend.attached_to(figure.labels)
    kept = figure.kept
    keys = figure.legend.states
    contrasts = contrasts or Contrasts.of(Segmentation.of(labels), has_pairs=False)
    plain: dict[str, Any] = {"keys": keys, "style": {}}
    drawings: dict[str, Callable[..., Any]] = {
        "data": partial(_data, figure),
        "states": partial(plot.states, labels),
        "means": partial(plot.means, model),
        "transitions": partial(plot.transitions, model),
        "coverage": partial(
            of_samples.draw_coverage, bases=contrasts.bases, samples=contrasts.samples, **plain
        ),
    }
    if figure.has_cells and not figure.own_paths:
        drawings["examples"] = partial(_examples, figure)
    for pair, table in islice(contrasts.changes.items(), 0 if variation else _PAIRS):
        drawings["changes.{}.{}".format(*pair)] = partial(
            of_samples.draw_changes, table=table, pair=pair, **plain
        )
    if variation:
        drawings["agreement"] = partial(of_samples.draw_agreement, found=variation, style={})
        drawings["variation"] = partial(of_samples.draw_variation, found=variation, style={})
    if "shared_bases" in kept:
        drawings["enrichment"] = partial(plot.enrichment, pooled(kept), labels)
    for folds in kept.get("neighbourhood", ()):
        drawings[f"neighbourhood.{folds['anchors'].item()}"] = partial(plot.neighbourhood, folds, labels)
    if expression is not None and not expression.empty:
        drawings["expression"] = partial(of_states.draw_expression, by_state=expression, **plain)
    if selection is not None or "tried_score" in model:
        drawings["selection"] = partial(plot.selection, model if selection is None else selection)
    if "loglik_trace" in model:
        drawings["convergence"] = partial(plot.convergence, model)
    return drawings


def write_figures(folder: Path, figure: Figure, *parts: Any) -> None:
    """`parts` are the further arguments of `_drawings`."""
    folder.mkdir()
    taken: set[str] = set()
    lacks_letters = False
    for name, draw in _drawings(figure, *parts).items():
        stem = safe_name(name, taken)
        with _LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            canvas = UnsizedFigure(layout="constrained")
            draw(ax=canvas.subplots())
            for kind, metadata in _UNDATED.items():
                canvas.savefig(folder / f"{stem}.{kind}", dpi=_DPI, metadata=metadata)
                canvas.set_layout_engine("none")  # the first layout serves the others
        lacks_letters |= any("missing from" in str(warning.message) for warning in caught)
    if lacks_letters:
        warn("the figures' font lacks letters of some names; use the SVGs, or set font.family for matplotlib")
