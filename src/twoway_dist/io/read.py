"""Reading data. A file's format is known by its content, never by its name."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.io import arrays, chromhmm, converted, panel, store, window_table
from twoway_dist.io.combine import combine
from twoway_dist.io.delimited import Table
from twoway_dist.io.filters import filtered
from twoway_dist.io.labelled import on_genome
from twoway_dist.io.layout import has_windows, names_its_windows
from twoway_dist.io.options import Options
from twoway_dist.io.text import File, is_text, local_file
from twoway_dist.io.tracks import big, binning, sheet, wig
from twoway_dist.io.tracks.bed import Bed

_NEEDS_WINDOWS = "give windows to summarise it in: --window with --chrom-sizes, or --windows"


def read(path: store.StrPath | Sequence[store.StrPath], **options: Any) -> xr.DataArray:
    """Read tables, tracks, a sample sheet, a folder or a store as one (feature, window) array.

    Windows come back sorted, with 0-based, half-open `chrom`, `start` and `end` where they have them.
    Stores and large arrays are lazy. Tracks need `window` (a width) and `chrom_sizes`, or `windows`
    (a BED). docs/inputs.md describes the formats and every option.
    """
    chosen = Options.checked(options)
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if (
        not isinstance(paths, Sequence)
        or not paths
        or not all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise InputError(f"read takes a path or a list of paths, not {type(path).__name__}")
    stores = [p for p in paths if store.is_store(p)]
    files = [_as_text(file, chosen) for p in paths if p not in stores for file in _files(p, chosen)]
    sheets = [file for file in files if sheet.recognises(file)]
    if files and not stores and all(map(chromhmm.is_binary, files)):
        return filtered(chromhmm.read_binary(files, chosen), chosen)
    if chosen.binning:
        if stores:
            raise InputError(f"{stores[0]} has its windows already, so it takes no --window or --windows")
        entries = [entry for file in sheets for entry in sheet.entries(file, chosen)]
        entries += sheet.named([file for file in files if file not in sheets])
        if len({entry.sample is None for entry in entries}) > 1:
            raise InputError("some tracks have a sample and some have none; list them all in one sheet")
        return filtered(binning.read(entries, chosen), replace(chosen, chroms=None, missing=None))
    if sheets:
        raise InputError(f"{sheets[0]} is a sample sheet; {_NEEDS_WINDOWS}")
    for name in ("chrom_sizes", "statistic", "uncovered"):
        if getattr(chosen, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies to tracks, and needs --window or --windows")
    parts = [_stored(p, chosen) for p in stores]
    parts += [_alone(entry.file, entry.name, chosen) for entry in sheet.named(files)]
    return filtered(combine(parts, [str(source) for source in (*stores, *files)]), chosen)


def _files(path: store.StrPath, options: Options) -> list[File]:
    """The file, or those of a folder: ChromHMM's binaries if it has any, else a sheet, else all its data."""
    if not os.path.isdir(store.location(path)):
        return [local_file(path)]
    spare = [
        store.location(p)
        for p in (options.chrom_sizes, options.windows, options.blacklist)
        if isinstance(p, str | os.PathLike)
    ]
    names = [
        os.path.join(path, name)
        for name in sorted(os.listdir(store.location(path)))
        if not name.startswith(".")
    ]
    files = [
        local_file(name)
        for name in names
        if os.path.isfile(store.location(name)) and store.location(name) not in spare
    ]
    kept = list(filter(chromhmm.is_binary, files))
    if not kept:
        kept = list(filter(sheet.recognises, files)) or [file for file in files if _is_genomic(file, options)]
        if kept and len(kept) < len(files) and not sheet.recognises(kept[0]):
            warn(
                f"{path}: skipped {listed(os.path.basename(f.name) for f in files if f not in kept)}, as "
                "not tracks"
            )
    if not kept:
        raise InputError(f"{path} is a folder with no tracks or tables of windows, and not a Zarr store")
    return kept


def _is_genomic(file: File, options: Options) -> bool:
    opening = file.opening()
    if not is_text(opening) or not opening.strip():
        return opening.startswith((big.BIGWIG, big.BIGBED))
    return wig.recognises(file) or (
        not file.name.endswith(".fai") and has_windows(Table(file, options.encoding, glance=True))
    )


def _as_text(file: File, options: Options) -> File:
    opening = file.opening()
    if opening.startswith(b"PAR1\x15"):
        return converted.from_parquet(file)
    if opening.startswith(b"\xd0\xcf\x11\xe0") or (opening.startswith(b"PK\3\4") and not arrays.is_npz(file)):
        return converted.from_workbook(file, options.sheet)
    return file


def _stored(path: store.StrPath, options: Options) -> xr.DataArray:
    if not store.is_ours(path):
        return arrays.read_zarr(path, options)
    dataset = store.load(path)
    if "value" in dataset:
        return dataset["value"]
    kind = "a model" if "transition" in dataset else f"results ({listed(dataset.data_vars)})"
    raise InputError(f"{path} holds {kind}, not data; give a table, or a store from `twoway ingest`")


def _alone(file: File, name: str, options: Options) -> xr.DataArray:
    """A file that brings its own windows."""
    opening = file.opening()
    if opening.startswith((big.BIGWIG, big.BIGBED)):
        raise InputError(f"{file} is a bigWig or bigBed track; {_NEEDS_WINDOWS}")
    if opening.startswith(b"PK\3\4"):
        return arrays.read_npz(file, options)
    if opening.startswith((b"\x89HDF", b"CDF\1", b"CDF\2")):
        return arrays.read_netcdf(file, options)
    if not is_text(opening):
        kind = (
            "a BAM file; make a bigWig of its coverage first"
            if opening.startswith(b"BAM\1")
            else "a binary file of no format that is read"
        )
        raise InputError(f"{file} is {kind}")
    if wig.recognises(file):
        batches = [np.broadcast_arrays(np.array(b[0], object), *b[1:4]) for b in wig.batches(file, options)]
        if not batches:
            raise InputError(f"{file} has no values")
        chrom, start, end, value = (np.concatenate(column) for column in zip(*batches, strict=True))
        return on_genome(
            value[None],
            [name],
            {"chrom": chrom, "start": start, "end": end},
            replace(options, one_based=False),
            file,
        )
    if "probinit" in file.opening_text():
        raise InputError(f"{file} holds a model, not data")
    table = Table(file, options.encoding)
    if not has_windows(table) or options.lines == "features" or panel.is_long_genomic(table, options):
        return panel.read(table, options)
    if not names_its_windows(table) and _is_intervals(file, options):
        raise InputError(f"{file} holds intervals, with no column of numbers to fit; {_NEEDS_WINDOWS}")
    data = window_table.read(file, options)
    return (
        data.assign_coords(feature=np.array([name], object))
        if data["feature"].values.tolist() == ["column4"]
        else data
    )


def _is_intervals(file: File, options: Options) -> bool:
    """Whether it is a BED with no header: bare coordinates, or a strand in the sixth column."""
    try:
        bed = Bed(file, options)
    except InputError:
        return False
    stranded = all(
        len(row) > 5 and row[5] in ("+", "-", ".") and not row[3][:1].isdigit() for row in bed.rows
    )
    return bool(bed.rows) and (not bed.others or stranded)
