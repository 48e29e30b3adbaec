"""Many jobs side by side, each on a panel of features."""

import hashlib
import json
import uuid
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from twoway_dist.data.preparation import PreparedData, coordinates_digest, parameters_digest
from twoway_dist.data.requests import request_model
from twoway_dist.engine import graphs, readiness
from twoway_dist.engine.storage.sources import as_dask, source_of
from twoway_dist.engine.storage.staging import SMALL, stage
from twoway_dist.engine.storage.views import Rows
from twoway_dist.errors import TwowayWarning, listed, warn
from twoway_dist.options import Choosing, Fitting, Reporting
from twoway_dist.pipeline import consensus
from twoway_dist.pipeline.agreement import agreement_table, thinned_states
from twoway_dist.pipeline.automatic import choices_for
from twoway_dist.pipeline.job import Checkpoints, Job
from twoway_dist.pipeline.panels_file import MOST_FAULTS, Panel, read_plan
from twoway_dist.progress import Progress, Tracking, silent, with_bar
from twoway_dist.report import page
from twoway_dist.report.additions import STORE
from twoway_dist.report.exports import write_segments
from twoway_dist.report.tsv import safe_name, write_numbers, write_table
from twoway_dist.store.folders import output_folder
from twoway_dist.store.stores import StrPath, load, load_some, root_of, save
from twoway_dist.version import __version__

_SIZES = ["features", "clusters", "states"]
_COLUMNS = ["panel", "folder", "status", *_SIZES, "method", "loglik", "converged", "message"]
_OWN_FILES = (
    "summary.tsv",
    "agreement.tsv",
    "report.html",
    "together.tsv",
    "consensus.zarr",
    "consensus.bed",
    "consensus.tsv",
)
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
    """Fit many panels of features, each into a results folder of its own.

    Parameters
    ----------
    plan
        A TOML file of panels, or a mapping like one. docs/selection.md describes it.
    output
        The folder for the panels' folders and their summary.
    data
        The cells of any panel that names no input.
    force
        Whether to replace results that no batch wrote. A batch's own are replaced when out of date.
    progress
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        A line for each panel, whose `status` is "fitted", "kept" if it was up to date, or "failed".

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> plan = {"defaults": {"clusters": 1, "states": 2}, "panels": {"few": {"features": "feature[12]"}}}
    >>> summary = tw.fit_panels(plan, "panels", data=tw.simulate(truth, 5, 100).value)
    >>> summary[["panel", "status", "features"]].values.tolist()
    [['few', 'fitted', 2]]
    """
    report = progress if callable(progress) else silent
    report("checking", 0, None, None)
    panels = read_plan(plan, data)
    taken = set(_OWN_FILES)
    rows: list[dict[str, Any]] = [{"panel": p.name, "folder": safe_name(p.name, taken)} for p in panels]
    with output_folder(output, force=force or (Path(output) / ".twoway/batch").exists()) as out:
        readiness.check_folder(graphs.client(), out.private, "give an output folder on a shared file system")
        token = uuid.uuid4().hex
        (out.private / "batch").write_text(token)
        places = {
            key: coordinates_digest(array) for key, array in {id(p.data): p.data for p in panels}.items()
        }
        folders = [out.folder / row["folder"] for row in rows]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TwowayWarning)  # they go into the summary
            for done, (n, row) in enumerate(_attempts(panels, folders, force, token), 1):
                rows[n] |= row | {"place": places[id(panels[n].data)]}
                report("panels", done, len(rows), None)
        summary = _write_summary(rows, out.folder, out.draft)
    _warn_of(rows)
    return summary


def _warn_of(rows: list[dict[str, Any]]) -> None:
    """Give the panels' failures and warnings. Panels that have the same one share it."""
    failed: dict[str, list[str]] = {}
    warned: dict[str, list[str]] = {}
    for row in rows:
        if row["status"] == "failed":
            failed.setdefault(row["message"], []).append(row["panel"])
        for note in row.get("warnings", ()):
            warned.setdefault(note, []).append(row["panel"])
    for causes, verb, rest in (failed, " failed", "failed too"), (warned, "", "has warnings too"):
        for message, names in list(causes.items())[:MOST_FAULTS]:
            warn(f"panel {listed(names)}{verb}: {message}")
        if others := [name for names in list(causes.values())[MOST_FAULTS:] for name in names]:
            warn(f"panel {listed(dict.fromkeys(others))} {rest}; summary.tsv says why")


