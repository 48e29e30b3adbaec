"""What goes into a results folder."""

import json
import os
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.enrichment import TESTS, pooled
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.api.decoding import decode_groups
from twoway_dist.api.repeating import reproducibility_applied
from twoway_dist.data.applied_model import AppliedModel
from twoway_dist.data.chains import coordinate_stretches
from twoway_dist.data.groups import Groups, carried_groups, has_replicates
from twoway_dist.engine import heap
from twoway_dist.errors import listed, warn
from twoway_dist.model.conversion import ERROR, extra_names, flattened
from twoway_dist.options import Decoding
from twoway_dist.report import (
    atlas,
    browsers,
    chromhmm_files,
    clone_results,
    gene_results,
    page,
    repeatability,
    tracks,
)
from twoway_dist.report.additions import STORE, Additions
from twoway_dist.report.by_sample import (
    ALL_PAIRS,
    MOST_PAIRED_WINDOWS,
    Contrasts,
    about_depths,
    write_differences,
)
from twoway_dist.report.exports import write_clusters, write_segments
from twoway_dist.report.figure import Figure
from twoway_dist.report.legend import COORDINATES, Legend
from twoway_dist.report.meanings import suggested
from twoway_dist.report.picture import picture_of
from twoway_dist.report.provenance import Provenance
from twoway_dist.report.tsv import write_frame, write_table
from twoway_dist.store.folders import FIGURES
from twoway_dist.store.stores import load, save
from twoway_dist.variables import described

PREDICTED = "predicted.zarr"
_NAMED = {
    "bed9",
    "tsv",
    "hub",
    "igv",
    "figures",
}  # exports that hold names or colours, which every report writes again


class Results(NamedTuple):
    model: xr.Dataset
    labels: xr.Dataset
    selection: xr.Dataset | None = None


def write_results(
    folder: Path,
    results: Results,
    additions: Additions,
    case: AppliedModel,
    predicted: xr.DataArray | None = None,
) -> Results:
    """Write a model, its labels and all that follows from them into a draft folder."""
    model, labels, selection = results
    legend = additions.legend_for(model, labels)
    model = model.drop_vars(COORDINATES, errors="ignore")
    if legend.states.are_named:
        names = described("state_name", legend.states.names)
        model, labels = (dataset.assign_coords(state_name=names) for dataset in (model, labels))
    save(model, folder / "model.zarr")
    save(labels, folder / "labels.zarr")
    if labels["window_state"].chunks:
        heap.release()
        labels = _reloaded(labels, folder / "labels.zarr")
    write_segments(labels, folder)
    write_clusters(labels, folder)
    clone_results.write_clones(model, labels, folder)
    if f"means{ERROR}" in model:
        _write_errors(model, folder)
    if selection is not None:
        save(selection, folder / "selection.zarr")
        table = selection.drop_dims("split").to_dataframe().reset_index()
        write_table(folder / "selection.tsv", table.columns, table.itertuples(index=False))
    if predicted is not None:
        save(predicted.astype(np.float32), folder / PREDICTED)
    results = Results(model, labels, selection)
    kept = picture_of(case, labels).assign_attrs(
        inputs=additions.inputs, cells_digest=str(case.problem.summary.digest)
    )
    groups = carried_groups(labels) if case.parameters.chain.is_shared else {}
    if has_replicates(groups):
        _write_groups(case, groups, labels, folder)
    if has_replicates(groups) or additions.options.reproducibility:
        found = reproducibility_applied(case, labels, groups, model.attrs.get("seed", 0))
        kept = repeatability.with_reproducibility(kept, found, folder)
    write_report(folder, results, additions, legend, kept)
    return results


def _reloaded(labels: xr.Dataset, path: Path) -> xr.Dataset:
    """Exporting lazy labels would decode them again. Coordinates that are at hand need not be read."""
    stored = load(path)
    return stored.assign_coords({name: labels[name].variable for name in coordinate_stretches(labels)})


