"""How much more of an annotation lies in each state than chance would put there."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.errors import InputError, warn
from twoway_dist.io.exports import is_genomic, segments
from twoway_dist.io.names import chrom_key, distinct, file_labels
from twoway_dist.io.store import StrPath
from twoway_dist.io.text import local_file
from twoway_dist.io.tracks.bed import intervals
from twoway_dist.variables import described
from twoway_dist.workflows.models import numbered


def enrichment(
    labels: xr.Dataset, annotations: StrPath | Sequence[StrPath] | Mapping[str, StrPath]
) -> xr.Dataset:
    """Fold enrichment of each state in each BED file, at base resolution, pooled over any samples.

    It is the state's share of the annotated bases over its share of all bases. Bases count once however
    many intervals cover them, and only where a window has data.
    """
    if not isinstance(labels, xr.Dataset) or "window_state" not in labels or not is_genomic(labels):
        raise InputError("enrichment needs labels from decode whose windows have chrom, start and end")
    if not isinstance(annotations, Mapping):
        paths = [
            os.fspath(p)
            for p in ([annotations] if isinstance(annotations, str | os.PathLike) else annotations)
        ]
        annotations = dict(zip(distinct(file_labels(paths), "the annotations"), paths, strict=True))
    tracks = [intervals(local_file(path), "coverage") for path in annotations.values()]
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
