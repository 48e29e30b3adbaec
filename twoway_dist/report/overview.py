"""Small summaries of long labels and cells, made a block at a time."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.analysis.clone_events import used_clusters
from twoway_dist.analysis.segments import is_genomic, segments
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.places import WindowLayout
from twoway_dist.engine.cutting import greedy
from twoway_dist.engine.storage.chunks import MOST_WINDOWS
from twoway_dist.engine.storage.lazy_arrays import blocks, differs, stored_line, values_at, values_in
from twoway_dist.engine.storage.sweeps import swept

SURE = 0.9
_BLOCK = 2**19
_SWEEP = 2**21  # labels in memory at once
_TASK_WINDOWS = 2**23
_MOST_EXACT = 2**26  # windows, of which every run of a state is kept
_ATLAS_POINTS = 2**22  # that are kept of more, at most


def values(array: xr.DataArray, span: slice) -> np.ndarray:
    return values_in(array.variable, span)


@dataclass
class StateFacts:
    """By state, from state 1. Lengths are in bases on a genome, and else in windows."""

    length: np.ndarray
    segments: np.ndarray
    median: np.ndarray
    certainty: np.ndarray  # the label's mean probability
    sure: np.ndarray  # the share of windows where that is at least SURE
    windows: np.ndarray


def _length_tally(labels: xr.Dataset, span: slice) -> np.ndarray:
    """Each length and label that segments have, as `length * labels + label`, beside how many have it."""
    count = labels.sizes["state"] + 1
    tally: Counter[int] = Counter()
    genomic = is_genomic(labels)
    for first, last in segments(labels, _SWEEP, span):
        lengths = last["end"] - first["start"] if genomic else last["index"] - first["index"] + 1
        keys, repeats = np.unique(
            lengths.astype(np.int64) * count + first["window_state"], return_counts=True
        )
        tally.update(dict(zip(keys.tolist(), repeats.tolist(), strict=True)))
    return np.array(list(tally.items()), np.int64)


def state_facts(labels: xr.Dataset) -> StateFacts:
    count = labels.sizes["state"] + 1
    windows = labels.sizes["window"]
    cuts = np.array([0, windows])
    if is_genomic(labels):
        bounds = WindowLayout.of(labels).bounds
        cuts = bounds[greedy(bounds, _TASK_WINDOWS)]
    tally: Counter[int] = Counter()
    for part in swept(_length_tally, labels, (slice(*ends) for ends in pairwise(cuts.tolist())), labels):
        tally.update(dict(part.tolist()))
    keys, repeats = np.array(sorted(tally.items())).T
    rows = []
    for is_in_state in (keys % count == state for state in range(1, count)):
        sizes, times = np.r_[0, keys[is_in_state] // count], np.r_[0, repeats[is_in_state]]
        rows.append((sizes @ times, times.sum(), sizes[np.searchsorted(times.cumsum(), times.sum() / 2)]))
    parts = swept(_certainty, labels, blocks(slice(0, windows), _TASK_WINDOWS), labels)
    *sums, sizes = np.sum(parts, 0)[:, 1:]
    length, repeats, median = np.array(rows).T
    certainty, sure = sums / np.maximum(sizes, 1)
    return StateFacts(length, repeats, median, certainty, sure, sizes)


def _certainty(labels: xr.Dataset, span: slice) -> np.ndarray:
    """Return, for each label, its total probability, its sure windows and all its windows, as (3, label)."""
    count = labels.sizes["state"] + 1
    probabilities = labels["state_probability"].variable.transpose("window", "state")
    line = stored_line(probabilities.data)
    sums = np.zeros((3, count))
    for part in blocks(span, line.chunks[0] if line else MOST_WINDOWS):
        states = values(labels["window_state"], part).astype(np.intp)
        # Rounded probabilities are picked before they are made floats.
        stored = line.stored(part) if line else values_in(probabilities, part)
        called = stored[np.arange(len(states)), states - 1]
        called = line.as_values(called) if line else called
        unsure, sure = np.bincount(states + count * (called >= SURE), minlength=2 * count).reshape(2, -1)
        sums += [np.bincount(states, called, count), sure, unsure + sure]
    return sums


class StateRuns(NamedTuple):
    """The path of states. That of an atlas has the state of every `step` windows."""

    edges: np.ndarray  # the windows at which the state changes, with the first and the end
    states: np.ndarray
    step: int


def state_runs(labels: xr.Dataset, span: slice | None = None) -> StateRuns:
    span = span or slice(0, labels.sizes["window"])
    windows = span.stop - span.start
    step = 1 if windows <= _MOST_EXACT else 1 << (windows // _ATLAS_POINTS).bit_length()

    def changes(labels: xr.Dataset, part: slice) -> tuple[np.ndarray, np.ndarray]:
        states = values(labels["window_state"], part)[::step]
        at = np.flatnonzero(np.r_[True, differs(states)])
        return part.start + step * at, states[at]

    parts = swept(changes, labels, blocks(span, _SWEEP), labels)
    firsts, states = map(np.concatenate, zip(*parts, strict=True))
    is_new = np.r_[True, differs(states)]
    return StateRuns(np.r_[firsts[is_new], span.stop], states[is_new], step)


def dominant(labels: xr.Dataset, span: slice, pixels: int, by_position: bool = False) -> np.ndarray:
    """The commonest state in each of `pixels` equal parts of the span: of its windows, or of its bases."""
    count = labels.sizes["state"] + 1
    if not by_position:
        path = state_runs(labels, span)
        cuts = np.linspace(span.start, span.stop, pixels + 1)
        return _votes(path.edges[:-1], path.edges[1:], path.states, cuts, count).argmax(1)
    cuts = np.linspace(0, float(values(labels["end"], slice(span.stop - 1, span.stop))[0]), pixels + 1)
    votes = np.zeros((pixels, count))
    for first, last in segments(labels, _SWEEP, span):
        votes += _votes(first["start"], last["end"], first["window_state"], cuts, count)
    return votes.argmax(1)


def stacked(path: StateRuns, under: np.ndarray, height: int, order: np.ndarray) -> np.ndarray:
    """Return (sample, height, pixel) pictures of the states, stacked in that `order`.

    `under` is from `GenomeAxis.windows_under`. A state is as tall as its share of a pixel's windows.
    """
    cuts, places = np.unique(np.r_[under.ravel(), path.edges[[0, -1]]], return_inverse=True)
    votes = _votes(path.edges[:-1], path.edges[1:], path.states, cuts, len(order) + 1)[:, order + 1]
    before = np.vstack([0 * order, votes.cumsum(0)])
    levels = (np.arange(height) + 0.5)[:, None] / height
    pictures = []
    for first, stop in zip(*places[:-2].reshape(under.shape), strict=True):
        totals = (before[stop] - before[first]).cumsum(1)
        pictures.append(np.r_[order + 1, 0][(totals <= (levels * totals[:, -1])[..., None]).sum(2)])
    return np.array(pictures)


def averaged(cells: np.ndarray, step: int, under: np.ndarray) -> np.ndarray:
    """Return (sample, row, pixel) means of cells whose columns each stand for `step` windows."""
    first = np.minimum(under[0] // step, cells.shape[1] - 1)
    stop = np.clip((under[1] + step // 2) // step, first + 1, cells.shape[1])
    means = np.empty((len(cells), *first.shape), np.float32)
    for row, line in enumerate(cells):
        sums, counts = (np.r_[0, x.cumsum(dtype=float)] for x in (np.nan_to_num(line), ~np.isnan(line)))
        seen = (counts[stop] - counts[first]) * (under[1] > under[0])
        means[row] = (sums[stop] - sums[first]) / np.where(seen > 0, seen, np.nan)
    return means.swapaxes(0, 1)


def own_paths(labels: xr.Dataset) -> dict[int, StateRuns]:
    """Each cluster's path by its number, if they have their own."""
    if "cluster_state" not in labels:
        return {}
    paths = labels["cluster_state"]
    return {
        u: state_runs(labels.assign(window_state=paths.sel(cluster=u, drop=True)))
        for u in used_clusters(labels).tolist()
    }


