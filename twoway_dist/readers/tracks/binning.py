"""Tracks summarised in windows, as one array whose blocks any worker can fill."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.data.chromosomes import without_prefix
from twoway_dist.engine import graphs, heap
from twoway_dist.engine.storage.chunks import chunk_shape
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.run_arrays import RunFiles, save_part
from twoway_dist.engine.storage.sources import as_dask
from twoway_dist.engine.storage.staging import check_scratch
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.kernels.sparse.runs import Runs, empty_runs
from twoway_dist.likelihoods.sparse.runs import fused
from twoway_dist.options import INTERVAL_STATISTICS, Reading
from twoway_dist.readers import limits
from twoway_dist.readers.feature_names import chosen_features, split_names
from twoway_dist.readers.format import Entry
from twoway_dist.readers.grid import Grid
from twoway_dist.readers.names import chrom_matches
from twoway_dist.readers.reads.tally import Tallies, Tally
from twoway_dist.readers.spacing import tiling
from twoway_dist.readers.tracks.breakpoints import grid_of_breakpoints
from twoway_dist.readers.tracks.choose_grid import grid_for
from twoway_dist.readers.tracks.opening import opened
from twoway_dist.readers.tracks.records import Records
from twoway_dist.readers.tracks.track import Counted, Key, Track
from twoway_dist.store import scratch
from twoway_dist.variables import COUNTS, described

NamedTrack = (
    tuple[Track, list[str | None]] | None
)  # with its names for the chromosomes; None if a sample lacks it


def _spelling(track: Track, grid: Grid, options: Reading) -> list[str | None]:
    """What the track calls each of the grid's chromosomes."""
    if len(set(map(without_prefix, track.extents))) < len(track.extents):
        raise InputError(f"{track.source} spells one chromosome in two ways")
    matches = chrom_matches(grid.names, track.extents)
    names = [matches.get(name) for name in grid.names]
    if track.extents and not matches and not options.chroms:
        raise InputError(
            f"{track.source} has {listed(track.extents)}, and none of the windows' {listed(grid.names)}"
        )
    if changed := {a: b for a, b in zip(names, grid.names, strict=True) if a and a != b}:
        warn(f"{track.source}: matched chromosomes {listed(changed)} to {listed(changed.values())}")
    if (dropped := sorted(set(track.extents) - set(names))) and not options.chroms:
        warn(f"{track.source}: dropped {listed(dropped)}, which have no windows")
    for name, size in zip(names, grid.sizes.tolist(), strict=True):
        last, line = track.extents.get(name or "", (0, 0))
        if name and last > size and track.has_data_past(name, size):
            place = f"{track.source}, line {line}" if line else track.source
            raise InputError(
                f"{place}: {name} has data past base {size:,}, where the sizes end it; it is probably from "
                "another assembly"
            )
    ends = zip(names, grid.sizes.tolist(), strict=True)
    if clipped := [
        name for name, size in ends if name and track.extents[name][1] and track.extents[name][0] > size
    ]:
        warn(
            f"{track.source}: the last record of {listed(clipped)} runs past the chromosome, and was clipped"
        )
    return names


class _Binner:
    def __init__(self, grid: Grid, rows: list[NamedTrack], zero: bool, dtype: type) -> None:
        self.grid = grid
        self.rows = rows
        self.zero = zero
        self.dtype = dtype

    def bin(self, rows: slice, part: slice) -> np.ndarray:
        cells = np.full((rows.stop - rows.start, part.stop - part.start), np.nan, self.dtype)
        start = self.grid.start(part)
        end = self.grid.end(part)
        cuts = np.clip(self.grid.bounds, part.start, part.stop) - part.start
        for (out, row), n in product(zip(cells, self.rows[rows], strict=True), np.flatnonzero(np.diff(cuts))):
            if row is not None:
                track, names = row
                span = slice(cuts[n], cuts[n + 1])
                if names[n] is not None:
                    out[span] = track.values(names[n], start[span], end[span], self.zero)
                elif self.zero or track.statistic in INTERVAL_STATISTICS:
                    out[span] = 0
        return cells


def _as_runs(grid: Grid, tracks: list[NamedTrack]) -> Runs:
    """One sample's counts or presences, at a cost that follows their intervals."""
    parts: list[tuple[Any, ...]] = []
    counts = np.zeros(len(tracks) + 1, np.int64)
    for feature, row in enumerate(tracks):
        chrom_runs: list[Any] = [([0], [len(grid)], [np.nan])]
        if row:
            chrom_runs = [row[0].runs(name, grid, n) for n, name in enumerate(row[1]) if name]  # type: ignore[attr-defined]
        parts += chrom_runs
        counts[feature + 1] = sum(len(part[0]) for part in chrom_runs)
    runs = empty_runs(len(tracks), counts.sum(), len(grid))._replace(firsts=counts.cumsum())
    at = 0
    for start, stop, value in parts:
        span = slice(at, at + len(start))
        at = at + len(start)
        runs.start[span] = start
        runs.stop[span] = stop
        runs.value[span] = value
    return fused(runs)


def _in_run_files(grid: Grid, rows: list[list[NamedTrack]]) -> RunFiles:
    folder = scratch.folder()
    parts = [save_part(folder, n, _as_runs(grid, tracks)) for n, tracks in enumerate(rows)]
    return RunFiles(folder, len(rows[0]), parts)


