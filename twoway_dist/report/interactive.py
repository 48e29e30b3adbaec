"""The scripts and the data with which a reader explores the figure, packed to fit a budget."""

import base64
import hashlib
import json
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from twoway_dist.analysis.segments import is_genomic
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.report import figure as still
from twoway_dist.report import overview, sample_views
from twoway_dist.report.colours import css
from twoway_dist.report.gene_results import kept_genes
from twoway_dist.report.genome_axis import GenomeAxis

_LABELS = 20_000  # windows' names, at most
_MOST_NAMES = 100_000  # of features or of genes, that can be found
_SCRIPTS = "places", "arrays", "tracks", "viewer", "saving"


def _packed(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content, 4)).decode()


def _planes(values: np.ndarray) -> str:
    """Pack the numbers by byte planes: all their first bytes, and so on, which deflates far better."""
    little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1, 1)
    return _packed(little_endian.view(np.uint8).T.tobytes())


def _packed_json(content: Any) -> str:
    return _packed(json.dumps(content, separators=(",", ":")).encode())


@cache
def scripts() -> dict[str, str]:
    """The page's one script, and the hash that alone lets it run."""
    folder = Path(__file__).parent / "templates"
    parts = ((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    text = '"use strict";\n' + "\n".join(parts)
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return {"text": text, "allowed": f"'sha256-{digest}'"}


def _states(path: overview.StateRuns, budget: float) -> dict[str, Any]:
    """Every run of a state; or, past the budget, those of every so many windows."""
    edges, states, step = path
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


def _places(axis: GenomeAxis) -> dict[str, Any]:
    """Samples on one grid share their stretches. Starts are packed as the steps between them."""
    numbers: dict[bytes, int] = {}
    tables: list[np.ndarray] = []
    runs = []
    for (sample, chrom), run in axis.runs.items():
        table = np.array(run.stretches, float)
        number = numbers.setdefault(table.tobytes(), len(tables))
        if number == len(tables):
            table[1] = np.diff(table[1], prepend=0)
            tables.append(table)
        runs.append([sample, chrom, run.windows.start, number])
    count = axis.data.sizes["window"]
    names = {
        "samples": axis.samples,
        "chroms": axis.chroms,
        "extents": axis.extents.tolist(),
        "runs": runs,
        "sizes": [table.shape[1] for table in tables],
        "labels": axis.window_names(np.arange(count)) if count <= _LABELS else None,
        "isGenomic": is_genomic(axis.data),
        "isExact": axis.is_exact,
    }
    return {"names": _packed_json(names), "stretches": _planes(np.hstack(tables).ravel())}


def _genes(figure: still.Figure) -> str:
    """Those on the axis, in its order. Each has its name, id, chromosome, start, end and strand."""
    genes = kept_genes(figure.kept)
    if genes is None:
        return _packed_json(None)
    numbers = {chrom_key(name): n for n, name in enumerate(figure.axis.chroms)}
    genes = genes.assign(chrom=genes["chrom"].map(chrom_key).map(numbers)).dropna(subset="chrom")
    genes = genes.astype({"chrom": int}).sort_values(["chrom", "start"]).head(_MOST_NAMES)
    genes["end"] -= genes["start"]
    genes["start"] = np.diff(genes["start"], prepend=0)
    return _packed_json(genes.to_dict("list"))


def facts(figure: still.Figure, titles: list[str]) -> dict[str, Any]:
    """Return all that the viewer needs, but for the large arrays that `arrays` gives."""
    labels = figure.labels
    states = figure.legend.states
    low, high, diverges = figure.scale
    used = np.unique(figure.clusters[figure.clusters > 0]).tolist()
    others = np.setdiff1d(np.arange(labels.sizes["feature"]), figure.features)[:_MOST_NAMES]
    features = np.r_[figure.features, others]
    every = {
        "names": labels["feature"].values[features].astype(str).tolist(),
        "clusters": labels["feature_cluster"].values[features].tolist(),
    }
    return {
        "places": _places(figure.axis),
        "genes": _genes(figure),
        "features": _packed_json(every),
        "rows": len(figure.features),
        "opened": sample_views.open_count(len(figure.axis.samples), len(figure.features)),
        "mostSamples": sample_views.MOST_SAMPLES,
        "titles": {u: titles[u - 1] for u in used},
        "means": {u: [float(f"{mean:.5g}") for mean in figure.means[u]] for u in used},
        "stateTitles": states.titles,
        "stateOrder": states.order.tolist(),
        "stateColours": list(map(css, states.colours)),
        "palette": list(map(css, figure.palette)),
        "scale": {"low": low.tolist(), "high": high.tolist(), "centre": 0.5 * diverges},
        "isMixed": figure.model.attrs["family"] == "mixed",
        "tail": still.TAIL,
        "leastReach": still.LEAST_REACH,
    }


def arrays(figure: still.Figure, budget: float) -> dict[str, Any]:
    """Return the paths of states and the cells for the viewer, in about `budget` characters."""
    named = sample_views.named_paths(figure.path, figure.own_paths, figure.legend)
    paths = [_states(path, 0.45 * budget / len(named)) | {"name": name} for name, path in named.items()]
    return {"paths": paths, "cells": _cells(figure, budget - len(json.dumps(paths)))}