def _votes(
    start: np.ndarray, end: np.ndarray, states: np.ndarray, cuts: np.ndarray, count: int
) -> np.ndarray:
    """(pixel, label): how much of each pixel the segments give to each label. Label 0 gets none."""
    pixels = cuts.searchsorted(start, "right")  # the first cut after each segment's start
    covered = np.bincount(pixels * count + states, end - start, (len(cuts) + 1) * count)
    covered = covered.reshape(-1, count)[:-1].cumsum(0)  # by the segments that start before each cut
    last = start.searchsorted(cuts) - 1
    overhang = np.where(last >= 0, np.maximum(end[last] - cuts, 0), 0)
    covered[np.arange(len(cuts)), states[last]] -= overhang
    covered[:, 0] = 0
    votes = np.diff(covered, axis=0)
    return votes * (votes > 1e-6 * np.diff(cuts).min())  # what is less is rounding


def _label_counts(labels: xr.Dataset, span: slice) -> np.ndarray:
    return np.bincount(values(labels["window_state"], span), minlength=labels.sizes["state"] + 1)


def label_counts(labels: xr.Dataset) -> np.ndarray:
    """The windows of each label, from 0."""
    return np.sum(swept(_label_counts, labels, blocks(slice(0, labels.sizes["window"]), _SWEEP), labels), 0)