def _even_coordinates(
    grid: Grid, samples: list[str | None], sizes: tuple[int, ...]
) -> dict[str, xr.Variable]:
    """Those of all the samples on a grid of one width, lazy in chunks of those sizes."""
    groups = [(chrom,) if sample is None else (chrom, sample) for sample in samples for chrom in grid.names]
    return {
        name: described(name, lazily(stretches, (sizes,), np.int64 if stretches.names is None else object))
        for name, stretches in tiling(groups, np.tile(grid.sizes, len(samples)), grid.width).items()
    }


def read(entries: Sequence[Entry], options: Reading) -> xr.DataArray:
    """The files' tracks in the user's windows."""
    needs_sizes = options.chrom_sizes is None and options.windows is None
    grid = grid_for(
        {entry.file: entry.format.sizes(entry.file) if needs_sizes else {} for entry in entries}, options
    )
    _check_size([(entry.name, entry.sample) for entry in entries], grid)
    tracks, controls = opened(entries, grid, options)
    keys = _chosen_keys(list(tracks), options)
    tracks = {new: tracks[old] for old, new in keys.items()}
    controls = {new: controls[old] for old, new in keys.items() if old in controls}
    return _summarised(tracks, controls, grid, options)


def between_breakpoints(tracks: Mapping[str, Any]) -> xr.DataArray:
    """One file's signals, as `Records`, in the longest windows within which none of them changes."""
    signals: list[Any] = [track.shares if isinstance(track, Counted) else track for track in tracks.values()]
    grid = grid_of_breakpoints(signals)
    return _summarised({(name, None): track for name, track in tracks.items()}, {}, grid, Reading())


def _check_size(keys: Collection[Key], grid: Grid) -> None:
    features = len({name for name, _ in keys})
    samples = len({sample for _, sample in keys})
    limits.check_grid(features, len(grid), samples)
    if features * len(grid) * samples > scratch.MEMORY_CELLS:
        check_scratch()


def _chosen_keys(keys: list[Key], options: Reading) -> dict[Key, Key]:
    """The tracks that --features keeps, each with the feature and the sample that it becomes."""
    if options.features:
        names = list(dict.fromkeys(name for name, _ in keys))
        rank = {names[place]: n for n, place in enumerate(chosen_features(names, options.features))}
        keys = sorted((key for key in keys if key[0] in rank), key=lambda key: rank[key[0]])
    if options.split_names is None:
        return {key: key for key in keys}
    if keys[0][1] is not None:
        raise InputError("--split-names makes samples, and the data has samples already")
    return dict(zip(keys, split_names([name for name, _ in keys], options.split_names), strict=True))


def _summarised(
    by_key: Mapping[Key, Track], controls: Mapping[Key, Tally], grid: Grid, options: Reading
) -> xr.DataArray:
    _check_size(by_key, grid)
    tracks = {key: (track, _spelling(track, grid, options)) for key, track in by_key.items()}
    features = list(dict.fromkeys(name for name, _ in tracks))
    samples = list(dict.fromkeys(sample for _, sample in tracks))
    lazy = len(features) * len(grid) * len(samples) > scratch.MEMORY_CELLS
    height, width = chunk_shape(len(features), len(grid) * len(samples))
    chunks = da.core.normalize_chunks(
        (height, width * max(1, min(2**18, len(grid) // 16) // width)), (len(features), len(grid))
    )
    dtype = np.float32 if lazy else np.float64
    parts = []
    rows = [[tracks.get((name, sample)) for name in features] for sample in samples]
    for sample, sample_rows in zip(samples, rows, strict=True):
        binner = _Binner(grid, sample_rows, options.uncovered == "zero", dtype)
        coords = grid.coords(lazily if lazy else at_once, chunks[1])
        if sample is not None:
            names = (da if lazy else np).full(
                len(grid), sample, dtype=object, **({"chunks": chunks[1:]} if lazy else {})
            )
            coords["sample"] = described("sample", names)
        for name in COUNTS if any(isinstance(track, Counted) for track in by_key.values()) else ():
            counts: list[NamedTrack] = [
                (r[0].counts[name], r[1]) if r and isinstance(r[0], Counted) else None for r in sample_rows
            ]
            coords[name] = described(name, lazily(_Binner(grid, counts, False, dtype).bin, chunks, dtype))
        parts.append({"value": described("value", lazily(binner.bin, chunks, dtype)), **coords})
    joined = parts[0]
    if len(parts) > 1:
        joined = {name: xr.Variable.concat([part[name] for part in parts], "window") for name in joined}
    if lazy and grid.width:
        joined |= _even_coordinates(grid, samples, chunks[1] * len(samples))
    if lazy and all(
        isinstance(t, Records) and t.statistic in ("count", "presence") for t, _ in tracks.values()
    ):
        joined["value"] = described("value", as_dask(_in_run_files(grid, rows), joined["value"].chunks))
        heap.release()

    def as_cells(tally_of: Mapping[Any, Any]) -> da.Array:
        tallies = Tallies(
            [[tally_of.get((name, sample)) for name in features] for sample in samples], len(grid)
        )
        return as_dask(tallies, joined["value"].chunks)

    if controls:
        joined["control"] = described("control", as_cells(controls))
    if lazy and all(isinstance(track, Tally) for track in by_key.values()):
        joined["value"] = described("value", as_cells(by_key))
    data = xr.Dataset({"value": joined.pop("value")}, {"feature": np.array(features, object), **joined})[
        "value"
    ]
    return data if lazy else data.compute(scheduler=graphs.local_scheduler())
