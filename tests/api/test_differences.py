import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from sample_arrays import FOUR, random_path, samples_of, sticky
from scipy import stats

import twoway_dist as tw
from twoway_dist.analysis.differences.calling import at_rate
from twoway_dist.analysis.differences.noise import CountNoise, RealNoise

pytestmark = pytest.mark.expects("unlike", "separate the samples", "no replicates", "neither replicates")

WINDOWS = 8000
COUNTS = sticky([2, 10, 50], "poisson")
REALS = sticky([0, 1, 4], "gaussian", variance=1)


def planted(rng, count=20):
    """Each window's planted region, from 1."""
    truth = np.zeros(WINDOWS, int)
    for n, first in enumerate(rng.choice(WINDOWS // 100, count, replace=False), 1):
        truth[first * 100 + 20 : first * 100 + 40] = n
    return truth


def counts(rng, truth, depths=(1, 3, 0.5, 2), dispersion=0.05):
    """The second half of the samples is four times as high in the regions. Five windows share their noise."""
    means = np.array([2, 10, 50])[random_path(rng, 3, WINDOWS)] * np.c_[list(depths)]
    means[len(depths) // 2 :] *= np.where(truth, 4, 1)
    noise = rng.gamma(1 / dispersion, dispersion, (len(depths), WINDOWS // 5)).repeat(5, 1)
    return rng.poisson(means * noise)[:, None].astype(float)


def reals(rng, truth):
    means = np.tile(np.array([0.0, 1, 4])[random_path(rng, 3, WINDOWS)], (4, 3, 1))
    means[2:] += 1.5 * (truth > 0)
    shared_noise = rng.normal(0, 0.5, (4, 1, WINDOWS))
    return rng.normal(means + shared_noise) * np.array([1, 1.2, 2, 1.8])[:, None, None]


def touched(regions, truth):
    """For each called region, the planted one that it overlaps, or 0."""
    firsts = regions.start // 200 + (regions.chrom == "chr2") * WINDOWS // 2
    return np.array(
        [truth[a : a + n].max() for a, n in zip(firsts, (regions.end - regions.start) // 200, strict=True)]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "model"), [(counts, COUNTS), (reals, REALS)])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_planted_regions_are_found_at_the_stated_rate(draw, model, missing):
    found = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        truth = planted(rng)
        cells = draw(rng, truth)
        cells[rng.random(cells.shape) < missing] = np.nan
        regions = tw.differences(samples_of(cells), model, FOUR)
        assert list(regions) == ["chrom", "start", "end", "state_a", "state_b", "score", "q"]
        assert regions.score.is_monotonic_decreasing and regions.q.is_monotonic_increasing
        assert regions.q.max() <= 0.05 and regions.attrs["noise"] == "replicates"
        found.append(touched(regions, truth))
    assert np.mean(np.concatenate(found) == 0) <= 0.05
    assert np.mean([len(set(x) - {0}) for x in found]) >= 0.8 * 20


@pytest.mark.slow
@pytest.mark.parametrize("depths", [(1, 1), (3, 1), (4, 3, 2, 1), (1, 2, 9)])
def test_depth_alone_gives_nothing(depths):
    half = len(depths) // 2
    groups = {"A": [f"s{n}" for n in range(half)], "B": [f"s{n}" for n in range(half, len(depths))]}
    arrays = (counts(np.random.default_rng(seed), np.zeros(WINDOWS), depths, 1e-9) for seed in range(8))
    assert sum(len(tw.differences(samples_of(cells), COUNTS, groups)) for cells in arrays) <= 1


def test_without_replicates_the_result_says_what_it_leaves_out():
    rng = np.random.default_rng(0)
    truth = planted(rng)
    data = samples_of(counts(rng, truth, (1, 2), 1e-9))
    with pytest.warns(tw.TwowayWarning, match="leaves out biological variation"):
        regions = tw.differences(data, COUNTS, details=True)
    assert regions.attrs["noise"] == "split counts"
    assert set(touched(regions, truth)) >= set(range(1, 21))
    assert regions.change.median() == pytest.approx(2, abs=0.1)
    depths = regions.attrs["depths"]["f0"]
    assert depths["s1"] / depths["s0"] == pytest.approx(2, rel=0.02)


def test_with_no_noise_to_go_by_unlike_states_rank_first_and_get_no_q():
    cells = np.zeros((2, 1, 400))
    cells[1, 0, 20:60] = 1.1
    cells[1, 0, 100:120] = 4.1
    with pytest.warns(tw.TwowayWarning, match="neither replicates nor counts"):
        regions = tw.differences(samples_of(cells), sticky([0, 1, 4], "gaussian", variance=0.25))
    assert regions[["start", "end", "state_a", "state_b"]].values.tolist() == [
        [20000, 24000, 1, 3],
        [4000, 12000, 1, 2],
    ]
    assert regions.score.tolist() == pytest.approx([20 * 16 / 0.25, 40 / 0.25]) and regions.q.isna().all()


def test_a_weak_broad_domain_is_found_where_no_window_is():
    means = np.full((4, 1, WINDOWS), 2.0)
    means[2:, :, 1000:1300] = 3.2
    regions = tw.differences(samples_of(np.random.default_rng(0).poisson(means)), COUNTS, FOUR)
    assert [regions.start.min(), regions.end.max()] == pytest.approx([200_000, 260_000], abs=6000)
    assert (regions.end - regions.start).sum() > 50_000


@pytest.mark.slow
def test_swapped_groups_a_store_and_workers_give_the_same_regions(tmp_path, cluster):
    rng = np.random.default_rng(1)
    data = samples_of(counts(rng, planted(rng)))
    regions = tw.differences(data, COUNTS, FOUR)
    swapped = tw.differences(data, COUNTS, dict(reversed(FOUR.items())))
    pd.testing.assert_frame_equal(
        swapped.rename(columns={"state_a": "state_b", "state_b": "state_a"}), regions, check_like=True
    )
    tw.save(data, tmp_path / "data.zarr")
    with Client(cluster):
        pd.testing.assert_frame_equal(tw.differences(tw.read(tmp_path / "data.zarr"), COUNTS, FOUR), regions)


def test_windows_that_a_sample_lacks_count_as_missing():
    rng = np.random.default_rng(2)
    data = samples_of(counts(rng, planted(rng)))
    is_kept = (data["sample"] != "s0") | (data.start < 100_000) | (data.start > 300_000)
    pd.testing.assert_frame_equal(
        tw.differences(data.isel(window=is_kept.values), COUNTS, FOUR).drop(columns=["state_a", "state_b"]),
        tw.differences(data.where(is_kept), COUNTS, FOUR).drop(columns=["state_a", "state_b"]),
        rtol=1e-3,
    )


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"A": ["s0"], "B": ["s9"]}, "'s9'; the samples are"),
        ({"A": ["s0"], "B": ["s0"]}, "listed twice"),
        ({"A": ["s0"], "B": []}, "has no sample"),
        ({"A": ["s0"]}, "between two groups"),
        (None, "between two groups"),
        (["s0", "s1"], "must map"),
    ],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(tw.InputError, match=message):
        tw.differences(samples_of(np.ones((4, 1, 40))), COUNTS, groups)


def test_the_tests_agree_with_the_binomial_and_with_students():
    rng = np.random.default_rng(0)
    opens = np.ones(20_001, bool)
    noise = CountNoise(rng.poisson([[30], [10]], (2, 20_000)).astype(float), opens, np.array([False, True]))
    sums = np.array([[3.0, 20, 100], [12, 25, 80]])
    exact = stats.norm.isf(stats.binom.sf(sums[1] - 1, sums.sum(0), noise.depths[1] / 2))
    np.testing.assert_allclose(noise.z_scores(sums, np.ones(3, int)), exact, rtol=0.03)

    # Variances from a scaled inverse chi-square with 7 degrees of freedom, as the moderation assumes.
    cells = rng.normal(size=(4, 20_000)) * np.sqrt(5 / rng.chisquare(7, 20_000)) + rng.normal(0, 9, 20_000)
    scores = RealNoise(cells, opens, np.array([False, False, True, True])).z_scores(
        cells, np.ones(20_000, int)
    )
    assert scores.std() == pytest.approx(1, abs=0.03)
    assert np.mean(np.abs(scores) > 3.09) <= 0.003


@given(st.integers(0, 10**6))
def test_separate_regions_get_benjamini_and_hochbergs_q(seed):
    p = np.random.default_rng(seed).random(50) ** 4
    table = {"chrom": 0, "start": np.arange(50) * 10, "end": np.arange(50) * 10 + 5, "change": 1.0}
    expected = np.sort(stats.false_discovery_control(p))
    found = at_rate(pd.DataFrame(table | {"log_p": np.log(p)}), 50, 0.1)
    np.testing.assert_allclose(found.q, expected[expected <= 0.1])
