"""Groups of replicates: their one path, and the reproducibility of calls."""

import numpy as np
import pandas as pd
import pytest
import twins
from distributed import Client
from sample_arrays import FOUR, random_path, samples_of, sticky
from scipy.ndimage import gaussian_filter1d

import twoway_dist as tw

MODEL = sticky([0, 1, 4], "gaussian", variance=4)


@pytest.mark.parametrize("decoder", ["joint", "viterbi", "composite"])
def test_a_group_is_decoded_as_if_its_replicates_were_further_features(decoder):
    rng = np.random.default_rng(0)
    cells = rng.normal(np.array([0, 1, 4])[random_path(rng, 3, 400)], 2, (3, 2, 400))
    cells[0, 0, :50] = np.nan
    found = tw.decode(samples_of(cells), MODEL, decoder, groups={"one": ["s2"], "two": ["s0", "s1"]})
    for name, own in ("one", cells[2]), ("two", np.vstack(cells[:2])):
        expected = tw.decode(twins.array(own, [200, 200]), MODEL, decoder)
        part = found.isel(window=found["sample"].values == name)
        np.testing.assert_allclose(part.state_probability, expected.state_probability, atol=1e-9)
        np.testing.assert_array_equal(part.window_state, expected.window_state)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"family": "negative-binomial", "offset": "depth"},
        {"family": "poisson", "levels": "feature"},
        {"family": "poisson", "transform": "threshold:2"},
    ],
)
@pytest.mark.expects("separate the samples", "sort by depth", "add")
def test_a_groups_path_is_better_than_any_replicates(options, tmp_path, cluster):
    rng = np.random.default_rng(0)
    truth = random_path(rng, 2, 4000, 10)
    data = samples_of(rng.poisson(np.array([0.8, 1.8])[truth], (3, 2, 4000)))
    options = dict(options)
    if name := options.pop("transform", ""):
        options["family"] = "bernoulli"
    model = tw.fit(tw.transform(data, name), 1, 2, "variational", starts=2, **options)
    alone = tw.decode(data, model).window_state.values.reshape(3, -1)
    groups = {"A": ["s0", "s1", "s2"]}
    together = tw.decode(data, model, groups=groups)
    assert (together.window_state - 1 != truth).mean() < 0.7 * (alone - 1 != truth).mean(1).min()
    with Client(cluster):
        lazily = tw.decode(data.chunk(window=1000), model, groups=groups).compute()
    np.testing.assert_allclose(lazily.state_probability, together.state_probability, atol=1e-6)


def gaps_by_tenth(stated, is_back):
    table = pd.DataFrame({"tenth": np.minimum(stated * 10, 9).astype(int), "gap": stated - is_back})
    return table.groupby("tenth").gap.agg(["mean", "size"]).query("size >= 1000")["mean"].values


def stated_and_seen(rates, rng, groups):
    """Rates vary within a state, of which the model knows nothing."""
    cells = rng.poisson(rates * rng.gamma(8, 1 / 8, len(rates)), (3, 1, len(rates)))
    model = sticky([1, 3, 9], "poisson")
    states = tw.decode(samples_of(cells), model).window_state.values.reshape(3, -1)
    found = tw.reproducibility(samples_of(cells[:2]), model, groups=groups)
    assert found.source == ("replicates" if groups else "counts") and not found.merge_with.any()
    seen = [np.mean(states[2][states[0] == v] == v) for v in (1, 2, 3)]
    stated = found.window_reproducibility.values[: len(rates)]
    return found.state_reproducibility.values - seen, gaps_by_tenth(stated, states[0] == states[2])


@pytest.mark.slow
@pytest.mark.parametrize("groups", [{"A": ["s0", "s1"]}, None])
def test_stated_chances_are_those_of_an_unused_replicate(groups):
    rng = np.random.default_rng(0)
    rates = 3 * np.exp(4 * gaussian_filter1d(rng.normal(size=60_000), 5))
    for gaps in stated_and_seen(rates, rng, groups):
        assert np.abs(gaps).max() < 0.05


@pytest.mark.slow
def test_at_sharp_edges_replicates_are_right_and_counts_alone_understate():
    rng = np.random.default_rng(0)
    rates = np.array([1, 3, 9])[random_path(rng, 3, 60_000)]
    assert np.abs(stated_and_seen(rates, rng, {"A": ["s0", "s1"]})[1]).max() < 0.05
    assert stated_and_seen(rates, rng, None)[1].max() < 0


def test_states_that_replicates_do_not_tell_apart_are_marked():
    rng = np.random.default_rng(0)
    cells = rng.normal(np.array([0, 9])[random_path(rng, 2, 4000)], 1, (4, 1, 4000))
    cells[0, 0, :10] = np.nan
    data = samples_of(cells).assign_coords(group=("window", np.repeat(["A", "B"], 8000)))
    model = sticky([-0.3, 0.3, 9], "gaussian", variance=1)
    found = tw.reproducibility(data, model)
    assert found.merge_with.values.tolist() == [2, 1, 0]
    assert found.window_reproducibility.isnull().values.nonzero()[0].tolist() == list(range(10))
    assert found.identical(
        tw.reproducibility(data, model, groups=FOUR).assign_coords(group=data.group.variable)
    )


@pytest.mark.slow
@pytest.mark.expects("add", "did not converge")
@pytest.mark.parametrize("chroms", [1, 4])
def test_a_refit_keeps_real_states_and_loses_a_spare_one(chroms):
    rng = np.random.default_rng(0)
    data = samples_of(rng.normal(np.array([0, 9])[random_path(rng, 2, 4000)], 1, (1, 3, 4000)), chroms)
    offset = data.isel(feature=0, drop=True).drop_vars(list(data.coords), errors="ignore") * 0
    model = tw.fit(data, 1, 2, "variational", starts=2, offset=offset)
    right = tw.reproducibility(data, model, offset=offset)
    assert right.source == "refit" and right.state_reproducibility.min() > 0.99
    spare = tw.reproducibility(data, tw.fit(data, 1, 4, "variational", starts=2, max_iter=50))
    assert spare.state_reproducibility.min() < 0.7
