"""The data, reduced to what a report can show: means along the windows, and example windows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.applied_model import AppliedModel
from twoway_dist.engine.cells import Cells
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.terms import Piece, Slab, Term
from twoway_dist.model.emissions import Emissions
from twoway_dist.options import COPY_NUMBERS
from twoway_dist.report.overview import StateRuns, state_runs
from twoway_dist.search.clones.copy_numbers import set_aside
from twoway_dist.variables import described

_CELLS = 2**21  # of a picture
_SPARSE_CELLS = 2**23  # zeros take little room
_ROWS = 1024
_EXAMPLES = 480


@dataclass
class _Reduced(Term):
    """For each stretch that is read: its first column, the columns' sums and weights, and its examples."""

    rows: np.ndarray
    step: int
    examples: np.ndarray  # windows, in order
    counted: np.ndarray  # the rows whose weights are trials
    by_runs: bool
    emissions: Emissions
    split = "columns"

    def __post_init__(self) -> None:
        self.cost = 0.2 if self.by_runs else 3.0

    def _places(self, left: int, windows: int) -> tuple[np.ndarray, np.ndarray]:
        cuts = np.r_[np.maximum(np.arange(-(left % self.step), windows, self.step), 0), windows]
        return cuts, self.examples[slice(*self.examples.searchsorted([left, left + windows]))] - left

    def _of_slab(self, slab: Slab) -> tuple[int, np.ndarray, np.ndarray]:
        cuts, picks = self._places(slab.start, slab.windows)
        cells = _at_level_zero(slab, self.emissions)
        cells = cells if len(self.rows) == len(cells) else cells[self.rows]
        sums = np.add.reduceat(cells, cuts[:-1], 1, np.float64)
        if not (self.counted.any() or np.isnan(sums).any()):
            return (
                slab.start // self.step,
                np.array(np.broadcast_arrays(sums, np.diff(cuts))),
                cells[:, picks],
            )
        weights = 1.0 - np.isnan(cells)
        if self.counted.any():
            trials = np.broadcast_to(slab.regressors[-1], slab.cells.shape)[self.rows[self.counted]]
            weights[self.counted] *= np.nan_to_num(trials)
        both = np.add.reduceat([np.nan_to_num(cells), weights], cuts[:-1], 2, np.float64)
        return slab.start // self.step, both, _ratio(cells[:, picks], weights[:, picks])

    def _of_runs(self, runs: Runs, left: int) -> tuple[int, np.ndarray, np.ndarray]:
        cuts, picks = self._places(left, runs.windows)
        places = np.r_[cuts, picks, picks + 1]
        before = np.zeros((2, len(self.rows), len(places)))  # the total, and the missing cells
        for n, row in enumerate(self.rows):
            span = slice(*runs.firsts[row : row + 2])
            edges = np.c_[runs.start[span], runs.stop[span]]
            value = runs.value[span]
            for k, x in enumerate((np.nan_to_num(value), np.isnan(value))):
                if x.any():
                    totals = np.cumsum(np.c_[0 * x, x * np.diff(edges)[:, 0]], dtype=np.float64)
                    before[k, n] = np.interp(places, edges.ravel(), totals)
        sums, missing = np.diff(before[..., : len(cuts)])
        first, after = np.split(before[..., len(cuts) :], 2, axis=2)
        cells, gaps = after - first
        return (
            left // self.step,
            np.array([sums, np.diff(cuts) - missing], np.float32),
            _ratio(cells, 1 - gaps),
        )

    def block(self, piece: Piece) -> Any:
        if not self.by_runs:
            return ([self._of_slab(piece[n]) for n in range(len(piece))],)
        found = []
        left = piece.windows.start
        for runs in piece.runs():
            found.append(self._of_runs(runs, left))
            left += runs.windows
        return (found,)


def _at_level_zero(slab: Slab, emissions: Emissions) -> np.ndarray:
    """Counts over their levels, and real cells less them. Shares stay as they are."""
    family = emissions.family
    if emissions.structure == COPY_NUMBERS:  # the depths and any bias go too
        shift = emissions.shift(slab.regressors, slab.features)
        cells = slab.cells / np.exp(shift) if family.counts else slab.cells - shift
        if emissions.has_window_levels:
            cells = np.where(set_aside(emissions, slab.regressors[-1]), np.nan, cells)
        return cells
    levels: Any = slab.regressors[-1] if emissions.has_window_levels and not family.has_trials else 0
    if emissions.feature_levels is not None:
        levels = levels + emissions.feature_levels[slab.features, None]
    if not np.ndim(levels) or family.kinds is not None or family.mean_range == (0, 1):
        return slab.cells
    return slab.cells / np.exp(levels) if family.counts else slab.cells - levels


