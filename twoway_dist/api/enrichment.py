"""How much more of an annotation lies in each state than chance would put there."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.api.models import numbered
from twoway_dist.api.segments import is_genomic, segments
from twoway_dist.errors import InputError, warn
from twoway_dist.readers.files import local_file
from twoway_dist.readers.names import chrom_key, distinct, file_labels
from twoway_dist.readers.tracks.bed import intervals
from twoway_dist.readers.tracks.records import Records
from twoway_dist.store.stores import StrPath
from twoway_dist.variables import described

Annotations = StrPath | Sequence[StrPath] | Mapping[str, StrPath]


def enrichment(labels: xr.Dataset, annotations: Annotations) -> xr.Dataset:
    """Each state's share of an annotation's bases, over its share of all bases.

    Bases count once however many intervals cover them, and only where a window has data. Samples are pooled.

    Parameters
    ----------
    labels
        From `decode`, with windows on a genome.
    annotations
        BED files, or a mapping of names to them.

    Returns
    -------
    xarray.Dataset
        `fold_enrichment` and `shared_bases` over (state, annotation), and `state_bases`.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    >>> labels = tw.decode(tw.simulate(model, 1, 4).value.copy(data=[[0, 0, 0, 9]]), model)
    >>> _ = Path("genes.bed").write_text("chr1 650 700")
    >>> tw.enrichment(labels, "genes.bed").fold_enrichment.values.tolist()
    [[0.0], [4.0]]
    """
    if not isinstance(labels, xr.Dataset) or "window_state" not in labels or not is_genomic(labels):
        raise InputError("enrichment needs labels from decode whose windows have chrom, start and end")
    return enrichment_in(labels, read_annotations(annotations))


def read_annotations(annotations: Annotations) -> dict[str, Records]:
    if not isinstance(annotations, Mapping):
        given = [annotations] if isinstance(annotations, str | os.PathLike) else annotations
        paths = [os.fspath(path) for path in given]
        annotations = dict(zip(distinct(file_labels(paths), "the annotations"), paths, strict=True))
    return {name: intervals(local_file(path), "coverage") for name, path in annotations.items()}


def enrichment_in(labels: xr.Dataset, annotations: dict[str, Records]) -> xr.Dataset:
    tracks = list(annotations.values())
    spellings = [{chrom_key(name): name for name in track.files} for track in tracks]
    count = labels.sizes["state"] + 1
    bases, shared = np.zeros(count), np.zeros((len(tracks), count))
    for first, last in segments(labels):
        codes, chroms = pd.factorize(first["chrom"])
        bases += np.bincount(first["window_state"], last["end"] - first["start"], count)
        for at in np.split(
            np.arange(len(codes)), np.flatnonzero((np.diff(codes) != 0) | (np.diff(first["start"]) < 0)) + 1
        ):
            start, end, key = (
                first["start"][at].astype(np.int64),
                last["end"][at].astype(np.int64),
                chrom_key(str(chroms[codes[at[0]]])),
            )
            for track, own, row in zip(tracks, spellings, shared, strict=True):
                if key in own:
                    covered = np.rint(track.values(own[key], start, end, True) * (end - start))
                    row += np.bincount(first["window_state"][at], covered, count)
    bases, shared = bases[1:], shared[:, 1:].T
    notes = [
        f"the annotation {name!r} {'overlaps no window with data' if track.files else 'is empty'}"
        for name, track, total in zip(annotations, tracks, shared.sum(0), strict=True)
        if not total
    ]
    for note in notes:
        warn(note)
    with np.errstate(invalid="ignore"):
        fold = shared / shared.sum(0) / (bases / bases.sum())[:, None]
    values = {
        "fold_enrichment": fold,
        "shared_bases": shared.astype(np.int64),
        "state_bases": bases.astype(np.int64),
    }
    coords = {
        "state": numbered("state", count - 1),
        "annotation": described("annotation", np.array(list(annotations), object)),
    }
    return xr.Dataset({name: described(name, v) for name, v in values.items()}, coords, {"warnings": notes})