def _write_groups(case: AppliedModel, groups: Groups, labels: xr.Dataset, folder: Path) -> None:
    """groups.zarr, and a segmentation for each group, under a name that no sample's has."""
    save(decode_groups(case, groups, Decoding(labels.attrs["decoder"])), folder / "groups.zarr")
    samples = {sample.casefold() for sample in case.prepared.places.samples}
    is_taken = not is_genomic(labels) or any(group.casefold() in samples for group in groups)
    write_segments(load(folder / "groups.zarr"), folder, stem="group.segments" if is_taken else "segments")


def write_report(
    folder: Path, results: Results, additions: Additions, legend: Legend, kept: xr.Dataset
) -> None:
    """report.html and the additions. `kept` is the picture, with whatever earlier reports added."""
    model, labels, selection = results
    names = legend.states.names
    genomic = is_genomic(labels)
    segmentation = Segmentation.of(labels)
    contrasts = None
    if not genomic and (
        additions.annotations
        or additions.anchors
        or additions.genes
        or set(additions.options.export) - {"tsv", "predicted", "figures"}
    ):
        warn("the windows are on no genome, so there are no tracks and no enrichment")
    kept = additions.added_to(kept, labels, segmentation)
    suggestions = suggested(model, labels, kept)
    legend.follow(suggested(model, labels), suggestions)
    export = {*additions.options.export, *_NAMED & set(kept.attrs["exports"])}
    if "tsv" in export:
        _write_parameters(model, names, folder)
    if "chromhmm" in export:
        chromhmm_files.write_model(model, labels, folder)
    if genomic:
        _write_tracks(labels, segmentation, export, legend, kept, folder)
    _write_enrichments(kept, names, folder)
    expression = gene_results.write_genes(kept, segmentation, names, folder)
    repeatability.write_reproducibility(kept, names, folder)
    samples = len(segmentation.samples)
    # Off a genome, the samples' windows need not correspond.
    has_pairs = genomic and samples > 1 and labels.sizes["window"] <= MOST_PAIRED_WINDOWS
    if samples > 1:
        contrasts = Contrasts.of(segmentation, has_pairs)
        contrasts.write(names, "bases" if genomic else "windows", folder)
    if has_pairs:
        write_differences(segmentation, folder)
        kept = kept.assign_attrs(depth_warnings=about_depths(model))
    variation = None
    if genomic and samples > (ALL_PAIRS if has_pairs else 1):
        variation = atlas.variation_of(model, labels, segmentation)
        atlas.write_variation(variation, folder)
    legend.write(folder, suggestions)
    save(kept, folder / STORE)
    del segmentation
    if lines := Provenance.of(kept.attrs).checksum_lines():
        (folder / "inputs.sha256").write_bytes(os.fsencode("".join(line + "\n" for line in lines)))
    figure = Figure(model, labels, legend, kept)
    text = page.of_fit(figure, contrasts, selection, suggestions, expression, variation)
    (folder / "report.html").write_text(text, "utf-8", errors="replace")
    if "figures" in export:
        from twoway_dist.report.figure_files import write_figures  # matplotlib takes a second to import

        write_figures(folder / FIGURES, figure, contrasts, selection, expression, variation)


def _write_tracks(
    labels: xr.Dataset,
    segmentation: Segmentation,
    export: set[str],
    legend: Legend,
    kept: xr.Dataset,
    folder: Path,
) -> None:
    if "chromhmm" in export:
        tracks.write_chromhmm_segments(labels, folder)
    if "bed9" in export:
        tracks.write_coloured(labels, legend.states, folder)
    if not export & {"bigwig", "hub", "igv", "predicted"}:
        return
    given = json.loads(kept.attrs["chrom_sizes"])
    named = tracks.prefixes(segmentation)
    sizes = browsers.lengths_of(labels, given)
    genome = browsers.genome_of(kept.attrs["genome"] or None, given or sizes, "hub" in export)
    if empty := [sample for sample in segmentation.samples if sample not in named]:
        warn(f"the sample(s) {listed(empty)} have no data, and get no bigWig or bigBed")
    if "bigwig" in export:
        tracks.write_probabilities(labels, named, sizes, folder)
    if "predicted" in export:
        tracks.write_predicted(load(folder / PREDICTED)["value"], named, sizes, folder)
    if not export & {"hub", "igv"}:
        return
    files = tracks.write_big_beds(labels, named, legend.states, sizes, folder)
    if "hub" in export:
        browsers.write_hub(files, genome, folder)
    if "igv" in export:
        browsers.write_session(files, genome, folder)