def _ratio(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (sums / np.where(weights > 1e-6, weights, np.nan)).astype(np.float32)


def shown_features(clusters: np.ndarray, most: int) -> np.ndarray:
    """At most about so many, evenly through the clusters, with one from each cluster if there is room."""
    order = np.argsort(clusters, kind="stable")
    firsts = np.unique(clusters, return_index=True)[1]
    some = order[np.unique(np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int))]
    return np.union1d(some, firsts if len(firsts) <= most // 4 else some)


def example_windows(path: StateRuns, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As many of each of `count` states, spread evenly over its windows; and their states."""
    edges = -(-path.edges // path.step)
    states = path.states
    found = []
    for state in np.flatnonzero(np.bincount(states)[1:]) + 1:
        in_state = np.flatnonzero(states == state)
        ends = np.cumsum(edges[in_state + 1] - edges[in_state])
        ranks = np.unique(np.linspace(0, ends[-1] - 1, max(_EXAMPLES // count, 2)).astype(int))
        at = ends.searchsorted(ranks, "right")
        found.append(edges[in_state[at] + 1] - ends[at] + ranks)
    points = np.sort(np.concatenate(found))
    return points * path.step, states[edges.searchsorted(points, "right") - 1]


def picture_of(case: AppliedModel, labels: xr.Dataset) -> xr.Dataset:
    """Cells are on the scale of the means: over their depths or their trials, where they have those."""
    prepared = case.prepared
    cells = case.problem.cells
    places = labels.get_index("feature").get_indexer(prepared.features)
    windows = cells.shape[1]
    by_runs = cells.plan.patterns
    rows = shown_features(
        labels["feature_cluster"].values[places], max(_ROWS, min(_CELLS // windows, 4 * _ROWS))
    )
    step = -(-windows * len(rows) // (_SPARSE_CELLS if by_runs else _CELLS))
    examples, states = example_windows(state_runs(labels), labels.sizes["state"])
    counted = prepared.groups.rows("has_trials")[rows]
    plain = Cells(cells.sources, np.array([0, windows]))
    ((parts,),) = plain.run(_Reduced(rows, step, examples, counted, by_runs, case.parameters.emissions))
    sums = np.zeros((2, len(rows), -(-windows // step)), np.float32)
    for first, part, _ in parts:
        sums[..., first : first + part.shape[2]] += part
    means = _ratio(*sums)
    shown = np.hstack([examples for *_, examples in parts]).astype(np.float32)
    if prepared.depths is not None and case.parameters.emissions.structure != COPY_NUMBERS:
        for values, at in (means, np.arange(0, windows, step)), (shown, examples):
            samples = prepared.places.sample_of[prepared.places.bounds.searchsorted(at, "right") - 1]
            values /= prepared.depths.values.T[rows][:, samples]
    found = {
        "picture_feature": places[rows],
        "picture_cells": means,
        "example_state": states,
        "example_cells": shown,
    }
    return xr.Dataset({name: described(name, x) for name, x in found.items()}, attrs={"picture_step": step})


def extended(
    kept: xr.Dataset, windows: int, more: xr.Dataset, more_windows: int, places: np.ndarray
) -> xr.Dataset:
    """A picture of so many windows, followed by another. `places` are the other's features among its own."""
    rows = pd.Index(places[more["picture_feature"].values]).get_indexer(
        pd.Index(kept["picture_feature"].values)
    )
    added = np.where(rows[:, None] >= 0, more["picture_cells"].values[rows], np.nan)
    old_step, added_step = kept.attrs["picture_step"], more.attrs["picture_step"]
    step = old_step * -(-max(added_step, (windows + more_windows) * len(rows) // _SPARSE_CELLS) // old_step)
    cells = np.hstack([kept["picture_cells"].values, added])
    firsts = np.r_[np.arange(0, windows, old_step), windows + np.arange(0, more_windows, added_step)]
    weights = np.diff(firsts, append=windows + more_windows).astype(np.float32) * ~np.isnan(cells)
    cuts = firsts.searchsorted(np.arange(0, windows + more_windows, step)).clip(max=len(firsts) - 1)
    means = _ratio(*np.add.reduceat([np.nan_to_num(cells) * weights, weights], cuts, 2))
    joined = kept.drop_vars("picture_cells").assign(picture_cells=described("picture_cells", means))
    return joined.assign_attrs(picture_step=step)
