"""How much more of an annotation lies in each state than chance would put there."""

import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.enrichment_tests import EnrichmentTests, folds_of
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.errors import listed, warn
from twoway_dist.model.conversion import numbered
from twoway_dist.readers.files import local_file, name_of
from twoway_dist.readers.frames import intervals_path
from twoway_dist.readers.names import distinct, file_labels
from twoway_dist.readers.regions import read_regions
from twoway_dist.readers.tracks.records import Records
from twoway_dist.store.stores import StrPath
from twoway_dist.variables import described

Intervals: TypeAlias = StrPath | pd.DataFrame
Annotations: TypeAlias = Intervals | Sequence[Intervals] | Mapping[str, Intervals]
TESTS = "fold_low", "fold_high", "q"
POOLED = "pooled_"


def read_annotations(annotations: Annotations) -> dict[str, Records]:
    if not isinstance(annotations, Mapping):
        given = [annotations] if isinstance(annotations, str | os.PathLike | pd.DataFrame) else annotations
        label = "annotation{}" if len(given) > 1 else "annotation"
        paths = [intervals_path(one, label.format(n)) for n, one in enumerate(given, 1)]
        names = distinct(file_labels([name_of(path) for path in paths]), "the annotations")
        annotations = dict(zip(names, paths, strict=True))
    return {
        name: read_regions(local_file(intervals_path(one, f"the annotation {name!r}")), "coverage")
        for name, one in annotations.items()
    }


def _counted(segmentation: Segmentation, tracks: list[Records]) -> EnrichmentTests:
    samples = segmentation.samples
    spellings = [{chrom_key(name): name for name in track.files} for track in tracks]
    extents = {key: extent for key in segmentation.chroms if (extent := segmentation.extent(key))}
    shape = len(samples), len(segmentation.states), len(tracks)
    tests = EnrichmentTests(shape, [high - low for low, high in extents.values()])
    for key, extent in extents.items():
        intervals = [
            np.array(track.intervals(names[key])[:2]) if key in names else np.zeros((2, 0), np.int64)
            for track, names in zip(tracks, spellings, strict=True)
        ]
        tests.add([segmentation.on(sample, key) for sample in samples], intervals, *extent)
    return tests


def enrichment_in(segmentation: Segmentation, annotations: dict[str, Records]) -> xr.Dataset:
    """Return each state's fold enrichment in each annotation, by sample. A lone sample may have no name.

    The tests of the samples' pool are there too, under names that begin with POOLED.
    """
    samples = segmentation.samples
    count = len(segmentation.states)
    tests = _counted(segmentation, list(annotations.values()))
    shared = tests.block_shared.sum(0).astype(np.int64)
    totals = dict(zip(annotations, shared.sum((0, 1)), strict=True))
    empty = [name for name, track in annotations.items() if not track.files]
    apart = [name for name, total in totals.items() if not total and name not in empty]
    notes = [
        f"the annotation {listed(names)} {one}"
        if len(names) == 1
        else f"the annotations {listed(names)} {many}"
        for names, one, many in (
            (empty, "is empty", "are empty"),
            (apart, "overlaps no window with data", "overlap no window with data"),
        )
        if names
    ]
    for note in notes:
        warn(note)
    values = {"shared_bases": shared, "state_bases": tests.block_bases.sum(0).astype(np.int64)}
    coords = {
        "sample": np.array(samples, object),
        "state": numbered("state", count),
        "annotation": described("annotation", np.array(list(annotations), object)),
    }
    bases = xr.Dataset({name: described(name, counts, "sample") for name, counts in values.items()}, coords)
    enrichment = _with_folds(bases.assign_attrs(warnings=notes))
    for name, found in zip(TESTS, (*tests.intervals(), tests.q_values()), strict=True):
        enrichment[name] = described(name, found[:-1], "sample")
        enrichment[POOLED + name] = described(name, found[-1])
    return enrichment


def each_sample(enrichment: xr.Dataset) -> xr.Dataset:
    return enrichment.drop_vars([POOLED + name for name in TESTS])


def pooled(by_sample: xr.Dataset) -> xr.Dataset:
    """A report of release 59e77c9 kept no tests."""
    enrichment = _with_folds(by_sample[["shared_bases", "state_bases"]].sum("sample", keep_attrs=True))
    enrichment = enrichment.assign({name: by_sample[POOLED + name] for name in TESTS if name in by_sample})
    return enrichment.assign_attrs(samples="pooled") if by_sample.sizes["sample"] > 1 else enrichment


def _with_folds(bases: xr.Dataset) -> xr.Dataset:
    folds = folds_of(bases["shared_bases"].values, bases["state_bases"].values)
    fold = described("fold_enrichment", folds, *bases["shared_bases"].dims[:-2])
    return bases.assign(fold_enrichment=fold)[["fold_enrichment", "shared_bases", "state_bases"]]
