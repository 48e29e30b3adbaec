"""The reading options that apply to data of any format, such as the choice of features and chromosomes."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.chains import chromosome_runs, coordinate_blocks
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.engine.storage import packing
from twoway_dist.engine.storage.lazy_arrays import lazily
from twoway_dist.engine.storage.run_arrays import Blanked
from twoway_dist.engine.storage.sources import as_dask, source_of
from twoway_dist.errors import InputError, warn
from twoway_dist.options import Reading
from twoway_dist.readers.feature_names import chosen_features, split_names
from twoway_dist.readers.files import local_file
from twoway_dist.readers.labelled import as_texts
from twoway_dist.readers.names import chosen_chroms
from twoway_dist.readers.regions import read_regions
from twoway_dist.readers.split_samples import as_samples_of_marks
from twoway_dist.readers.tracks.records import Records


def _check_genomic(data: xr.DataArray, flag: str) -> None:
    if not {"chrom", "start", "end"} <= set(data.coords):
        raise InputError(f"{flag} needs windows with chrom, start and end")


def _on_chroms(data: xr.DataArray, patterns: Any) -> xr.DataArray:
    runs = chromosome_runs(data)
    present = dict.fromkeys(chrom for _, chrom, _ in runs if chrom is not None)
    wanted = set(chosen_chroms(list(present), patterns))
    _check_genomic(data, "--chroms")
    if wanted >= present.keys():
        return data
    return data.isel(window=np.concatenate([np.arange(s.start, s.stop) for _, c, s in runs if c in wanted]))


def _edges_of_overlaps(data: xr.DataArray, records: Records) -> np.ndarray:
    """The first window and the stop of each stretch that overlaps the records, in one line."""
    edges = []
    before = False
    for first, coords in coordinate_blocks(data):
        hits = _touching(records, coords)
        edges.append(first + np.flatnonzero(np.diff(hits, prepend=before)))
        before = hits[-1]
    return np.concatenate([*edges, np.full(int(before), data.sizes["window"])])


def _touching(records: Records, coords: dict[str, np.ndarray]) -> np.ndarray:
    spelling_of = {chrom_key(name): name for name in records.files}
    codes, names = pd.factorize(coords["chrom"])
    hits = np.zeros(len(codes), bool)
    for code, name in enumerate(names):
        if chrom_key(name) in spelling_of:
            starts, ends, _ = records.intervals(spelling_of[chrom_key(name)])
            at = codes == code
            hits[at] = np.searchsorted(starts, coords["end"][at]) > np.searchsorted(
                ends, coords["start"][at], "right"
            )
    return hits


def filtered(data: xr.DataArray, options: Reading) -> xr.DataArray:
    if options.features:
        rows = chosen_features(as_texts(data["feature"].values), options.features)
        data = data if rows == list(range(data.sizes["feature"])) else data.isel(feature=rows)
    if options.chroms:
        data = _on_chroms(data, options.chroms)
    if options.missing is not None:
        data = data.copy(
            deep=False, data=np.where(data.data == data.dtype.type(options.missing), np.nan, data.data)
        )
    if options.blacklist is not None:
        file = local_file(options.blacklist)
        _check_genomic(data, "--blacklist")
        edges = _edges_of_overlaps(data, read_regions(file, "presence"))
        warn(f"{np.diff(edges)[::2].sum():,} window(s) overlap {file} and are missing")
        data = data.copy(deep=False, data=_blanked_between(data.data, edges))
    if options.split_names is not None:
        data = as_samples_of_marks(data, split_names(as_texts(data["feature"].values), options.split_names))
    return data


def blanked(cells: Any, masked: np.ndarray) -> Any:
    """Return the cells with every feature missing in the masked windows."""
    return _blanked_between(cells, np.flatnonzero(np.diff(masked, prepend=False, append=False)))


def _is_between(edges: np.ndarray, span: slice) -> np.ndarray:
    return edges.searchsorted(np.arange(span.start, span.stop), "right") % 2 == 1


def _blanked_between(cells: Any, edges: np.ndarray) -> Any:
    if packing.is_known(cells):  # these stay as runs
        return as_dask(Blanked(source_of(cells), edges[::2], edges[1::2]), cells.chunks)
    if isinstance(cells, da.Array):
        return np.where(lazily(partial(_is_between, edges), cells.chunks[1:], bool), np.nan, cells)
    return np.where(_is_between(edges, slice(0, cells.shape[1])), np.nan, cells)
