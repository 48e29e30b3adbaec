import struct

import kernel_twins
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from twoway_dist.kernels.emissions.blocks import as_block
from twoway_dist.kernels.preprocessing import alignments, binning, radix, rand_index, ranks, scan, shifts
from twoway_dist.kernels.sparse.runs import Runs


def bam_record(rng, operations):
    chrom, start, quality, flag, mate_start = rng.integers(200, size=5)
    fixed = struct.pack("<iiBBHHHiiii", chrom, start, 2, quality, 0, operations, flag, 0, 0, mate_start, -50)
    cigar = 16 * rng.integers(1, 99, operations) + np.arange(operations) % 9
    body = fixed + b"r\0" + cigar.astype("<u4").tobytes()
    return struct.pack("<i", len(body)) + body


def tied_values(rng, count):
    """float32 with ties, neighbours in one bucket, both zeros and NaN."""
    close = 1 + rng.integers(50, size=count) * 1e-6
    return np.r_[rng.normal(size=count).round(1), close, 0.0, -0.0, np.nan].astype(np.float32)


def score_tables(count):
    tail = stats.norm.ppf(np.arange(min(ranks.TAIL, count + 1)) / (2 * count))
    knots = stats.norm.ppf(np.arange(ranks.STRIDE, count + ranks.STRIDE, ranks.STRIDE) / (2 * count))
    return tail, np.r_[[[0, 0]], np.c_[knots, 1 / (2 * count * stats.norm.pdf(knots))]]


def test_bam_records_up_to_one_that_is_cut_short():
    rng = np.random.default_rng(0)
    whole = b"".join(bam_record(rng, operations) for operations in (0, 1, 9, 4))
    data = np.frombuffer(bytearray(whole + bam_record(rng, 3)[:-1]), np.uint8)
    out = np.empty((7, 5), np.int64)
    assert alignments.unpack(data, out) == (4, len(whole))
    assert_array_equal(out[:, :4], kernel_twins.bam_fields(whole))


def test_overlaps():
    rng = np.random.default_rng(0)
    start, end = rng.integers(1, 9, 60).cumsum().reshape(-1, 2).T.copy()
    value = np.where(rng.random(30) < 0.2, np.nan, rng.normal(size=30))
    given = start, end, value, np.arange(0, 330, 11), np.arange(10, 340, 11)
    assert_allclose(binning.overlaps(*given), kernel_twins.overlaps(*given))


def test_adjusted_rands():
    labels = np.random.default_rng(0).integers(4, size=(4, 50))
    expected = [kernel_twins.adjusted_rand(labels[0], other) for other in labels]
    assert_allclose(rand_index.adjusted_rands(labels[0], labels, 4), expected)


def test_ranks_of_sorted_values():
    rng = np.random.default_rng(0)
    values, others = (np.sort(tied_values(rng, count))[:-1] for count in (40, 70))
    ranks.add_ranks(values, others, found := np.ones(len(values), np.uint32))
    assert_array_equal(found, 1 + kernel_twins.doubled_ranks(values, others))


def test_scores_in_the_tails_and_between_knots():
    count = 10**5
    doubled = np.r_[1, count, 2 * count - 1, np.random.default_rng(0).integers(1, 2 * count, 500)]
    order = np.arange(len(doubled))[::-1].copy()
    found = np.empty(len(doubled))
    ranks.scatter_scores(doubled.astype(np.uint32), count, *score_tables(count), order, found)
    assert_allclose(found[order], kernel_twins.normal_scores(doubled, count), atol=1e-13)


def test_ranks_and_scores_by_counting():
    rng = np.random.default_rng(0)
    values, others = (tied_values(rng, count) for count in (200, 70))
    bounds = radix.sort_into_buckets(values, lows := np.empty(len(values), np.uint16))
    other_bounds = radix.sort_into_buckets(others, other_lows := np.empty(len(others), np.uint16))
    expected_lows, expected_bounds, order = kernel_twins.buckets(values)
    assert_array_equal(lows, expected_lows)
    assert_array_equal(bounds, expected_bounds)

    found = np.zeros(len(values), np.uint32)
    count = radix.add_ranks(lows, bounds, lows, bounds, found)
    count += radix.add_ranks(lows, bounds, other_lows, other_bounds, found)
    doubled = kernel_twins.doubled_ranks(values, np.r_[values, others])
    assert_array_equal(found, doubled[order])
    assert count == len(values) + len(others) - 2

    radix.gather_scores(values, bounds, found, count, *score_tables(count), scores := np.empty(len(values)))
    assert_allclose(scores, kernel_twins.normal_scores(doubled, count), atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_summaries_and_hashes(dtype):
    cells = np.random.default_rng(0).choice([0, 0, 1, 2.5, np.nan], (3, 37))
    cells[:, 5] = np.nan
    expected, expected_seen, expected_digest = kernel_twins.summarise(cells, 100)
    summary, seen, digest = scan.summarise(as_block(cells.astype(dtype)), 3, 100, 37)
    assert_allclose(summary, expected)
    assert_array_equal(seen, expected_seen)
    assert digest == expected_digest
    runs = Runs(*kernel_twins.runs_of(cells))
    summary = np.empty((3, 3))
    assert scan.summarise_runs(runs, 100, summary) == expected_digest
    assert_allclose(summary, expected)
    assert scan.first_format_hash(cells[1], 1, 100) == kernel_twins.first_format_hash(cells[1], 1, 100)


def test_coin_flips():
    found = scan.coin_flips(np.uint64(2**63 + 5), np.array([4, 0]), 10, 90)
    assert_array_equal(found, kernel_twins.coin_flips(2**63 + 5, [4, 0], 10, 90))


@pytest.mark.parametrize("seed", range(5))
def test_shifted_overlaps(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(-1, 3, 20).repeat(3)
    is_annotated = rng.random(60) < 0.4
    starts = np.flatnonzero(states[::3] >= 0) * 3
    edges = np.flatnonzero(np.diff(np.r_[0, is_annotated, 0])).reshape(-1, 2).T.copy()
    found = np.zeros((60, 3), np.int64)
    shifts.add_shifted_overlaps(
        np.array([starts, starts + 3, states[starts]]), edges, 60, np.arange(60), found
    )
    assert_array_equal(found, kernel_twins.shifted_overlaps(states, is_annotated, range(60), 3))
