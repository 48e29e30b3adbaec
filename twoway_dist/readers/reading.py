"""Reading data. A file's format is known by its content, never by its name."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers.cells import anndata_cells
from twoway_dist.readers.combine import combine
from twoway_dist.readers.files import File, local_file
from twoway_dist.readers.filters import filtered
from twoway_dist.readers.format import Entry
from twoway_dist.readers.formats import format_of, joint_format_of
from twoway_dist.readers.names import distinct, file_labels
from twoway_dist.readers.stretches import in_memory
from twoway_dist.readers.tracks import binning
from twoway_dist.store.stores import StrPath, is_store, location

_INDEXES = (".bai", ".crai", ".csi", ".tbi")


def read(path: StrPath | Sequence[StrPath] | Any, **options: Any) -> xr.DataArray:
    """Read tables, tracks, a sample sheet, a folder or a store as one array.

    Parameters
    ----------
    path
        One, or a list; or an AnnData object. docs/inputs.md describes the formats.
    **options
        The reading options of docs/options.md. Tracks need `window` (a width) and `chrom_sizes`, or
        `windows` (a BED).

    Returns
    -------
    xarray.DataArray
        Over (feature, window). Windows are sorted, with 0-based, half-open `chrom`, `start` and `end` where
        they have them. Stores and large arrays are lazy.

    Examples
    --------
    >>> _ = Path("ctcf.bed").write_text("chr1 250 450")
    >>> tw.read("ctcf.bed", window=200, chrom_sizes={"chr1": 800}, statistic="presence").values.tolist()
    [[0.0, 1.0, 1.0, 0.0]]
    """
    if unknown := set(options) - set(Reading.names()):
        raise InputError(
            f"unknown reading option {listed(sorted(unknown))}; there are {', '.join(Reading.names())}"
        )
    return in_memory(read_with(path, Reading(**options)))


def read_with(path: StrPath | Sequence[StrPath], options: Reading) -> xr.DataArray:
    if anndata_cells.is_object(path):
        return filtered(anndata_cells.from_object(path, options), options)
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if (
        not isinstance(paths, Sequence)
        or not paths
        or not all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise InputError(f"read takes a path or a list of paths, not {type(path).__name__}")
    stores = [File(location(p), os.fspath(p)) for p in paths if is_store(p)]
    files = files_in(paths, options)
    if not stores and (joint := joint_format_of(files)):
        return filtered(joint.read_all(files, options), options)
    if options.binning:
        if stores:
            raise InputError(f"{stores[0]} has its windows already, so it takes no --window or --windows")
        data = binning.read(entries_of(files, options), options)
        return filtered(data, replace(options, chroms=None, missing=None))
    for name in ("statistic", "uncovered", "shift", "control"):
        if getattr(options, name) not in (None, ()):
            raise InputError(f"--{name.replace('_', '-')} applies to tracks, and needs --window or --windows")
    entries = [Entry(store, store.name) for store in stores] + _named(files)
    parts = [format_of(entry.file).read(entry, options) for entry in entries]
    return filtered(combine(parts, [entry.file.name for entry in entries]), options)


def files_in(paths: Sequence[StrPath], options: Reading) -> list[File]:
    """Those that are no stores, with each folder's."""
    return [format_of(f).unpack(f, options) for p in paths if not is_store(p) for f in _files(p, options)]


def _named(files: Sequence[File]) -> list[Entry]:
    names = distinct(file_labels([file.name for file in files]), "the files")
    return [Entry(file, name) for file, name in zip(files, names, strict=True)]


def entries_of(files: list[File], options: Reading) -> list[Entry]:
    """The tracks that any sheets list, and then the other files."""
    sheets = [file for file in files if format_of(file).lists_files]
    entries = [entry for sheet in sheets for entry in format_of(sheet).entries(sheet, options)]
    entries += _named([file for file in files if file not in sheets])
    controls = tuple(map(local_file, options.control))
    entries = [replace(entry, controls=entry.controls or controls) for entry in entries]
    if len({entry.sample is None for entry in entries}) > 1:
        raise InputError("some tracks have a sample and some have none; list them all in one sheet")
    return entries


def _files(path: StrPath, options: Reading) -> list[File]:
    """The file, or those of a folder: any parts of one array, else a sheet, else all its data."""
    if not os.path.isdir(location(path)):
        return [local_file(path)]
    named = (
        options.chrom_sizes,
        options.windows,
        options.blacklist,
        options.barcodes,
        options.groups,
        *options.control,
    )
    spare = [location(p) for p in named if isinstance(p, str | os.PathLike)]
    inside = (name for name in sorted(os.listdir(location(path))) if not name.endswith(_INDEXES))
    names = [os.path.join(path, name) for name in inside if name[0] != "."]
    files = [
        local_file(name) for name in names if os.path.isfile(location(name)) and location(name) not in spare
    ]
    if parts := [
        file for file in files if (own := joint_format_of([file])) and own.is_taken_from_folder(file, options)
    ]:
        return parts
    formats = [format_of(file) for file in files]
    if sheets := [file for file, own in zip(files, formats, strict=True) if own.lists_files]:
        return sheets
    kept = [file for file, own in zip(files, formats, strict=True) if own.is_taken_from_folder(file, options)]
    if not kept:
        raise InputError(f"{path} is a folder with no tracks or tables of windows, and not a Zarr store")
    if skipped := [os.path.basename(file.name) for file in files if file not in kept]:
        warn(f"{path}: skipped {listed(skipped)}, as not tracks")
    return kept
