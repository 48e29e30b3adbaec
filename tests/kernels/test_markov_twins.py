import kernel_twins
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from twoway_dist.kernels.markov import jumps, labels, sampling, steps, transition, viterbi


def random_chain(rng, states):
    return rng.dirichlet(np.ones(states), states), rng.dirichlet(np.ones(states))


@pytest.mark.parametrize("states", [3, 7])
def test_steps_that_pass_over_runs_give_the_posteriors_and_transitions_of_every_window(states):
    rng = np.random.default_rng(states)
    matrix, opening = random_chain(rng, states)
    band = (0,)
    width = -(-states // 4) * 4
    emissions = np.zeros((3, width))
    emissions[:, :states] = rng.uniform(0.1, 1, (3, states))
    emission_logs = rng.normal(size=3)
    # Two chains, in which pattern 0 is passed over in radix 2: jumps 1 to 4 span 2, 4, 8 and 16 windows.
    order = np.array([[0, 1, 0, 2, 0, 1, 0, 2], [21, 3, 6, 70, 13, 1, 9, 1]], np.int32)
    flags = np.array([jumps.OPENS, 0, 0, 0, jumps.CLOSES, jumps.OPENS, 0, jumps.CLOSES], np.uint8)
    radixes = np.array([0, -1, -1], np.int32), np.array([[1, 0]])
    products = np.array([[n, n, 0] for n in range(4)])
    count = jumps.cut_steps(order, flags, *radixes, np.empty((3, 0), np.int32))
    jumps.cut_steps(order, flags, *radixes, cut := np.empty((3, count), np.int32))
    assert set(cut[1]) == {steps.END, 0, 1, 2, 3, 4}

    forward, backward, gradient = np.zeros((3, 5, states, width))
    forward[0, :, :states] = matrix
    backward[0, :, :states] = matrix.T
    matrices = steps.Matrices(forward, backward, np.pad(opening, (0, width - states)))
    scales, matrix_logs = np.zeros((2, 5))
    jumps.multiply(band, products, emissions, emission_logs, matrices, scales, matrix_logs)
    given = band, matrices, emissions, cut[0], cut[1]
    alphas = np.zeros((count, width + 4))
    logliks = np.zeros(3)
    sums = np.zeros((3, width))
    assert steps.forward(*given, emission_logs, matrix_logs, matrices.opening.copy(), alphas, logliks) == 2
    steps.backward(*given, np.zeros((2, width)), alphas, cut[0], sums, gradient)
    jumps.backpropagate(band, products, emissions, matrices, scales, gradient, sums)

    patterns = np.repeat(*order)
    by_window = (emissions[:, :states] * np.exp(emission_logs)[:, None])[patterns]
    chains = [kernel_twins.forward_backward(x, matrix, opening) for x in np.split(by_window, [113])]
    expected_logliks, posteriors, transitions = zip(*chains, strict=True)
    assert_allclose(logliks[:2], expected_logliks, rtol=1e-12)
    assert_allclose(sums[:, :states], np.eye(3)[patterns].T @ np.concatenate(posteriors), rtol=1e-11)
    assert_allclose(gradient[0, :, :states] * matrix, sum(transitions), rtol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_viterbi(seed):
    rng = np.random.default_rng(seed)
    matrix, opening = random_chain(rng, 3)
    logs = np.log(0.7 * np.eye(3) + 0.3 * matrix), np.log(opening)
    table = 2 * rng.normal(size=(4, 3))
    rows = np.repeat(np.arange(12, dtype=np.int32) % 4, rng.integers(1, 20, 12))
    opens = np.isin(np.arange(len(rows) + 1), [0, 30, len(rows)])
    choices = np.empty((len(rows), 3), np.int16), np.empty(len(rows), np.int32)
    viterbi.best_predecessors(table, rows, opens, *logs, np.zeros(3), *choices)
    expected = [kernel_twins.viterbi(chain, *logs) for chain in np.split(table[rows], [30])]
    assert_array_equal(viterbi.trace_back(*choices, 0), np.concatenate(expected))


def test_walk():
    rng = np.random.default_rng(0)
    matrix, opening = random_chain(rng, 4)
    given = rng.random(200), rng.random(200) < 0.1, 2
    path = sampling.sample_path(np.vstack([matrix, opening]).cumsum(1), *given)
    assert_array_equal(path, kernel_twins.walk(matrix, opening, *given))


@pytest.mark.parametrize("states", [2, 5])
def test_the_transition_s_m_step_and_stationary_distribution(states):
    rng = np.random.default_rng(states)
    counts = rng.gamma(2, 5, (states, states))
    first = rng.gamma(1, 100, states)
    best = transition.maximise(counts, first, random_chain(rng, states)[0])
    assert_allclose(best, kernel_twins.best_transition(counts, first), atol=1e-5)
    assert_allclose(transition.stationary(best), kernel_twins.stationary(best), rtol=1e-12)


@pytest.mark.parametrize("windows", [1, 64, 150])
def test_rounded_posteriors(windows):
    posteriors = np.random.default_rng(windows).dirichlet(np.ones(5), windows)
    posteriors[0] = 0.2  # a tie goes to the first
    rounded, states = np.zeros((5, windows), np.uint8), np.empty(windows, np.int16)
    labels.round_posteriors(posteriors, 50.0, 0.5, rounded, states)
    for ours, theirs in zip((rounded, states), kernel_twins.round_posteriors(posteriors, 50), strict=True):
        assert_array_equal(ours, theirs)
