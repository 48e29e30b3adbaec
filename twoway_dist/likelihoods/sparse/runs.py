"""Making, cutting and joining `Runs`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from twoway_dist.kernels.sparse import runs as loops
from twoway_dist.kernels.sparse.runs import Runs, empty_runs

_MOST_RUNS = 2**20  # in one part


def parts_of(cells: np.ndarray, missing: float = np.nan) -> Iterator[Runs]:
    """The runs of consecutive parts of the windows. Cells equal to `missing` are so."""
    plain = cells.dtype in (np.uint8, np.uint16, np.float32, np.float64)
    cells = np.ascontiguousarray(cells, cells.dtype if plain else np.uint8 if cells.dtype == bool else float)
    cells = cells.view()
    cells.flags.writeable = False  # numba would compile once for each
    count = loops.count_runs(cells)
    windows = cells.shape[1]
    if count > _MOST_RUNS and windows > 1:
        step = -(-windows * _MOST_RUNS // (2 * count))
        for first in range(0, windows, step):
            yield from parts_of(cells[:, first : first + step], missing)
        return
    runs = empty_runs(len(cells), count, windows)
    raw = cells.reshape(-1).view(np.uint8)
    loops.encode(cells, raw[: len(raw) // 8 * 8].view(np.uint64), float(missing), runs)
    yield runs


def as_cells(runs: Runs, dtype: np.dtype, missing: float = np.nan) -> np.ndarray:
    cells = np.zeros((runs.features, runs.windows), dtype)
    loops.decode(runs, float(missing), cells)
    return cells


def fused(runs: Runs) -> Runs:
    """With the runs that continue each other joined, in the same memory."""
    count = loops.merge_adjacent(runs)
    return runs._replace(start=runs.start[:count], stop=runs.stop[:count], value=runs.value[:count])


def excerpt(runs: Runs, rows: np.ndarray, starts: Any, stops: Any) -> Runs:
    """Some features in some stretches of windows, laid end to end."""
    given = runs, *(np.array(x, np.int64) for x in (rows, starts, stops))
    count = loops.excerpt(*given, empty_runs(len(rows), 0, 0))
    out = empty_runs(len(rows), count, int(np.subtract(stops, starts).sum()))
    loops.excerpt(*given, out)
    return out


def side_by_side(parts: Sequence[Runs]) -> Runs:
    """The same features' runs in consecutive windows, as one."""
    if len(parts) == 1:
        return parts[0]
    firsts = sum(part.firsts for part in parts)
    lefts = np.cumsum([0, *(part.windows for part in parts)])
    assert isinstance(firsts, np.ndarray)
    out = empty_runs(len(firsts) - 1, firsts[-1], int(lefts[-1]))._replace(firsts=firsts)
    cursors = firsts[:-1].copy()
    for part, left in zip(parts, lefts, strict=False):
        loops.append(part, left, cursors, out)
    return fused(out)


def blanked(runs: Runs, starts: np.ndarray, stops: np.ndarray) -> Runs:
    """The runs with every feature missing in these stretches, which are in order and apart."""
    out = empty_runs(runs.features, len(runs.start) + 2 * len(starts) * runs.features, runs.windows)
    loops.set_missing(runs, np.array(starts, np.int64), np.array(stops, np.int64), out)
    return fused(out)
