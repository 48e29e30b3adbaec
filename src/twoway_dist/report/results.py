"""What goes into a results folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from twoway_dist.engine import heap
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.io import chromhmm
from twoway_dist.io.exports import is_genomic, write_clusters, write_segments
from twoway_dist.io.store import load, save
from twoway_dist.io.tables import write_table
from twoway_dist.io.text import local_file
from twoway_dist.io.tracks.bed import intervals
from twoway_dist.report import page, tracks
from twoway_dist.variables import described
from twoway_dist.workflows.enrichment import enrichment
from twoway_dist.workflows.models import state_names

EXPORTS = ("bed9", "bigwig", "tsv", "chromhmm")


@dataclass(frozen=True)
class Extras:
    export: Sequence[str] = ()
    state_names: Sequence[str] = ()
    annotations: Sequence[str] = ()

    @classmethod
    def checked(
        cls,
        states: int,
        export: Sequence[str] = (),
        state_names: Sequence[str] | str = (),
        annotations: Sequence[str] = (),
    ) -> "Extras":
        """Refuse now what would otherwise fail after the fit."""
        names = [
            name.strip() for name in (state_names.split(",") if isinstance(state_names, str) else state_names)
        ]
        if names and not len(names) == len(set(names) - {""}) == states:
            raise InputError(f"{states} states need {states} different names, not {listed(names)}")
        if unknown := set(export) - set(EXPORTS):
            raise InputError(f"there is no export {listed(unknown)}; there are {listed(EXPORTS)}")
        for path in annotations:
            intervals(local_file(path), "coverage")
        return cls(export, names, annotations)


def write_results(
    folder: Path, model: xr.Dataset, labels: xr.Dataset, extras: Extras, selection: xr.Dataset | None = None
) -> xr.Dataset:
    """Write a model, its labels and all that follows from them into a draft folder, and return the labels."""
    if names := list(extras.state_names) or ("state_name" in model.coords and state_names(model)):
        model, labels = (x.assign_coords(state_name=described("state_name", names)) for x in (model, labels))
    save(model, folder / "model.zarr")
    save(labels, folder / "labels.zarr")
    if labels["window_state"].chunks:
        heap.release()
        labels = load(folder / "labels.zarr")  # exporting lazy labels would decode them again
    write_segments(labels, folder)
    write_clusters(labels, folder)
    if selection is not None:
        save(selection, folder / "selection.zarr")
        table = selection.drop_dims("split").to_dataframe().reset_index()
        write_table(folder / "selection.tsv", table.columns, table.itertuples(index=False))
    write_extras(folder, model, labels, extras, selection)
    return labels


def write_extras(
    folder: Path, model: xr.Dataset, labels: xr.Dataset, extras: Extras, selection: xr.Dataset | None = None
) -> None:
    names, enriched, genomic = list(extras.state_names) or state_names(model), None, is_genomic(labels)
    if not genomic and (extras.annotations or set(extras.export) - {"tsv"}):
        warn("the windows are on no genome, so there are no tracks and no enrichment")
    if "tsv" in extras.export:
        _write_parameters(model, names, folder)
    if "chromhmm" in extras.export:
        chromhmm.write_model(model, labels, folder)
    if genomic and "chromhmm" in extras.export:
        tracks.write_chromhmm_segments(labels, folder)
    if genomic and "bed9" in extras.export:
        tracks.write_coloured(labels, names, folder)
    if genomic and "bigwig" in extras.export:
        tracks.write_probabilities(labels, folder)
    if genomic and extras.annotations:
        enriched = enrichment(labels, extras.annotations)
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
    rows = zip(model["weights"].values.tolist(), means, strict=True)
    write_table(
        folder / "means.tsv", ["cluster", "weight", *names], ([u, w, *m] for u, (w, m) in enumerate(rows, 1))
    )
    steps = zip(names, model["stationary"].values.tolist(), transition, strict=True)
    write_table(
        folder / "transition.tsv", ["state", "stationary", *names], ([n, s, *row] for n, s, row in steps)
    )
    scalars = [(name, float(model[name])) for name in ("variance", "dispersion", "loglik") if name in model]
    if "coefficients" in model:
        scalars += [
            (f"coefficient:{name}", value) for name, value in model["coefficients"].to_series().items()
        ]
    write_table(folder / "parameters.tsv", ["parameter", "value"], scalars)
