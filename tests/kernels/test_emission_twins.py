import kernel_twins
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from twoway_dist.kernels.emissions import blocks, by_feature, by_pair, forms, rising, summed
from twoway_dist.kernels.simd.gammas import rising_sums
from twoway_dist.kernels.simd.lanes import LANES
from twoway_dist.kernels.terms import row

STATES = 3


def counts_and_posterior(rng, features, windows):
    """The first feature has missing cells."""
    cells = rng.poisson(3, (features, windows)).astype(float)
    cells[0, rng.random(windows) < 0.2] = np.nan
    return cells, rng.dirichlet(np.ones(STATES), windows)


def density_of(form, means):
    terms = np.zeros((*means.shape, forms.TERMS))
    terms[..., 0] = means
    terms[..., -1] = form
    return forms.Density.of(
        form, terms, None if form == forms.QUADRATIC else forms.Design(np.empty(0), False)
    )


@pytest.mark.parametrize("x", [0.01, 3.0, 500.0])
def test_rising_sums(x):
    given = x, np.arange(21.0), np.random.default_rng(0).random(21)
    assert_allclose(rising_sums(*given), kernel_twins.rising_sums(*given), rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rising_sums_of_pairs_with_counts_in_and_past_the_table(dtype):
    cells, _ = counts_and_posterior(np.random.default_rng(0), 3, 201)
    cells[1, ::7] *= 10_000
    sizes = np.array([0.3, 40.0])
    pairs = np.array([[0, 0, 1, 2], [0, 1, 1, 0]])
    found = np.zeros((4, 3))
    rising.add_sums(blocks.as_block(cells.astype(dtype)), 201, sizes, pairs, found)
    for sums, i, u in zip(found, *pairs, strict=True):
        seen = cells[i][~np.isnan(cells[i])]
        assert_allclose(sums, kernel_twins.rising_sums(sizes[u], seen, np.ones(len(seen))), rtol=1e-9)


@pytest.mark.parametrize("by_state", [False, True])
def test_power_sums(by_state):
    rng = np.random.default_rng(0)
    cells, posterior = counts_and_posterior(rng, 3, 601)
    centres = rng.normal(size=3)
    summed.add_moments(
        blocks.as_block(cells), centres, by_state, posterior, found := np.zeros((3, STATES, 3))
    )
    expected = kernel_twins.power_sums(cells, centres, posterior)
    if not by_state:
        expected[..., 2] = expected[..., 2].sum(1, keepdims=True) * (np.arange(STATES) == 0)
    assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("form", [forms.QUADRATIC, forms.EXPONENTIAL])
def test_moments_by_pair(form):
    rng = np.random.default_rng(0)
    cells, posterior = counts_and_posterior(rng, 2, 301)
    means = rng.normal(size=(2, STATES))
    density = density_of(form, means)
    shift = rng.normal(size=cells.shape) * (form != forms.QUADRATIC)
    pairs = np.array([[0, 1, 1], [1, 0, 1]])
    found = np.zeros((3, STATES, density.moments))
    by_pair.add_moments_given(blocks.as_block(cells, [shift]), density, pairs, posterior, found)
    expected = [kernel_twins.form_moments(form, means[u], cells[i], shift[i], posterior) for i, u in pairs.T]
    assert_allclose(found, expected, rtol=1e-11)


def test_derivatives_by_window():
    rng = np.random.default_rng(0)
    cells, posterior = counts_and_posterior(rng, 2, 301)
    means = rng.normal(size=(2, STATES))
    shift = rng.normal(size=cells.shape)
    pairs = np.array([[0, 1, 1], [1, 0, 1]])
    shares = np.array([1, 0.3, 0.7])
    found = np.zeros((2, 301))
    density = density_of(forms.EXPONENTIAL, means)
    by_pair.add_window_derivatives(blocks.as_block(cells, [shift]), density, pairs, shares, posterior, found)
    for j in 0, 17, 256, 300:
        moments = [
            kernel_twins.form_moments(forms.EXPONENTIAL, means[u], cells[i, [j]], shift[i, j], posterior[[j]])
            for i, u in pairs.T
        ]
        assert_allclose(found[:, j], shares @ np.sum(moments, 1)[:, forms.GRADIENT :], rtol=1e-11)


def test_a_feature_s_sums_give_the_moments_of_its_cells():
    rng = np.random.default_rng(0)
    cells, posterior = counts_and_posterior(rng, 19, 40)
    means = rng.normal(size=(2, STATES))
    shifts = rng.normal(size=19)
    clusters = rng.integers(2, size=19)
    sums = kernel_twins.power_sums(cells, np.zeros(19), posterior)[..., :2].copy()
    block = blocks.as_block(np.zeros((1, 19)), [shifts[None]])
    found = by_feature.pooled(block, density_of(forms.EXPONENTIAL, means), clusters, sums)
    expected = np.zeros_like(found)
    for i, u in enumerate(clusters):
        expected[u] += kernel_twins.form_moments(forms.EXPONENTIAL, means[u], cells[i], shifts[i], posterior)
    assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("size", [1, 7, 200])
def test_cut_tiles(size):
    opens = np.random.default_rng(size).random(101) < 0.1
    assert_array_equal(blocks.cut_tiles(opens, size), kernel_twins.cut_tiles(opens, size))


def test_the_row_term_s_weighted_sums():
    rng = np.random.default_rng(0)
    clusters = rng.integers(3, size=19)
    shares = rng.random(19)
    by_lane = [rng.random((2, STATES, *more, LANES)) for more in ((), (STATES,), (5,))]
    by_pairs = [np.concatenate(np.moveaxis(x, -1, 1))[:19] for x in by_lane]
    expected = kernel_twins.weighted(clusters, shares, *by_pairs, 3)
    for found, wanted in zip(row.weighted_sums(clusters, shares, *by_lane, 3), expected, strict=True):
        assert_allclose(found, wanted)
