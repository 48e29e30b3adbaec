"""`auto` on arrays where held-out density alone, or a correction, would mislead it."""

import numpy as np
import pytest
import twins
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw
from twoway_dist.data.backgrounds import background_of

QUICK = {"starts": 2, "moves": 0}
PROFILES = np.array([[0.0, 2, 4], [2, 4, 0]]).repeat(4, axis=0)


def path(shares, windows, rng, length=20):
    return rng.choice(len(shares), windows // length, p=shares).repeat(length)


def unlike_shares(draw, scale, seed=0):
    """Two samples whose states cover 60/30/10 and 60/10/30. The second is `scale` times as high."""
    rng = np.random.default_rng(seed)
    states = np.r_[path([0.6, 0.3, 0.1], 1600, rng), path([0.6, 0.1, 0.3], 1600, rng)]
    cells = draw(rng, PROFILES[:, states], np.repeat([1, scale], 1600))
    return twins.array(cells).assign_coords(sample=("window", np.repeat(["a", "b"], 1600))), states


def real(rng, means, scale):
    return rng.normal(means, 0.5) * scale


def counts(rng, means, scale):
    return rng.poisson((3 + 6 * means) * scale)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [real, counts])
@pytest.mark.parametrize("scale", [1, 3])
def test_samples_are_evened_out_by_what_they_share(draw, scale):
    data, states = unlike_shares(draw, scale)
    fit = tw.auto(data, **QUICK)
    assert fit.means.shape == (2, 3)
    assert ("background" in fit.transform + fit.attrs.get("depth_kind", "")) == (scale > 1)
    assert adjusted_rand_score(states, tw.decode(data, fit).window_state) > 0.98


def test_scores_that_part_the_samples_states_are_warned_of():
    data, _ = unlike_shares(real, 1)
    with pytest.warns(tw.TwowayWarning, match="evening them out by their means.*background-scores"):
        tw.fit(tw.transform(data, "z-scores", "sample"), 2, 6, "variational", **QUICK)


@pytest.mark.parametrize("shares", [[0.6, 0.3, 0.1], [0.6, 0.1, 0.3], [0.45, 0.2, 0.35]])
def test_the_background_is_the_commonest_state_whatever_the_others_cover(shares):
    rng = np.random.default_rng(0)
    cells = rng.normal(PROFILES[:, path(shares, 20_000, rng)], 1)
    cells[rng.random(cells.shape) < 0.05] = np.nan
    found = background_of(cells)
    np.testing.assert_allclose(found.mean, PROFILES[:, 0], atol=0.05)
    np.testing.assert_allclose(found.spread, 1, atol=0.04)


def test_the_background_does_not_depend_on_the_chunks():
    data, _ = unlike_shares(real, 3)
    lazy = tw.transform(data.chunk(window=333, feature=3), "above-background")
    np.testing.assert_array_equal(lazy, tw.transform(data, "above-background"))


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "wild"), [(counts, 10_000), (real, -1e6)])
def test_one_wild_cell_changes_no_choice(draw, wild):
    rng = np.random.default_rng(0)
    states = path([0.5, 0.3, 0.2], 3000, rng)
    data = twins.array(draw(rng, PROFILES[:, states], 1))
    data[3, 1234] = wild
    fit = tw.auto(data, **QUICK)
    assert fit.means.shape == (2, 3) and fit.family in ("poisson", "gaussian")
    assert any("1 value(s) lie far beyond" in line and "window 1234" in line for line in fit.choices)
    assert adjusted_rand_score(states, tw.decode(data, fit).window_state) > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("draw", [real, counts])
def test_many_features_of_few_windows_keep_their_clusters(draw):
    rng = np.random.default_rng(0)
    clusters = rng.integers(2, size=2000)
    fit = tw.auto(twins.array(draw(rng, np.outer(2 * clusters, np.ones(5)), 1)), **QUICK)
    assert adjusted_rand_score(clusters, fit.membership.argmax("cluster")) > 0.99


@pytest.mark.slow
def test_depths_are_still_found_in_few_windows():
    rng = np.random.default_rng(0)
    clusters = rng.integers(2, size=1000)
    means = np.array([[20, 20, 20, 80, 80], [80, 80, 20, 20, 20]])[clusters] * rng.lognormal(
        0, 0.6, (1000, 1)
    )
    assert "depth" in tw.auto(twins.array(rng.poisson(means)), clusters=2, states=3, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("levels", ["feature", "window"])
def test_levels_are_taken_where_they_help(levels):
    rng = np.random.default_rng(0)
    states = path([0.4, 0.3, 0.3], 600, rng)
    heights = rng.normal(0, 2, (40, 1) if levels == "feature" else 600)
    shapes = np.array([[0, 1, 2], [2, 1, 0]]).repeat(20, axis=0)
    fit = tw.auto(twins.array(rng.normal(shapes[:, states] + heights)), **QUICK)
    assert (fit.attrs.get("levels"), fit.means.shape) == (levels, (2, 3))


@pytest.mark.slow
def test_a_rare_state_is_kept_if_it_comes_back():
    rng = np.random.default_rng(0)
    means = np.array([[0.01, 0.9, 0.01, 0.9], [0.01, 0.01, 0.9, 0.9]]).repeat(3, axis=0)
    states = path([0.5, 0.25, 0.2497, 0.0003], 400_000, rng, length=4)
    fit = tw.auto(twins.array(rng.random((6, 400_000)) < means[:, states]), **QUICK)
    assert fit.means.shape == (2, 4)


@pytest.mark.slow
def test_peaks_get_states_and_each_samples_noise_gets_none():
    rng = np.random.default_rng(0)
    states = path([0.85, 0.05, 0.05, 0.05], 16_000, rng)
    noise = rng.exponential(np.repeat([0.1, 0.25], 8000), (3, 16_000))
    cells = noise + np.c_[np.zeros(3), np.eye(3)][:, states] * rng.normal(4, 0.3, (3, 16_000))
    starts = np.tile(np.arange(8000) * 200, 2)
    places = {
        "sample": np.repeat(["a", "b"], 8000),
        "chrom": ["chr1"] * 16_000,
        "start": starts,
        "end": starts + 200,
    }
    data = twins.array(cells).assign_coords({name: xr.Variable("window", x) for name, x in places.items()})
    fit = tw.auto(data, **QUICK)
    assert fit.transform == "above-background"
    assert adjusted_rand_score(states, tw.decode(data, fit).window_state) > 0.98


@pytest.mark.slow
def test_levels_are_taken_on_a_long_sparse_array_too():
    rng = np.random.default_rng(0)
    states = path([0.96, 0.02, 0.02], 100_000, rng)
    rates = np.array([[1e-4, 0.2, 0.01], [1e-4, 0.01, 0.2]]).repeat(20, axis=0) * rng.lognormal(0, 1, (40, 1))
    fit = tw.auto(twins.array(rng.random((40, 100_000)) < rates[:, states]), clusters=2, states=3, **QUICK)
    assert fit.attrs.get("levels") == "feature"