def _attempts(
    panels: list[Panel], folders: list[Path], force: bool, token: str
) -> Iterator[tuple[int, dict[str, Any]]]:
    """A small panel is one task. A large one is driven from here, and its passes are the tasks."""
    arrays = {key: stage(array) for key, array in {id(p.data): p.data for p in panels}.items()}
    for small in True, False:
        chosen = [n for n, p in enumerate(panels) if (len(p.rows) * p.data.sizes["window"] <= SMALL) == small]
        parts = ((_part(panels[n], arrays[id(panels[n].data)], small), folders[n]) for n in chosen)
        calls = (graphs.Call("panel", _attempt, *part, force, token) for part in parts)
        for n, row in graphs.as_finished(calls, as_tasks=small, fatal=_FATAL):
            yield chosen[n], row


def _write_consensus(
    fitted: list[dict[str, Any]], agreement: pd.DataFrame, folder: Path, draft: Path
) -> dict[str, Any]:
    """Write what the panels say together, and return what the page tells of it."""
    facts: dict[str, Any] = {"panels": 0, "together": None}
    if len(fitted) < 2:
        return facts
    centre, voters = consensus.central_panel(agreement)
    if len(voters) > 1:
        folders = [folder / fitted[n]["folder"] for n in voters]
        labels = consensus.consensus(
            folders, [fitted[n]["thinned"] for n in voters], voters.tolist().index(centre)
        )
        save(labels, draft / "consensus.zarr")
        labels = load(draft / "consensus.zarr")
        write_segments(labels, draft, stem="consensus")
        facts |= {
            "panels": len(voters),
            "centre": fitted[centre]["panel"],
            "support": float(labels["window_support"].mean()),
        }
    together = consensus.clustered_together(
        [x for row in fitted if (x := row["feature_clusters"]) is not None]
    )
    if together is None:
        warn(f"the panels have over {consensus.MOST_FEATURES:,} features, so together.tsv is not written")
    elif len(together):
        write_numbers(draft / "together.tsv", "feature", together.round(3))
        facts["together"] = together
    return facts


def _write_summary(rows: list[dict[str, Any]], folder: Path, draft: Path) -> pd.DataFrame:
    fitted = [row for row in rows if row["status"] != "failed"]
    agreement = agreement_table(*([row[key] for row in fitted] for key in ("panel", "thinned", "place")))
    summary = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_SIZES, "Int64"))
    write_table(draft / "summary.tsv", _COLUMNS, ([row.get(key, "") for key in _COLUMNS] for row in rows))
    write_numbers(draft / "agreement.tsv", "panel", agreement.round(6))
    facts = _write_consensus(fitted, agreement, folder, draft)
    notes = {row["panel"]: row["warnings"] for row in fitted if row["warnings"]}
    (draft / "report.html").write_text(page.of_batch(summary, agreement, facts, notes), encoding="utf-8")
    return summary


def _part(panel: Panel, data: xr.DataArray, small: bool) -> tuple[xr.Dataset, Any, Panel]:
    """The panel's coordinates, its cells or a view of the shared store, and the rest of it."""
    source = source_of(data.data) if data.chunks else None
    cells = data.data[panel.rows] if source is None else Rows(source, panel.rows)
    frame = data.coords.to_dataset().isel(feature=panel.rows)
    frame = (frame.compute() if small else frame).assign_attrs(data.attrs)
    return frame, cells, replace(panel, data=xr.DataArray())


def _attempt(part: tuple[xr.Dataset, Any, Panel], folder: Path, force: bool, token: str) -> dict[str, Any]:
    frame, cells, panel = part
    try:
        mark = folder.parent / ".twoway/batch"
        if not (mark).exists() or mark.read_text() != token:  # it joined late
            raise OSError(
                f"its worker cannot see {folder.parent}; give an output folder on a shared file system"
            )
        if isinstance(cells, Rows):
            cells = cells[:, :] if graphs.in_task() else as_dask(cells, (len(cells.rows), cells.chunks[1]))
        data = frame.assign(value=(("feature", "window"), cells, frame.attrs))["value"]
        return _run(data, panel, folder, force)
    except CancelledError:
        raise
    except Exception as error:  # whatever stops one panel must not stop the others
        return {"status": "failed", "features": len(panel.rows), "message": str(error) or repr(error)}


