"""Fitting the panels side by side, and comparing their segmentations."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from concurrent.futures import CancelledError
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.batch.plan import EXTRAS, FITTING, SELECTING, Panel, read_plan
from twoway_dist.engine import graphs
from twoway_dist.engine.sources import as_dask, source_of
from twoway_dist.engine.staging import SMALL, staged
from twoway_dist.engine.views import Rows
from twoway_dist.errors import TwowayWarning, warn
from twoway_dist.io.output import output_folder
from twoway_dist.io.store import StrPath, load
from twoway_dist.io.tables import safe_name, write_table
from twoway_dist.model.families import FAMILIES
from twoway_dist.progress import Progress, silent, with_bar
from twoway_dist.report import page
from twoway_dist.report.results import Extras, write_results
from twoway_dist.version import __version__
from twoway_dist.workflows.decoding import decode
from twoway_dist.workflows.fitting import fit
from twoway_dist.workflows.problems import coordinates_digest, identity, prepare
from twoway_dist.workflows.regressors import Regressors
from twoway_dist.workflows.selection import select
from twoway_dist.workflows.transforms import transform

_COLUMNS = [
    "panel",
    "folder",
    "status",
    "features",
    "clusters",
    "states",
    "method",
    "loglik",
    "converged",
    "message",
]
_OWN_FILES = ("summary.tsv", "agreement.tsv", "report.html")
_COMPARED = 100_000  # windows at most, evenly spaced
_FATAL = {"status": "failed", "message": "it killed worker after worker, probably for lack of memory"}


@with_bar
def fit_panels(
    plan: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    data: xr.DataArray | None = None,
    force: bool = False,
    progress: Progress | bool | None = None,
) -> pd.DataFrame:
    """Fit each panel of a TOML file, or of a mapping like one, into `output`/NAME, and return the summary.

    `data` serves the panels that name no input. A panel's `status` is "fitted", "kept" when its results
    were up to date, or "failed". With `force`, results that no batch wrote are replaced too.
    """
    report = progress if callable(progress) else silent
    report("checking", 0, None, None)
    panels, taken = read_plan(plan, data), set(_OWN_FILES)
    folders = [safe_name(panel.name, taken) for panel in panels]
    with output_folder(output, force=force or (Path(output) / ".twoway/batch").exists()) as out:
        (out.private / "batch").touch()
        arrays = {id(p.data): p.data for p in panels}
        places = {key: coordinates_digest(array) for key, array in arrays.items()}
        arrays = {key: staged(array) for key, array in arrays.items()}
        rows: list[dict[str, Any]] = [{} for _ in panels]
        # A small panel is one task. A large one is driven from here, and its passes are the tasks.
        for small in True, False:
            chosen = [
                n for n, p in enumerate(panels) if (len(p.rows) * p.data.sizes["window"] <= SMALL) == small
            ]
            calls = (
                graphs.Call(
                    "panel",
                    _attempt,
                    _part(panels[n], arrays[id(panels[n].data)], small),
                    out.folder / folders[n],
                    force,
                )
                for n in chosen
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", TwowayWarning)  # they go into the summary
                for n, row in graphs.as_finished(calls, as_tasks=small, fatal=_FATAL):
                    rows[chosen[n]] = {"panel": panels[chosen[n]].name, "folder": folders[chosen[n]], **row}
                    report("panels", sum(map(bool, rows)), len(rows), None)
        whole = [
            (row, places[id(p.data)])
            for row, p in zip(rows, panels, strict=True)
            if row["status"] != "failed"
        ]
        agreement = _agreement(
            [row["panel"] for row, _ in whole], [row["sketch"] for row, _ in whole], [p for _, p in whole]
        )
        summary = pd.DataFrame(rows, columns=_COLUMNS).astype(
            dict.fromkeys(("features", "clusters", "states"), "Int64")
        )
        write_table(
            out.draft / "summary.tsv", _COLUMNS, ([row.get(key, "") for key in _COLUMNS] for row in rows)
        )
        write_table(out.draft / "agreement.tsv", ["panel", *agreement.index], agreement.round(6).itertuples())
        (out.draft / "report.html").write_text(page.of_batch(summary, agreement), encoding="utf-8")
    for row in rows:
        if row["status"] == "failed":
            warn(f"panel {row['panel']!r} failed: {row['message']}")
    return summary


def _part(panel: Panel, data: xr.DataArray, small: bool) -> tuple[xr.Dataset, Any, Panel]:
    """The panel's coordinates, its cells or a view of the shared store, and its settings."""
    source = source_of(data.data) if data.chunks else None
    cells = data.data[panel.rows] if source is None else Rows(source, panel.rows)
    frame = data.coords.to_dataset().isel(feature=panel.rows)
    frame = (frame.compute() if small else frame).assign_attrs(data.attrs)
    return frame, cells, Panel(panel.name, xr.DataArray(), panel.rows, panel.settings)


