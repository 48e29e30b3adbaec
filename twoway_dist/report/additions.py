"""What a user asks for beside the usual files, and report.zarr, which keeps it for later reports."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.enrichment import enrichment_in, read_annotations
from twoway_dist.analysis.gene_states import (
    GENE_ANNOTATIONS,
    check_chromosomes,
    expression_of,
    gene_annotations,
)
from twoway_dist.analysis.neighbourhoods import neighbourhood_in
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.data.places import WindowLayout, window_width
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reporting
from twoway_dist.readers.anchors import Anchors, read_anchors
from twoway_dist.readers.chrom_sizes import read_chrom_sizes
from twoway_dist.readers.files import local_file, name_of
from twoway_dist.readers.label_tables import Setting, read_settings
from twoway_dist.readers.named_genes import Genes, read_genes
from twoway_dist.readers.names import distinct, file_labels
from twoway_dist.readers.side_tables import read_expression
from twoway_dist.readers.tracks.records import Records
from twoway_dist.report import browsers, gene_results
from twoway_dist.report.legend import Legend, check_settings, kept_settings
from twoway_dist.report.meanings import suggested
from twoway_dist.report.provenance import Provenance, checksums_of
from twoway_dist.store.stores import is_store, load

STORE = "report.zarr"
FORMAT_VERSION = 1
# For each thing that can be forgotten: its dimensions in the store, and its files.
PARTS = {
    "annotations": (
        ["annotation", "sample"],
        ["enrichment.tsv", "enrichment_by_sample.tsv", "enrichment_tests.tsv"],
    ),
    "genes": (["gene", "expressed_sample"], list(gene_results.FILES)),
    "anchors": (["anchors", "offset"], ["neighbourhood.tsv"]),
}


def load_kept(folder: str) -> xr.Dataset:
    """Return a results folder's report.zarr, or an empty Dataset where it has none.

    The results of release 7226ff8 have none.
    """
    path = Path(folder) / STORE
    if not is_store(path):
        return xr.Dataset()
    kept = load(path)
    if kept.attrs.get("report_format", 0) > FORMAT_VERSION:
        raise InputError(f"{path} is of a later format than this release reads; upgrade twoway_dist")
    return kept.compute()


def without(kept: xr.Dataset, part: str) -> xr.Dataset:
    """The enrichments hold the user's annotations and the genes', and each outlasts the other."""
    if part in ("annotations", "genes") and "annotation" in kept.dims:
        is_of_genes = np.isin(kept["annotation"].values, GENE_ANNOTATIONS) & ("gene" in kept.dims)
        kept = kept.isel(annotation=is_of_genes == (part == "annotations"))
        kept = kept if kept.sizes["annotation"] else kept.drop_dims(PARTS["annotations"][0])
    if part == "annotations":
        return kept.assign_attrs(warnings=[])
    return kept.drop_dims(PARTS[part][0], errors="ignore")


def _with_enrichment(kept: xr.Dataset, enrichment: xr.Dataset) -> xr.Dataset:
    """With these annotations after any that it has under other names."""
    if "annotation" in kept.dims:
        names = [name for name in enrichment.data_vars if name in kept]
        others = kept[names].isel(
            annotation=~np.isin(kept["annotation"].values, enrichment["annotation"].values)
        )
        enrichment = xr.concat(
            [others, enrichment],
            "annotation",
            data_vars="minimal",
            coords="minimal",
            compat="override",
            join="override",
        )
    return kept.drop_dims(PARTS["annotations"][0], errors="ignore").merge(
        enrichment, combine_attrs="override"
    )


@dataclass(frozen=True)
class Additions:
    """The options of a report, with the contents of the small files that they name."""

    options: Reporting
    annotations: dict[str, Records]
    anchors: dict[str, Anchors]
    settings: list[Setting]
    sizes: dict[str, int]
    genes: Genes | None
    expression: pd.DataFrame | None
    inputs: str = ""  # the record of where the data came from
    provenance: Provenance = field(default_factory=lambda: Provenance.of({}))

    @classmethod
    def of(cls, given: Mapping[str, Any], states: Sequence[int], clusters: int = 0) -> "Additions":
        """Refuse now what would otherwise fail after the fit, which has one of these numbers of states.

        A number of 0 is not known yet.
        """
        options = Reporting.among(given)
        sizes = given.get("chrom_sizes")
        if (names := options.state_names) and (not all(names) or (any(states) and len(names) not in states)):
            count = states[0] if len(states) == 1 else f"{states[0]} to {states[-1]}"
            raise InputError(f"{count} states need {count} names, not {listed(names)}")
        settings = [setting for path in options.name_files for setting in read_settings(local_file(path))]
        check_settings(settings, {"state": max(states), "cluster": clusters})
        labels = distinct(file_labels([name_of(path) for path in options.anchors]), "the anchors")
        anchors = {
            label: read_anchors(local_file(path)) for label, path in zip(labels, options.anchors, strict=True)
        }
        lengths = (
            {}
            if sizes is None
            else {str(chrom): int(size) for chrom, size in read_chrom_sizes(sizes).items()}
        )
        genes = read_genes(local_file(options.genes)) if options.genes else None
        expression = read_expression(local_file(options.expression)) if options.expression else None
        annotations = read_annotations(options.annotations)
        files = *options.annotations, *options.anchors, options.genes, options.expression
        provenance = Provenance([], [], checksums_of(files))
        return cls(options, annotations, anchors, settings, lengths, genes, expression, "", provenance)

    def after(self, folder: str) -> "Additions":
        """Return these additions with the names of a folder of results beneath their own."""
        return replace(self, settings=kept_settings(folder) + self.settings)

    def check(self, windows: xr.DataArray) -> None:
        if self.genes is not None and is_genomic(windows):
            places = WindowLayout.of(windows)
            check_chromosomes(self.genes.genes, places.chroms)
        if self.expression is not None:
            self._expression_of(
                None if self.genes is None else self.genes.genes, WindowLayout.of(windows).samples
            )
        if is_genomic(windows) and {"bigwig", "hub", "igv"} & set(self.options.export):
            lengths = browsers.lengths_of(windows, self.sizes)
            browsers.genome_of(self.options.genome, self.sizes or lengths, "hub" in self.options.export)

    def _expression_of(self, genes: pd.DataFrame | None, samples: list[str]) -> np.ndarray:
        if genes is None:
            raise InputError("--expression needs --genes, which say where the genes are")
        assert self.expression is not None
        return expression_of(genes, samples, self.expression, str(self.options.expression))

    def legend_for(self, model: xr.Dataset, labels: xr.Dataset) -> Legend:
        names = self.options.state_names
        count = model.sizes["state"]
        if len(names) not in (0, count):
            warn(
                f"{count} states were chosen, so the {len(names)} names are unused; give others to "
                "`twoway report`"
            )
        given = [
            Setting("state", n, "name", name, "") for n, name in enumerate(names, 1) if len(names) == count
        ]
        return Legend.of(model, self.settings + given, suggested(model, labels))

    def added_to(self, kept: xr.Dataset, labels: xr.Dataset, segmentation: Segmentation) -> xr.Dataset:
        """Return `kept` with these additions. New annotations, genes or anchors replace the earlier ones."""
        options = self.options
        attrs = kept.attrs
        if self.annotations and is_genomic(labels):
            enrichment = enrichment_in(segmentation, self.annotations)
            kept = _with_enrichment(without(kept, "annotations"), enrichment)
            attrs = attrs | enrichment.attrs
        if self.genes is not None and is_genomic(labels):
            check_chromosomes(self.genes.genes, segmentation.chroms.values())
            enrichment = enrichment_in(segmentation, gene_annotations(self.genes))
            kept = _with_enrichment(without(kept, "genes"), enrichment)
            kept = kept.assign(gene_results.as_variables(self.genes.genes))
        if self.expression is not None and is_genomic(labels):
            values = self._expression_of(gene_results.kept_genes(kept), segmentation.samples)
            kept = kept.assign(gene_expression=(("gene", "expressed_sample"), values))
        if self.anchors and is_genomic(labels):
            width = window_width(labels["window_state"])
            folds = [
                neighbourhood_in(segmentation, anchors, name, width, options.flank)
                for name, anchors in self.anchors.items()
            ]
            names = xr.DataArray(np.array(list(self.anchors), object), dims="anchors", name="anchors")
            kept = without(kept, "anchors").assign(neighbourhood=xr.concat(folds, names))
        return kept.assign_attrs(
            attrs | Provenance.of(attrs).followed_by(self.provenance).as_attrs(),
            report_format=FORMAT_VERSION,
            exports=sorted({*attrs.get("exports", []), *options.export}),
            genome=options.genome or attrs.get("genome", ""),
            chrom_sizes=json.dumps(self.sizes) if self.sizes else attrs.get("chrom_sizes", "{}"),
        )