def _write_enrichments(kept: xr.Dataset, names: list[str], folder: Path) -> None:
    if "shared_bases" in kept:
        whole = pooled(kept)
        titles = kept["annotation"].values.tolist()
        rows: Any = zip(
            names, whole["state_bases"].values, whole["fold_enrichment"].values.tolist(), strict=True
        )
        write_table(
            folder / "enrichment.tsv",
            ["state", "bases", *titles],
            ([name, n, *fold] for name, n, fold in rows),
        )
    if kept.sizes.get("sample", 0) > 1:
        bases = kept["state_bases"].values
        folds = kept["fold_enrichment"].values.tolist()
        places = product(enumerate(kept["sample"].values), enumerate(names))
        rows = ([sample, v + 1, name, bases[n, v], *folds[n][v]] for (n, sample), (v, name) in places)
        write_table(folder / "enrichment_by_sample.tsv", ["sample", "state", "name", "bases", *titles], rows)
    if "q" in kept:
        _write_tests(kept, names, folder)
    if "neighbourhood" in kept:
        folds = kept["neighbourhood"].values.tolist()
        places = product(enumerate(kept["anchors"].values), enumerate(names))
        rows = ([anchors, v + 1, name, *folds[n][v]] for (n, anchors), (v, name) in places)
        write_table(
            folder / "neighbourhood.tsv", ["anchors", "state", "name", *kept["offset"].values.tolist()], rows
        )


def _write_tests(kept: xr.Dataset, names: list[str], folder: Path) -> None:
    """A line for each sample, state and annotation. Those of the samples' pool come first."""
    columns = ["fold_enrichment", *TESTS]
    table = (
        kept[columns].to_dataframe(["sample", "state", "annotation"]).reset_index().assign(is_pooled=False)
    )
    if kept.sizes["sample"] > 1:
        pool = pooled(kept)[columns].to_dataframe(["state", "annotation"]).reset_index()
        table = pd.concat([pool.assign(sample="pooled", is_pooled=True), table])
    table["name"] = np.array(names, object)[table["state"] - 1]
    write_frame(
        folder / "enrichment_tests.tsv",
        table[["sample", "is_pooled", "state", "name", "annotation", *columns]],
    )


def _write_parameters(model: xr.Dataset, names: list[str], folder: Path) -> None:
    means = model["means"].values.tolist()
    transition = model["transition"].values.tolist()
    rows: Any = zip(model["weights"].values.tolist(), means, strict=True)
    write_table(
        folder / "means.tsv", ["cluster", "weight", *names], ([u, w, *m] for u, (w, m) in enumerate(rows, 1))
    )
    steps = zip(names, model["stationary"].values.tolist(), transition, strict=True)
    write_table(
        folder / "transition.tsv", ["state", "stationary", *names], ([n, s, *row] for n, s, row in steps)
    )
    names_left = [*extra_names(model), "initial", "coefficients", "window_level_variance"]
    estimates = flattened(model, names_left) | (
        {"loglik": float(model["loglik"])} if "loglik" in model else {}
    )
    scalars = sorted(estimates.items(), key=lambda pair: pair[0].startswith("coefficient:"))
    if not (errors := flattened(model, names_left, ERROR)):
        write_table(folder / "parameters.tsv", ["parameter", "value"], scalars)
        return
    rows = ((name, estimate, errors.get(name, "")) for name, estimate in scalars)
    write_table(folder / "parameters.tsv", ["parameter", "value", "standard_error"], rows)


def _write_errors(model: xr.Dataset, folder: Path) -> None:
    names = [str(name) for name in model.data_vars if f"{name}{ERROR}" in model and name != "window_level"]
    values = flattened(model, names)
    errors = flattened(model, names, ERROR)
    rows = ((name, estimate, errors[name]) for name, estimate in values.items())
    write_table(folder / "standard_errors.tsv", ["parameter", "value", "standard_error"], rows)