def strips(labels: xr.Dataset, pixels: int, most: int) -> tuple[list[tuple[str, np.ndarray]], float, int]:
    """The longest chromosomes' states on one scale, the greatest length, and how many are left out."""
    runs = chromosome_runs(labels)
    genomic = is_genomic(labels)
    ends = (
        values_at(labels["end"].variable, np.array([span.stop - 1 for *_, span in runs]))
        if genomic
        else [s.stop - s.start for *_, s in runs]
    )
    kept = np.sort(np.argsort(-np.array(ends), kind="stable")[:most])
    longest = float(max(ends))
    parts = [(runs[n][2], max(1, round(pixels * ends[n] / longest)), genomic) for n in kept]
    pictures = swept(lambda labels, part: dominant(labels, *part), labels, parts, labels)
    rows = [(" ".join(filter(None, runs[n][:2])), picture) for n, picture in zip(kept, pictures, strict=True)]
    return rows, longest, len(runs) - len(rows)


def coarsened(cells: Any, pixels: int) -> tuple[np.ndarray, int]:
    """Return (feature, window) cells averaged over at most `pixels` runs of windows, and a run's length."""
    step = -(-cells.shape[1] // pixels)
    sums = np.zeros((2, cells.shape[0], -(-cells.shape[1] // step)))
    if isinstance(cells, da.Array):
        rows, columns = (np.cumsum([0, *sizes]) for sizes in cells.chunks)
        parts = {(i, j): (rows[i], columns[j]) for i, j in np.ndindex(cells.numblocks)}
        delayed = cells.to_delayed()
        block_sums = da.compute(
            *(_summed_later(delayed[key], left, step) for key, (_, left) in parts.items())
        )
        pieces = zip(parts.values(), block_sums, strict=True)
    else:
        spans = blocks(slice(0, cells.shape[1]), _BLOCK)
        pieces = zip(
            [(0, s.start) for s in spans], (_summed(cells[:, s], s.start, step) for s in spans), strict=True
        )
    for (top, left), part in pieces:
        sums[:, top : top + part.shape[1], left // step : left // step + part.shape[2]] += part
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan), step


def _summed(cells: np.ndarray, left: int, step: int) -> np.ndarray:
    cuts = np.maximum(np.arange(-(left % step), cells.shape[1], step), 0)
    seen = ~np.isnan(cells)
    return np.stack(
        [
            np.add.reduceat(addends, cuts, axis=1, dtype=np.float64)
            for addends in (np.where(seen, cells, 0), seen)
        ]
    )


_summed_later = dask.delayed(_summed)
