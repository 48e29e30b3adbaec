"""Samples stacked under one axis: for each, bars of states over rows of values.

The page's still picture and the matplotlib figures both draw from this.
"""

from typing import Any, NamedTuple

import numpy as np

from twoway_dist.report import overview
from twoway_dist.report.genome_axis import GenomeAxis
from twoway_dist.report.legend import Legend

_LEVELS = 22  # of a bar, in which the states share a pixel's height
_MOST_OPEN = 6  # samples that show their values; with more, the first does
_MOST_ROWS = 300  # of values, in all of them
MOST_SAMPLES = 400  # that get a bar


class Rows(NamedTuple):
    """Features in the order in which they are drawn, with a column of values for every `step` windows."""

    names: list[str]
    clusters: np.ndarray
    cells: np.ndarray
    step: int


class SampleView(NamedTuple):
    name: str
    bars: dict[str, np.ndarray]  # (level, pixel) states, by the name of their cluster or by ""
    values: np.ndarray | None  # (row, pixel)


def cluster_order(clusters: np.ndarray, legend: Legend) -> np.ndarray:
    """What sorts features of these clusters as the legend has them. Those with no data come last."""
    ranks = np.r_[len(legend.clusters.names), legend.clusters.order.argsort()]
    return np.argsort(ranks[clusters], kind="stable")


def groups_of(clusters: np.ndarray) -> list[tuple[int, int, int]]:
    """Each cluster among sorted rows: its number, its first row and its size."""
    firsts = np.flatnonzero(np.diff(clusters, prepend=-1))
    return list(
        zip(
            clusters[firsts].tolist(),
            firsts.tolist(),
            np.diff(firsts, append=len(clusters)).tolist(),
            strict=True,
        )
    )


def named_paths(
    shared: overview.StateRuns, own: dict[int, overview.StateRuns], legend: Legend
) -> dict[str, overview.StateRuns]:
    return {f"C{u}": own[u] for u in (legend.clusters.order + 1).tolist() if u in own} or {"": shared}


def open_count(samples: int, rows: int) -> int:
    return samples if samples <= _MOST_OPEN and samples * rows <= _MOST_ROWS else 1


def stack(
    axis: GenomeAxis,
    pixels: int,
    paths: dict[str, overview.StateRuns],
    state_order: np.ndarray,
    rows: Rows | None,
    opened: int,
) -> list[SampleView]:
    """The first `opened` samples get values."""
    under = axis.windows_under(pixels)[:, :MOST_SAMPLES]
    levels = _LEVELS if under.shape[1] <= _MOST_OPEN else _LEVELS // 3
    bars = {name: overview.stacked(path, under, levels, state_order) for name, path in paths.items()}
    values: Any = [] if rows is None else overview.averaged(rows.cells, rows.step, under[:, :opened])
    return [
        SampleView(
            sample, {name: bar[n] for name, bar in bars.items()}, values[n] if n < len(values) else None
        )
        for n, sample in enumerate(axis.samples[:MOST_SAMPLES])
    ]
