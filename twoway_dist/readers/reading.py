"""Reading data: the one path from a user's files to an array."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import xarray as xr

from twoway_dist.data.groups import with_groups
from twoway_dist.errors import InputError, listed, one_warning_for_each_cause
from twoway_dist.options import Reading
from twoway_dist.readers import frames
from twoway_dist.readers.cells import anndata_cells
from twoway_dist.readers.combine import combine
from twoway_dist.readers.entries import joint_format, recognised, with_sheets_listed
from twoway_dist.readers.filters import filtered
from twoway_dist.readers.format import Entry
from twoway_dist.readers.spacing import in_memory
from twoway_dist.readers.tracks import binning
from twoway_dist.readers.unused_options import FOR_ANY_ARRAY, used_by_binning, used_by_files, warn_of_unused
from twoway_dist.store.stores import StrPath, is_store

_NOTED: ContextVar[list[str]] = ContextVar("files read")


def read(path: StrPath | Sequence[StrPath] | Any, **options: Any) -> xr.DataArray:
    """Read tables, tracks, a sample sheet, a folder or a store as one array.

    Parameters
    ----------
    path
        One, or a list; an AnnData object; or a DataFrame, or a mapping of features' names to DataFrames.
        Columns named chrom, start and end follow bioframe's convention. The manual lists the formats.
    **options
        The manual's reading options. Tracks need `window` (a width) and `chrom_sizes`, or `windows` (a BED).
        `windows`, `blacklist` and `chrom_sizes` may be DataFrames too, and the last a Series.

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
    return in_memory(read_with(*frames.as_files(path, Reading(**options))))


def read_with(
    path: StrPath | Sequence[StrPath], options: Reading, used_later: Collection[str] = ()
) -> xr.DataArray:
    """Read the files as one array, as `read` does, given options that are already checked.

    The options in `used_later` serve a later step, so they are not reported as unused.
    """
    with one_warning_for_each_cause() as sources:
        if anndata_cells.is_object(path):
            data = filtered(anndata_cells.from_object(path, options), options)
            warn_of_unused(options, {*anndata_cells.USES, *FOR_ANY_ARRAY, *used_later}, [])
            return data
        entries = recognised(_as_paths(path), options)
        sources.update(entry.file.name for entry in entries)
        return read_entries(entries, options, used_later)


def read_entries(entries: list[Entry], options: Reading, used_later: Collection[str] = ()) -> xr.DataArray:
    """Read files whose formats are decided as one array. The other arguments are as for `read_with`."""
    with one_warning_for_each_cause() as sources:
        sources.update(entry.file.name for entry in entries)
        _note_files(entries)
        if joint := joint_format(entries):
            data = filtered(joint.read_all([entry.file for entry in entries], options), options)
            used = used_by_files(entries, options) | FOR_ANY_ARRAY
        elif options.binning:
            tracks = _tracks(entries, options)
            sources.update(entry.file.name for entry in tracks)
            _note_files(tracks)
            group_of = {entry.sample: entry.group for entry in tracks if entry.sample and entry.group}
            data = with_groups(_in_given_windows(tracks, options), group_of)
            used = used_by_files([*entries, *tracks], options) | used_by_binning(tracks, options)
        else:
            data = filtered(_in_their_windows(entries, options), options)
            used = used_by_files(entries, options) | FOR_ANY_ARRAY
        if "start" not in data.coords:
            used.discard("one_based")
        warn_of_unused(options, used.union(used_later), entries)
    return data


@contextmanager
def noting_files() -> Iterator[list[str]]:
    """Gives a list that gains the name of each file of data that the block reads."""
    names: list[str] = []
    token = _NOTED.set(names)
    try:
        yield names
    finally:
        _NOTED.reset(token)


def _note_files(entries: Sequence[Entry]) -> None:
    _NOTED.get([]).extend(one.file.name for entry in entries for one in (entry, *entry.controls))


def _as_paths(path: Any) -> Sequence[StrPath]:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if (
        not isinstance(paths, Sequence)
        or not paths
        or not all(isinstance(given, str | os.PathLike) for given in paths)
    ):
        raise InputError(f"read takes a path, a list of paths or a DataFrame, not {type(path).__name__}")
    return paths


def _tracks(entries: list[Entry], options: Reading) -> list[Entry]:
    if is_store(entries[0].file.path):  # stores come first
        raise InputError(f"{entries[0].file} has its windows already, so it takes no --window or --windows")
    return with_sheets_listed(entries, options)


def _in_given_windows(tracks: list[Entry], options: Reading) -> xr.DataArray:
    """Binning applies all of the options for any input itself, but for the blacklist."""
    return filtered(binning.read(tracks, options), Reading(blacklist=options.blacklist))


def _in_their_windows(entries: list[Entry], options: Reading) -> xr.DataArray:
    for name in ("statistic", "uncovered", "shift", "control"):
        if name in options.changed():
            raise InputError(f"--{name} applies to tracks, and needs --window or --windows")
    parts = [entry.format.read(entry, options) for entry in entries]
    return combine(parts, [entry.file.name for entry in entries])
