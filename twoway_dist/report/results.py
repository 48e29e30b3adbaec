"""What goes into a results folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from twoway_dist.api.enrichment import enrichment_in, read_annotations
from twoway_dist.api.models import ERROR, extra_names, flattened, state_names
from twoway_dist.api.segments import is_genomic
from twoway_dist.engine import heap
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reporting
from twoway_dist.readers.tracks.records import Records
from twoway_dist.report import chromhmm_files, page, tracks
from twoway_dist.report.exports import write_clusters, write_segments
from twoway_dist.report.tsv import write_table
from twoway_dist.store.stores import load, save
from twoway_dist.variables import described


class Results(NamedTuple):
    model: xr.Dataset
    labels: xr.Dataset
    selection: xr.Dataset | None = None


@dataclass(frozen=True)
class Additions:
    """What a user asks for beside the usual files, with the annotations read."""

    options: Reporting
    annotations: dict[str, Records]

    @classmethod
    def of(cls, options: Reporting, states: Sequence[int]) -> "Additions":
        """Refuse now what would otherwise fail after the fit, which has one of these numbers of states."""
        names = options.state_names
        if names and not (len(names) == len(set(names) - {""}) and len(names) in states):
            count = states[0] if len(states) == 1 else f"{states[0]} to {states[-1]}"
            raise InputError(f"{count} states need {count} different names, not {listed(names)}")
        return cls(options, read_annotations(options.annotations))

    def names_for(self, model: xr.Dataset) -> list[str]:
        names = self.options.state_names
        return list(names) if len(names) == model.sizes["state"] else state_names(model)


def write_results(folder: Path, results: Results, additions: Additions) -> Results:
    """Write a model, its labels and all that follows from them into a draft folder."""
    (model, labels, selection), given = results, len(additions.options.state_names)
    if given not in (0, count := model.sizes["state"]):
        warn(f"{count} states were chosen, so the {given} names are unused; give others to `twoway report`")
    if given == count or "state_name" in model.coords:
        names = described("state_name", additions.names_for(model))
        model, labels = (x.assign_coords(state_name=names) for x in (model, labels))
    save(model, folder / "model.zarr")
    save(labels, folder / "labels.zarr")
    if labels["window_state"].chunks:
        heap.release()
        labels = load(folder / "labels.zarr")  # exporting lazy labels would decode them again
    write_segments(labels, folder)
    write_clusters(labels, folder)
    if f"means{ERROR}" in model:
        _write_errors(model, folder)
    if selection is not None:
        save(selection, folder / "selection.zarr")
        table = selection.drop_dims("split").to_dataframe().reset_index()
        write_table(folder / "selection.tsv", table.columns, table.itertuples(index=False))
    write_report(folder, results := Results(model, labels, selection), additions)
    return results


def write_report(folder: Path, results: Results, additions: Additions) -> None:
    """report.html, and the additions."""
    (model, labels, selection), export = results, additions.options.export
    names, enriched, genomic = additions.names_for(model), None, is_genomic(labels)
    if not genomic and (additions.annotations or set(export) - {"tsv"}):
        warn("the windows are on no genome, so there are no tracks and no enrichment")
    if "tsv" in export:
        _write_parameters(model, names, folder)
    if "chromhmm" in export:
        chromhmm_files.write_model(model, labels, folder)
    if genomic and "chromhmm" in export:
        tracks.write_chromhmm_segments(labels, folder)
    if genomic and "bed9" in export:
        tracks.write_coloured(labels, names, folder)
    if genomic and "bigwig" in export:
        tracks.write_probabilities(labels, folder)
    if genomic and additions.annotations:
        enriched = enrichment_in(labels, additions.annotations)
        rows = zip(
            names, enriched["state_bases"].values, enriched["fold_enrichment"].values.tolist(), strict=True
        )
        header = ["state", "bases", *enriched["annotation"].values]
        write_table(folder / "enrichment.tsv", header, ([name, bases, *fold] for name, bases, fold in rows))
    (folder / "report.html").write_text(
        page.of_fit(model, labels, names, enriched, selection), encoding="utf-8"
    )


def _write_parameters(model: xr.Dataset, names: list[str], folder: Path) -> None:
    means, transition = model["means"].values.tolist(), model["transition"].values.tolist()
    rows: Any = zip(model["weights"].values.tolist(), means, strict=True)
    write_table(
        folder / "means.tsv", ["cluster", "weight", *names], ([u, w, *m] for u, (w, m) in enumerate(rows, 1))
    )
    steps = zip(names, model["stationary"].values.tolist(), transition, strict=True)
    write_table(
        folder / "transition.tsv", ["state", "stationary", *names], ([n, s, *row] for n, s, row in steps)
    )
    own = flattened(model, [*extra_names(model), "initial", "coefficients"]) | (
        {"loglik": float(model["loglik"])} if "loglik" in model else {}
    )
    scalars = sorted(own.items(), key=lambda pair: pair[0].startswith("coefficient:"))
    if not (errors := flattened(model, [*extra_names(model), "initial", "coefficients"], ERROR)):
        write_table(folder / "parameters.tsv", ["parameter", "value"], scalars)
        return
    rows = ((name, x, errors.get(name, "")) for name, x in scalars)
    write_table(folder / "parameters.tsv", ["parameter", "value", "standard_error"], rows)


def _write_errors(model: xr.Dataset, folder: Path) -> None:
    names = [str(name) for name in model.data_vars if f"{name}{ERROR}" in model]
    values, errors = flattened(model, names), flattened(model, names, ERROR)
    rows = ((name, x, errors[name]) for name, x in values.items())
    write_table(folder / "standard_errors.tsv", ["parameter", "value", "standard_error"], rows)