def _fingerprint(job: Job, prepared: PreparedData) -> str:
    """Return a digest of all that a panel's results depend on. The pass that checks its cells hashes them."""
    if job.given.get("auto") and job.model is None:  # any size serves, to check the cells
        request = request_model(prepared, Fitting(), (1, 1))
    else:
        request = job.first_request(prepared)
    asked = Reporting.among(job.given)
    problem = prepared.problem(request.blank.emissions, request.shape[1], request.known)
    start = request.start(prepared)
    parts = [
        {key: value for key, value in job.given.items() if key not in Choosing.names() or key == "auto"},
        prepared.identity(problem),
        coordinates_digest(prepared.data),
        [
            hashlib.sha256(Path(path).read_bytes()).hexdigest()
            for path in (*asked.annotations, *asked.anchors, *asked.name_files, asked.genes, asked.expression)
            if path
        ],
        [job.known_clusters, prepared.regressors.names, start and parameters_digest(start), __version__],
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _job_of(panel: Panel, data: xr.DataArray, chosen: dict[str, Any]) -> Job:
    """Its results remember the input, and these features of it."""
    given = panel.given | chosen | {"features": [str(name) for name in data["feature"].values]}
    return Job.of(given, is_selecting=panel.is_selecting, sources=panel.given.get("input", ()))


def _to_run(job: Job, panel: Panel) -> Job:
    sources = panel.given.get("input", ())
    return job.made_from(sources, sources)


def _run_auto(job: Job, panel: Panel, data: xr.DataArray, draft: Path, tracking: Tracking) -> None:
    data, chosen = choices_for(data, job.given, job.known_clusters, silent)
    job = _to_run(_job_of(panel, data, chosen.options), panel)
    job.run(job.prepare(data), draft, tracking, chosen.recorded)


def _run(data: xr.DataArray, panel: Panel, folder: Path, force: bool) -> dict[str, Any]:
    job = _job_of(panel, data, {})
    record = folder / ".twoway/panel.json"
    prepared = job.prepare(data)
    digest = _fingerprint(job, prepared)
    status = "kept"
    earlier = json.loads(record.read_text(encoding="utf-8") or "{}") if record.exists() else {}
    if earlier.get("digest") != digest or not all((folder / name).exists() for name in earlier["files"]):
        with output_folder(folder, force=force or record.exists()) as out:
            record.write_text("")  # until the new results are whole, none are up to date
            places = Checkpoints.named_after(out.private / f"{digest}.npz")
            tracking = Tracking(silent, places.first, True)
            if job.given.get("auto"):
                _run_auto(job, panel, data, out.draft, tracking)
            else:
                _to_run(job, panel).run(prepared, out.draft, tracking)
            files = sorted(path.name for path in out.draft.iterdir())
            status = "fitted"
        draft = record.with_suffix(".part")
        (draft).write_text(json.dumps({"digest": digest, "files": files}), "utf-8")
        draft.replace(record)
        for path in places:
            path.unlink(missing_ok=True)
    model = load_some(folder / "model.zarr", ["loglik", "known_cluster", "cluster", "state"])
    labels = load_some(folder / "labels.zarr", ["feature", "feature_cluster", "window_state"])
    clusters = labels["feature_cluster"].to_series()
    kept = root_of(folder / STORE).attrs
    notes: Any = [
        model.attrs["warnings"],
        labels.attrs.get("warnings"),
        kept.get("warnings"),
        kept.get("depth_warnings"),
    ]
    notes = list(dict.fromkeys(note for some in notes for note in some or ()))
    is_pinned = "known_cluster" in model and model["known_cluster"].all()
    return {
        "status": status,
        "features": len(panel.rows),
        "clusters": model.sizes["cluster"],
        "states": model.sizes["state"],
        "loglik": float(model["loglik"]),
        "message": "; ".join(notes),
        "warnings": notes,
        "thinned": thinned_states(labels),
        "feature_clusters": None if is_pinned else clusters[clusters > 0],
    } | {"method": model.attrs["method"], "converged": bool(model.attrs["converged"])}