def _attempt(part: tuple[xr.Dataset, Any, Panel], folder: Path, force: bool) -> dict[str, Any]:
    frame, cells, panel = part
    try:
        if isinstance(cells, Rows):
            cells = cells[:, :] if graphs.in_task() else as_dask(cells, (len(cells.rows), cells.chunks[1]))
        return _run(
            xr.DataArray(cells, frame.coords, ("feature", "window"), "value", frame.attrs),
            panel,
            folder,
            force,
        )
    except CancelledError:
        raise
    except Exception as error:  # whatever stops one panel must not stop the others
        return {"status": "failed", "features": len(panel.rows), "message": str(error) or repr(error)}


def _run(data: xr.DataArray, panel: Panel, folder: Path, force: bool) -> dict[str, Any]:
    settings, record = panel.settings, folder / ".twoway/panel.json"
    problem = prepare(
        data,
        FAMILIES["gaussian"],
        1,
        np.empty(0),
        settings.get("gaps", "break"),
        Regressors(data, None, None),
    )
    annotations = [
        hashlib.sha256(Path(path).read_bytes()).hexdigest() for path in settings.get("annotations", [])
    ]
    own = {key: value for key, value in settings.items() if key not in ("input", "features", "exclude")}
    job = json.dumps(
        [own, identity(data, problem), coordinates_digest(data), annotations, __version__],
        sort_keys=True,
        default=str,
    )
    digest, status = hashlib.sha256(job.encode()).hexdigest(), "kept"
    earlier = json.loads(record.read_text(encoding="utf-8") or "{}") if record.exists() else {}
    if earlier.get("digest") != digest or not all((folder / name).exists() for name in earlier["files"]):
        with output_folder(folder, force=force or record.exists()) as out:
            record.write_text("")  # until the new results are whole, none are up to date
            _fit(
                transform(data, settings.get("transform", "")),
                panel,
                out.draft,
                out.private / f"{digest}.npz",
            )
            files, status = sorted(path.name for path in out.draft.iterdir()), "fitted"
        (draft := record.with_suffix(".part")).write_text(
            json.dumps({"digest": digest, "files": files}), encoding="utf-8"
        )
        draft.replace(record)
    model, states = load(folder / "model.zarr"), load(folder / "labels.zarr")["window_state"].variable
    return {
        "status": status,
        "features": len(panel.rows),
        "clusters": model.sizes["cluster"],
        "states": model.sizes["state"],
        "loglik": float(model["loglik"]),
        "message": "; ".join(model.attrs["warnings"]),
        "sketch": states[:: -(-states.size // _COMPARED)].values.astype(np.uint8),
    } | {key: model.attrs[key] for key in ("method", "converged")}


def _fit(data: xr.DataArray, panel: Panel, draft: Path, checkpoint: Path) -> None:
    clusters, states, fitting = panel.settings["clusters"], panel.settings["states"], panel.given(FITTING)
    selection, shape = None, [clusters[0], states[0]]
    if len(states) > 1 or (clusters != "each" and len(clusters) > 1):
        selection = select(data, clusters, states, **panel.given(SELECTING), **fitting, checkpoint=checkpoint)
        shape = selection.attrs["chosen"]
    model = fit(data, "each" if clusters == "each" else shape[0], shape[1], **fitting)
    labels = decode(data, model, panel.settings.get("decoder", "joint"))
    write_results(draft, model, labels, Extras(**panel.given(EXTRAS)), selection)
    checkpoint.unlink(missing_ok=True)


def _agreement(names: list[str], sketches: list[np.ndarray], places: list[str]) -> pd.DataFrame:
    table = np.full((len(names), len(names)), np.nan)
    for a, b in combinations_with_replacement(range(len(names)), 2):
        if places[a] == places[b]:
            table[a, b] = table[b, a] = adjusted_rand(sketches[a], sketches[b])
    return pd.DataFrame(table, names, names)


def adjusted_rand(one: np.ndarray, other: np.ndarray) -> float:
    """Hubert and Arabie's index, over the windows where neither label is 0."""
    rows, columns = int(one.max()) + 1, int(other.max()) + 1
    counts = np.bincount(one.astype(np.int64) * columns + other, minlength=rows * columns).reshape(rows, -1)[
        1:, 1:
    ]
    both, first, second, every = (
        float(np.sum(n * (n - 1.0))) for n in (counts, counts.sum(1), counts.sum(0), counts.sum())
    )
    if not every:
        return np.nan
    chance = first * second / every
    return 1.0 if first + second == 2 * chance else (both - chance) / ((first + second) / 2 - chance)
