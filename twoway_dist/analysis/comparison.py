"""Two segmentations side by side: replicates, seeds, sizes, or another tool's."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.segmentations import Segmentation, shared_bases
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.readers.files import local_file
from twoway_dist.readers.saved_results import load_result
from twoway_dist.store.folders import stores_in
from twoway_dist.store.stores import is_store, location
from twoway_dist.variables import described


@dataclass
class Side:
    name: str
    segmentation: Segmentation
    labels: xr.Dataset | None = None  # None for a BED

    @classmethod
    def of(cls, given: Any, name: str) -> "Side":
        if isinstance(given, str | os.PathLike):
            name = os.fspath(given)
            place = stores_in(given).get("labels", given)
            if not is_store(place) and os.path.isdir(location(place)):
                raise InputError(f"{given} has no labels.zarr; give a folder of results, or a BED")
            if not is_store(place):
                return cls(name, Segmentation.read(local_file(given)))
            given = load_result(place)
        if not isinstance(given, xr.Dataset) or "window_state" not in given:
            raise InputError(f"{name} must be labels from decode, a folder of results, or a BED")
        if "state" not in given.dims:  # the truth of a simulation
            given = given.assign_coords(state=np.arange(1, int(given["window_state"].max()) + 1))
        return cls(name, Segmentation.of(given), given)

    @property
    def is_genomic(self) -> bool:
        return self.labels is None or is_genomic(self.labels)


def _on_same_windows(a: Side, b: Side) -> tuple[Segmentation, Segmentation]:
    if a.is_genomic and b.is_genomic:
        return a.segmentation, b.segmentation
    if a.labels is not None and b.labels is not None:
        one, other = (side.labels[["window_state", "state"]] for side in (a, b))  # type: ignore[index]
        if all("window" in labels.indexes and labels.indexes["window"].is_unique for labels in (one, other)):
            one, other = xr.align(one, other, join="inner", exclude="state")
        if one.sizes["window"] == other.sizes["window"] > 0:
            places = [
                name
                for name in ("sample", "chrom", "start", "end")
                if name in one.coords or name in other.coords
            ]
            return tuple(
                Segmentation.of(labels.drop_vars(places, errors="ignore")) for labels in (one, other)
            )  # type: ignore[return-value]
    raise InputError(f"{a.name} and {b.name} are not both on a genome, and do not have the same windows")


def _paired_samples(a: Side, b: Side, one: list[str], other: list[str]) -> list[tuple[str, str]]:
    """Return the pairs of samples to compare, matched by name.

    Two lone samples go together, and a BED goes with the sample that its file is named after.
    """
    if len(one) == len(other) == 1:
        return [(one[0], other[0])]
    if both := [sample for sample in one if sample in other]:
        if len(both) < max(len(one), len(other)):
            warn(f"only the samples {listed(both)} are in both {a.name} and {b.name}")
        return [(sample, sample) for sample in both]
    for side, samples in (a, other), (b, one):
        named = [
            sample
            for sample in samples
            if side.labels is None and os.path.basename(side.name).startswith(sample)
        ]
        if named:
            return [("", max(named, key=len)) if side is a else (max(named, key=len), "")]
    raise InputError(
        f"{a.name} has the samples {listed(one)} and {b.name} has {listed(other)}, so none can be paired; "
        "give one sample's BED, or begin a BED's name with its sample's"
    )


def _pairs(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Match the rows of a table of overlaps to its columns, so that the matched cells sum to the most.

    Returns each row's column, and whether that column is the row's alone. A pair must share something.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    rows, columns = linear_sum_assignment(table, maximize=True)
    is_shared = table[rows, columns] > 0
    rows = rows[is_shared]
    columns = columns[is_shared]
    match = table.argmax(1)
    is_paired = np.isin(np.arange(len(table)), rows)
    match[rows] = columns
    return match, is_paired


def matched_states(states: np.ndarray, others: np.ndarray, count: int) -> np.ndarray:
    """The states, each renumbered as its pair among the `others`, or else as `count` + 1."""
    table = np.bincount((states - 1) * count + others - 1, minlength=count**2).reshape(count, count)
    match, is_paired = _pairs(table)
    return np.where(is_paired, match + 1, count + 1)[states - 1]


def _adjusted_rand(table: np.ndarray) -> float:
    both, one, other, every = (
        (counts * (counts - 1.0)).sum()
        for counts in (table, table.sum(1), table.sum(0), table.sum(keepdims=True))
    )
    chance = one * other / max(every, 1)
    return float((both - chance) / ((one + other) / 2 - chance)) if (one + other) / 2 > chance else 1.0


def _features(one: xr.Dataset | None, other: xr.Dataset | None) -> xr.Dataset:
    if one is None or other is None or "feature_cluster" not in one or "feature_cluster" not in other:
        return xr.Dataset()
    clusters = [
        pd.Series(labels["feature_cluster"].values, labels["feature"].values.astype(str))
        for labels in (one, other)
    ]
    a, b = clusters[0][clusters[0] > 0].align(clusters[1][clusters[1] > 0], join="inner")
    if not len(a):
        return xr.Dataset()
    (numbers_a, rows), (numbers_b, columns) = (np.unique(side, return_inverse=True) for side in (a, b))
    table = np.zeros((len(numbers_a), len(numbers_b)))
    np.add.at(table, (rows, columns), 1)
    # Among equally good pairings, clusters keep their numbers.
    table += (numbers_a[:, None] == numbers_b) * (table > 0) / (2 * len(table))
    match, is_paired = _pairs(table)
    is_in_pair = (match[rows] == columns) & is_paired[rows]
    # Where clusters merged or split, one that keeps its number and most of its features has not changed.
    is_most = (table.argmax(1)[rows] == columns) | (table.argmax(0)[columns] == rows)
    values = {
        "cluster_a": a.values,
        "cluster_b": b.values,
        "cluster_match": numbers_b[match[rows]],
        "changed": ~is_in_pair & ~((a.values == b.values) & is_most),
    }
    return xr.Dataset(
        {name: described(name, column) for name, column in values.items()},
        {"feature": a.index.to_numpy(object)},
    )


def compare_sides(a: Side, b: Side) -> xr.Dataset:
    one, other = _on_same_windows(a, b)
    shape = (len(one.states), len(other.states))
    samples = _paired_samples(a, b, one.samples, other.samples)
    table = np.zeros(shape, np.int64)
    for key in one.chroms.keys() & other.chroms.keys():
        table += sum(
            shared_bases(one.on(sample_a, key), other.on(sample_b, key), shape)
            for sample_a, sample_b in samples
        )
    if not table.any():
        raise InputError(
            f"{a.name} and {b.name} share no base: one is on {listed(one.chroms.values(), 3)}, the other on "
            f"{listed(other.chroms.values(), 3)}"
        )
    match, is_paired = _pairs(table)
    rows = np.arange(len(table))
    names = [
        np.array(side.states, object if isinstance(side.states[0], str) else int) for side in (one, other)
    ]
    values = {
        "overlap": table,
        "match": np.where(table.any(1), names[1][match], "" if names[1].dtype == object else 0),
        "is_paired": is_paired,
        "agreement": table[rows, match][is_paired].sum() / table.sum(),
        "adjusted_rand": _adjusted_rand(table),
    }
    comparison = xr.Dataset(
        {n: described(n, array) for n, array in values.items()}, {"state_a": names[0], "state_b": names[1]}
    )
    return comparison.merge(_features(a.labels, b.labels))
