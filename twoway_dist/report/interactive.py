"""The scripts and the data with which a reader explores the figure, packed to fit a budget."""

import base64
import hashlib
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from twoway_dist.analysis.segments import is_genomic
from twoway_dist.data.chains import coordinate_turns
from twoway_dist.report import figure as still
from twoway_dist.report import overview
from twoway_dist.report.colours import css

_PIECES = 50_000  # positions, at most
_LABELS = 20_000  # windows' names, at most
_RUNS = 5000  # chromosomes, at most


def _packed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 4)).decode()


def _planes(values: np.ndarray) -> str:
    """Pack the numbers by byte planes: all their first bytes, and so on, which deflates far better."""
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1, 1)
    return _packed(little_endian.view(np.uint8).T.tobytes())


@cache
def scripts() -> dict[str, str]:
    """Our viewer, BokehJS as its package ships it, and the hashes that alone let the two run."""
    spec = find_spec("bokeh")  # importing it would take a second
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "server/static/js"
    library = "\n".join((folder / name).read_text("utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js"))
    viewer = (Path(__file__).parent / "templates/viewer.js").read_text("utf-8")
    hashes = (
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in (viewer, library)
    )
    return {
        "viewer": viewer,
        "library": _packed(library.encode()),
        "allowed": " ".join(f"'sha256-{digest}'" for digest in hashes),
    }


def _states(figure: still.Figure, budget: float) -> dict[str, Any]:
    """Every run of a state; or, past the budget, those of every so many windows."""
    edges, states, step = figure.path
    while True:
        if 1.2 * len(states) <= budget or len(states) < 1000:
            packed = {
                "lengths": _planes(np.diff(edges).astype(np.uint32)),
                "states": _planes(states.astype(np.uint8)),
            }
            if sum(map(len, packed.values())) <= budget or len(states) < 1000:
                return packed | {"step": step}
        step *= 2
        moved = np.r_[-(-edges[:-1] // step) * step, edges[-1]].clip(max=edges[-1])
        kept = np.flatnonzero(np.diff(moved))
        kept = kept[np.diff(states[kept], prepend=-1) != 0]
        edges = np.r_[moved[kept], edges[-1]]
        states = states[kept]


def _cells(figure: still.Figure, budget: float) -> dict[str, Any] | None:
    """Return the picture's cells, packed and coarsened to fit the budget; None if it has no cells.

    They are in half precision, about each row's middle and in units of its reach from there.
    """
    if not figure.has_cells:
        return None
    cells = figure.cells()
    step = figure.kept.attrs["picture_step"]
    top, bottom = (f.reduce(cells, 1, initial=np.nan).astype(float) for f in (np.fmax, np.fmin))
    middles = np.nan_to_num(np.where(bottom > top / 2, bottom, np.where(top < bottom / 2, top, 0)))
    units = np.nan_to_num(np.maximum(top - middles, middles - bottom)) / 2**14 + 1e-300
    whole = cells
    columns = cells.shape[1]
    while True:
        text = _planes(((cells - middles[:, None]) / units[:, None]).astype(np.float16))
        if len(text) <= budget or columns <= 16:
            break
        columns = int(min(0.9 * budget / len(text), 0.9) * cells.shape[1])
        cells, more = overview.coarsened(whole, max(columns, 16))
        step = figure.kept.attrs["picture_step"] * more
    return {"values": text, "step": step, "middles": middles.tolist(), "units": units.tolist()}


def _pieces(figure: still.Figure) -> list[list[float]] | None:
    """Where each stretch of touching windows of one width begins: its window, its start, and that width."""
    if not is_genomic(figure.labels):
        return None
    firsts = np.array([span.start for *_, span in figure.runs])
    parts = []
    for windows, coords in coordinate_turns(figure.labels):
        start = coords["start"]
        width = coords["end"] - coords["start"]
        is_new = (np.diff(start) != width[:-1] * np.diff(windows)) | (np.diff(width) != 0)
        at = np.flatnonzero(np.r_[not windows[0], is_new | np.isin(windows[1:], firsts)])
        step = np.r_[np.diff(start) / np.diff(windows), 0]
        is_skipping = np.r_[np.diff(windows) > 1, False]  # over windows that may have gaps between them
        at = np.union1d(at, np.flatnonzero(is_skipping & (step != width)))
        parts.append(np.array([windows[at], start[at], np.where(is_skipping, step, width)[at]], start.dtype))
    pieces = np.hstack(parts)
    if pieces.shape[1] > _PIECES:  # irregular windows: positions between those that are kept are even
        pieces = pieces[
            :, np.isin(pieces[0], firsts) | (np.arange(pieces.shape[1]) % -(-pieces.shape[1] // _PIECES) == 0)
        ]
        steps = np.diff(pieces[1]) / np.diff(pieces[0])
        pieces[2, :-1] = np.where(np.isin(pieces[0, 1:], firsts), pieces[2, :-1], steps)
    return pieces.tolist()


def facts(figure: still.Figure, titles: list[str]) -> dict[str, Any]:
    """Return all that the viewer needs, but for the two large arrays that `arrays` gives."""
    labels = figure.labels
    states = figure.legend.states
    low, high, diverges = figure.scale
    used = np.unique(figure.clusters[figure.clusters > 0]).tolist()
    runs = figure.runs
    is_labelled = "window" in labels.coords and labels.sizes["window"] <= _LABELS
    return {
        "windows": labels.sizes["window"],
        "runs": [[a or "", b or "", span.start, span.stop] for a, b, span in runs]
        if len(runs) <= _RUNS
        else [["", "", 0, labels.sizes["window"]]],
        "pieces": _pieces(figure) if len(runs) <= _RUNS else None,
        "labels": labels["window"].values.astype(str).tolist() if is_labelled else None,
        "features": labels["feature"].values[figure.features].astype(str).tolist(),
        "clusters": figure.clusters.tolist(),
        "titles": {u: titles[u - 1] for u in used},
        "means": {u: [float(f"{mean:.5g}") for mean in figure.means[u]] for u in used},
        "stateTitles": states.titles,
        "stateOrder": states.order.tolist(),
        "stateColours": list(map(css, states.colours)),
        "palette": list(map(css, figure.palette)),
        "scale": {"low": low.tolist(), "high": high.tolist(), "centre": 0.5 * diverges},
        "hasOnePath": "cluster_state" not in labels,
        "isMixed": figure.model.attrs["family"] == "mixed",
        "tail": still.TAIL,
        "leastReach": still.LEAST_REACH,
    }


def arrays(figure: still.Figure, budget: float) -> dict[str, Any]:
    """Return the path of states and the cells for the viewer, in about `budget` characters."""
    states = _states(figure, 0.45 * budget)
    return {"path": states, "cells": _cells(figure, budget - len(states["lengths"]) - len(states["states"]))}
