"""More samples for a results folder, labelled by its model at the cost of those samples alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from twoway_dist.analysis.label_files import LabelFiles
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.api.decoding import decode_applied
from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.chains import sample_names
from twoway_dist.engine.cluster import running_on, scratch_in
from twoway_dist.engine.storage.encoding import PRECISION
from twoway_dist.engine.storage.snapshots import watching
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.model import choices
from twoway_dist.options import Computing, Decoding, Reading
from twoway_dist.pipeline.inputs_record import provenance_of, with_sources
from twoway_dist.pipeline.job import Job
from twoway_dist.progress import Progress, Tracking
from twoway_dist.readers.reading import noting_files, read_with
from twoway_dist.readers.unused_options import used_by_a_job
from twoway_dist.report.additions import PARTS, STORE, load_kept, without
from twoway_dist.report.exports import write_beds
from twoway_dist.report.picture import extended, picture_of
from twoway_dist.report.provenance import Provenance
from twoway_dist.store.appending import write_appended
from twoway_dist.store.folders import FIGURES, output_folder, stores_in
from twoway_dist.store.stores import load, save

# Files about all the samples together, which `twoway report` writes again from the stores.
_OUTDATED = (
    "report.html",
    "coverage.tsv",
    "changes.tsv",
    "differences.bed",
    "sample_agreement.tsv",
    "variation.bedGraph",
    FIGURES,
)


def _window_variables(labels: xr.Dataset) -> set[str]:
    return {str(name) for name, variable in labels.variables.items() if "window" in variable.dims}


def _check_folder(folder: str, labels: xr.Dataset) -> None:
    remedy = f"label the new data alone, with twoway decode --model {folder}"
    if "sample" not in labels.coords or not is_genomic(labels) or "window" in labels.coords:
        raise InputError(f"{folder} does not hold named samples on a genome; {remedy}")
    if "cluster_state" in labels:
        raise InputError(f"{folder} has a path for each cluster; {remedy}")


def _check_data(folder: str, labels: xr.Dataset, data: xr.DataArray) -> None:
    if "sample" not in data.coords or not is_genomic(data):
        raise InputError("the new data must be named samples on a genome; name them in a sample sheet")
    if again := sorted(set(sample_names(data)) & set(sample_names(labels))):
        raise InputError(f"{folder} has the sample(s) {listed(again)} already; give the new ones other names")
    if unknown := [name for name in data["feature"].values if name not in labels.get_index("feature")]:
        raise InputError(f"{folder} has no feature {listed(unknown)}; leave those out with --features")


def add_samples(
    folder: str, sources: Sequence[str], given: Mapping[str, Any], progress: Progress, command: str
) -> list[str]:
    """Append to the labels, and write the new samples' BEDs. Returns those samples."""
    if not {"model", "labels"} <= stores_in(folder).keys():
        raise InputError(
            f"{folder} has no model.zarr and labels.zarr; give the folder that fit or decode wrote"
        )
    where = Computing.among(given)
    with (
        output_folder(folder, adding=True) as out,
        running_on(where),
        scratch_in(out.scratch, where),
        watching(),
    ):
        labels = load(out.folder / "labels.zarr")
        _check_folder(folder, labels)
        job = Job.of({**given, "model": folder})
        assert job.model is not None
        progress("reading", 0, None, None)
        with noting_files() as read:
            data = read_with(sources, Reading.among(given), used_by_a_job(given))
        _check_data(folder, labels, data)
        case = apply_model(job.prepare(data), job.model)
        if not choices.are_pinned(case.problem.known):
            shares = labels["cluster_probability"].sel(feature=case.prepared.features).values
            case = replace(case, earlier=shares, holds_earlier=True)
        progress("labelling", 0, None, None)
        files = LabelFiles(out.scratch / "labels", labels["state_probability"].attrs.get(PRECISION, 0))
        more = decode_applied(case, Decoding(labels.attrs["decoder"]), Tracking(progress), files=files)
        if absent := sorted(_window_variables(labels) - _window_variables(more)):
            raise InputError(f"the windows of {folder} have {listed(absent)}, which the new data lacks")

        write_appended(out.folder / "labels.zarr", more, out.draft / "labels.zarr")
        write_beds(more, out.draft, "{}.segments.bed", "", earlier=sample_names(labels))
        kept = load_kept(folder)
        if "picture_cells" in kept:
            places = labels.get_index("feature").get_indexer(more["feature"].values)
            kept = extended(
                kept, labels.sizes["window"], picture_of(case, more), more.sizes["window"], places
            )
        if kept.attrs:
            provenance = Provenance.of(kept.attrs).followed_by(provenance_of(sources, read, given, command))
            _save_kept(kept.assign_attrs(provenance.as_attrs()), sources, out.draft)
        out.dropped.update(_OUTDATED, *(files for _, files in PARTS.values()))
    return sample_names(more)


def _save_kept(kept: xr.Dataset, sources: Sequence[str], draft: Path) -> None:
    """Enrichments are of the earlier samples, and their files are not at hand to test the new ones."""
    if any(dim in kept.dims for dims, _ in PARTS.values() for dim in dims):
        warn(
            "the enrichments and genes were of the earlier samples; give their files to `twoway report` again"
        )
    for part in PARTS:
        kept = without(kept, part)
    kept.attrs.pop("cells_digest", None)
    save(kept.assign_attrs(inputs=with_sources(kept.attrs.get("inputs", ""), sources)), draft / STORE)
