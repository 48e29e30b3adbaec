"""Coordinates kept as stretches give what the same coordinates give as plain arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import twoway_dist as tw
from twoway_dist.analysis.segments import Tiles, segments
from twoway_dist.data.chains import chromosome_runs, find_chains
from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.lazy_arrays import lazily
from twoway_dist.readers.spacing import tiling

STRETCHES = st.lists(st.tuples(st.integers(1, 9), st.integers(0, 3)), min_size=1, max_size=8)


def as_lazy(values, block):
    names = None
    if values.dtype == object:
        values, names = pd.factorize(values)
    stretches = EvenStretches.of(np.split(values, range(block, len(values), block)), len(values), names)
    return "window", lazily(stretches, ((len(values),),), np.int64 if names is None else object)


@given(STRETCHES, st.integers(1, 12))
def test_stretches_give_back_their_values(parts, block):
    values = np.cumsum(np.repeat([step for _, step in parts], [length for length, _ in parts]))
    stretches = EvenStretches.of(np.split(values, range(block, len(values), block)), len(values))
    assert_array_equal(stretches(slice(0, len(values))), values)
    assert_array_equal(stretches.at(np.arange(0, len(values), 3)), values[::3])
    turns = stretches.turns()
    assert_array_equal(np.interp(np.arange(len(values)), turns, values[turns]), values)


@given(st.integers(0, 10**6), st.sampled_from([5, 10, 20]), st.integers(1, 40))
def test_chains_and_segments_are_those_of_plain_coordinates(seed, width, block):
    """Windows lie 10 apart, so some widths overlap and some leave gaps. A few windows are left out."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        [(s, c, 10 * n) for s in "AB" for c in ("1", "2", "X") for n in range(rng.integers(1, 30))],
        columns=["sample", "chrom", "start"],
    )
    table = table[rng.random(len(table)) > 0.05].assign(end=lambda rows: rows.start + width)
    columns = {name: table[name].to_numpy(object if name in ("sample", "chrom") else int) for name in table}
    states = {"window_state": ("window", rng.integers(3, size=len(table)).repeat(4)[: len(table)])}
    plain = xr.Dataset(states, {name: ("window", values) for name, values in columns.items()})
    lazy = xr.Dataset(states, {name: as_lazy(values, block) for name, values in columns.items()})

    def rows(labels):
        return [
            row
            for first, last in segments(labels, block)
            for row in zip(
                *(first[name] for name in ("sample", "chrom", "start", "index", "window_state")),
                last["end"],
                last["index"],
                strict=True,
            )
        ]

    assert chromosome_runs(lazy) == chromosome_runs(plain)
    assert_array_equal(find_chains(lazy), find_chains(plain))
    assert rows(lazy) == rows(plain)
    assert Tiles.of(lazy) is not None or width != 10


def test_windows_out_of_order_are_refused_in_stretches_too():
    start = np.r_[np.arange(0, 100, 10), np.arange(200, 100, -10)]
    with pytest.raises(tw.InputError, match="window 11 starts at 190, after one at 200"):
        find_chains(xr.Dataset(coords={"start": as_lazy(start, 50)}))


def test_twenty_billion_windows_take_no_memory():
    groups = [(f"chr{n}", f"s{k}") for k in range(1000) for n in range(4)]
    found = tiling(groups, np.full(len(groups), 10**9 - 50), 200)
    chunks = ((2 * 10**7,) * 1000,)
    coords = {
        n: ("window", lazily(x, chunks, np.int64 if x.names is None else object)) for n, x in found.items()
    }
    data = xr.Dataset(coords=coords)
    assert_array_equal(find_chains(data), np.arange(4001) * 5_000_000)
    assert chromosome_runs(data)[-1] == ("s999", "chr3", slice(19_995_000_000, 20 * 10**9))
    assert found["end"].at(np.array([20 * 10**9 - 2, 20 * 10**9 - 1])).tolist() == [10**9 - 200, 10**9 - 50]


@pytest.mark.parametrize("chroms", [3, 200])
def test_stretches_are_saved_as_arrays_that_xarray_reads(tmp_path, chroms):
    found = tiling([(f"é{n}", "a") for n in range(chroms)], np.full(chroms, 200 * 70_000 // chroms - 7), 200)
    size = found["start"].size
    coords = {
        n: ("window", lazily(x, ((size,),), np.int64 if x.names is None else object))
        for n, x in found.items()
    }
    tw.save(xr.Dataset(coords=coords), tmp_path / "s.zarr")
    for opened in xr.open_zarr(tmp_path / "s.zarr", consolidated=False), tw.load(tmp_path / "s.zarr"):
        for name, stretches in found.items():
            assert opened[name].values.tolist() == stretches(slice(0, size)).tolist()
