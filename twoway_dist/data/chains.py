"""Where the chains begin, from the windows' coordinates."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.lazy_arrays import differs, stretches_of, values_in
from twoway_dist.errors import InputError

_SORT = "sort the windows by sample, chrom and start"
_STEP = 2**20  # windows whose coordinates are in memory at once


def _coordinates(data: xr.DataArray | xr.Dataset) -> dict[str, xr.Variable]:
    return {
        name: data[name].variable
        for name in ("sample", "chrom", "start", "end")
        if name in data.coords and data[name].dims == ("window",)
    }


def coordinate_blocks(data: xr.DataArray | xr.Dataset) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """The genomic coordinates in pieces that overlap by one window, each with its first window's index."""
    present = _coordinates(data)
    for first in range(0, max(data.sizes["window"] - 1, 1), _STEP):
        span = slice(first, first + _STEP + 1)
        yield first, {name: values_in(variable, span) for name, variable in present.items()}


def coordinate_stretches(data: xr.DataArray | xr.Dataset) -> dict[str, EvenStretches]:
    """The genomic coordinates as stretches, if they all can be had so; else none."""
    found = {}
    for name, variable in _coordinates(data).items():
        if (stretches := stretches_of(variable)) is None:
            return {}
        found[name] = stretches
    return found


def coordinate_turns(data: xr.DataArray | xr.Dataset) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """As `coordinate_blocks`, with the index of each window.

    It may skip windows, across which the names stay and the positions rise evenly.
    """
    if found := coordinate_stretches(data):
        windows = np.unique(np.concatenate([stretches.turns() for stretches in found.values()]))
        yield windows, {name: stretches.at(windows) for name, stretches in found.items()}
        return
    for first, coords in coordinate_blocks(data):
        yield np.arange(first, min(first + _STEP + 1, data.sizes["window"])), coords


def find_chains(data: xr.DataArray | xr.Dataset, gaps: str = "break") -> np.ndarray:
    """The bounds of the chains: each chromosome of each sample, cut again at the gaps of a regular grid."""
    changes = [np.zeros(1, np.int64)]
    grid = _Grid()
    seen = set()
    for windows, coords in coordinate_turns(data) if _coordinates(data) else ():
        names = [coords[name] for name in ("sample", "chrom") if name in coords]
        same = np.ones(len(windows) - 1, bool)
        for values in names:
            same &= ~differs(values)
        changed = np.flatnonzero(~same) + 1
        changes.append(windows[changed])
        for j in changed if windows[0] else [0, *changed]:
            key = " ".join(str(values[j]) for values in names)
            if key in seen:
                raise InputError(
                    f"the windows of {key} are not together (it recurs at window {windows[j]}); {_SORT}"
                )
            seen.add(key)
        if "start" in coords:
            grid.add(windows, coords["start"], coords.get("end"), same)
    changes += grid.gaps() if gaps == "break" else []
    return np.unique(np.concatenate([*changes, [data.sizes["window"]]]))


class _Grid:
    """Tells windows on a grid, whose gaps break the chain, from probes and intervals, whose gaps do not."""

    def __init__(self) -> None:
        self.runs: list[np.ndarray] = []  # of equal steps between starts: (first window, length, step)
        self.widths: set[float] = set()  # as `end` gives them, but for each chromosome's last window

    def add(self, windows: np.ndarray, start: np.ndarray, end: np.ndarray | None, same: np.ndarray) -> None:
        if start.dtype.kind not in "iuf" or not same.any():
            return
        step = np.where(same, np.diff(start.astype(np.float64)) / np.diff(windows), 0)
        wrong = np.flatnonzero(same & ~(step > 0))
        if len(wrong):
            j = wrong[0]
            raise InputError(
                f"window {windows[j + 1]} starts at {start[j + 1]}, after one at {start[j]}; {_SORT}"
            )
        at = np.flatnonzero(np.diff(step, prepend=-1))
        lengths = np.diff(windows[at], append=windows[-1])
        self.runs.append(np.stack([windows[at] + 1, lengths, step[at]])[:, same[at]])
        if end is not None:
            widths = (end - start)[:-1][same]
            self.widths |= {widths.min(), widths.max()}

    def gaps(self) -> list[np.ndarray]:
        if not self.runs or len(self.widths) > 1:
            return []
        first, length, step = np.concatenate(self.runs, axis=1)
        width = min(self.widths, default=step.min())
        if not width > 0 or (step % width).any():
            return []
        # Any positions lie on a grid of 1, and a guessed width needs support: there, most windows must touch.
        if (width == 1 or not self.widths) and 2 * length[step == width].sum() < length.sum():
            return []
        wide = step > width
        return [np.arange(a, a + n, dtype=np.int64) for a, n in zip(first[wide], length[wide], strict=True)]


def _name_runs(variable: xr.Variable) -> dict[int, str]:
    """Each run's first window, with its name."""
    if not (windows := variable.size):
        return {}
    firsts = []
    names = []
    if (stretches := stretches_of(variable)) is not None:
        run_names, lengths = stretches.name_runs(slice(0, windows))
        firsts.append(lengths.cumsum() - lengths)
        names.append(run_names)
    else:
        for start in range(0, windows, _STEP):
            block_names = values_in(variable, slice(start, start + _STEP))
            at = np.flatnonzero(np.r_[True, differs(block_names)])
            firsts.append(start + at)
            names.append(block_names[at])
    first = np.concatenate(firsts)
    name = np.concatenate(names)
    is_new = np.r_[True, differs(name)]
    return dict(zip(first[is_new].tolist(), map(str, name[is_new]), strict=True))


def chromosome_runs(data: xr.DataArray | xr.Dataset) -> list[tuple[str | None, str | None, slice]]:
    """Each sample's chromosomes and their windows. A coordinate that the data lacks is None."""
    samples, chroms = (
        _name_runs(data[name].variable) if name in data.coords and data[name].dims == ("window",) else {}
        for name in ("sample", "chrom")
    )
    runs = []
    sample = None
    chrom = None
    for start, stop in pairwise([*sorted({0, *samples, *chroms}), data.sizes["window"]]):
        sample = samples.get(start, sample)
        chrom = chroms.get(start, chrom)
        runs.append((sample, chrom, slice(start, stop)))
    return runs


def sample_names(data: xr.DataArray | xr.Dataset) -> list[str]:
    """In the order of their first windows."""
    return list(dict.fromkeys(_name_runs(data["sample"].variable).values()))


def disjoint(start: np.ndarray, end: np.ndarray, floor: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """One chromosome's windows, cut in the middle of their overlaps. None grows, or begins before `floor`."""
    middles = (start[1:] + np.minimum(end[:-1], end[1:])) // 2
    middles = np.where(start[1:] < end[:-1], middles, start[1:])
    start = np.maximum.accumulate(np.r_[max(start[0], floor), middles]).astype(start.dtype)
    return start, np.maximum(start, np.minimum(end, np.r_[start[1:], end[-1]]))
