"""Every path that a plan can name, forced on the same random cases and held to the slow twin."""

import logging

import dask
import numpy as np
import pytest
import twins
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import twoway_dist as tw
from twoway_dist.engine.plan import Plan
from twoway_dist.likelihoods import shared_chain

ALL_OFF = dict.fromkeys(Plan.paths(), False)
# Each path, with those that it cannot do without, and whether it can take a case.
PATHS = {
    "none": ([], lambda family, offset: True),
    "patterns": (["patterns"], lambda family, offset: family != "gaussian" and not offset),
    "runs": (["patterns", "runs"], lambda family, offset: family != "gaussian" and not offset),
    "cluster_sums": (["cluster_sums"], lambda family, offset: not offset),
    "feature_lines": (["feature_lines"], lambda family, offset: family != "gaussian" and offset),
    "skipped_pairs": (["skipped_pairs"], lambda family, offset: True),
    "observed_steps": (["observed_steps"], lambda family, offset: not offset),
    "streaming": (["streaming"], lambda family, offset: True),
    "seams": (["seams"], lambda family, offset: True),
    "equal_chain_tasks": (["seams", "equal_chain_tasks"], lambda family, offset: True),
    "equal_row_tasks": (["seams", "equal_row_tasks"], lambda family, offset: True),
}
TINY_TASKS = {"twoway.task-seconds": 2e-5, "scheduler": "synchronous"}


@pytest.fixture(scope="module", autouse=True)
def short_sections():
    """So that even these chains have several."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shared_chain, "_SECTION_NUMBERS", 1)
        patch.setattr(shared_chain, "_LEAST_SECTION", 48)
        yield


def test_every_path_is_forced_here():
    assert set(PATHS) == {"none", *Plan.paths()}


@given(
    seed=st.integers(0, 10**6),
    family=st.sampled_from(twins.FAMILIES),
    shape=st.tuples(st.integers(1, 3), st.sampled_from([1, 2, 4, 5])),
    lengths=st.lists(st.sampled_from([1, 2, 33, 150]), min_size=1, max_size=3),
    missing=st.sampled_from([0, 0.1, 0.6]),
    has_offset=st.booleans(),
)
@example(seed=1, family="poisson", shape=(2, 3), lengths=[500, 40], missing=0.1, has_offset=False)
@example(seed=2, family="bernoulli", shape=(3, 2), lengths=[400], missing=0, has_offset=True)
def test_each_path_gives_the_twins_e_step(seed, family, shape, lengths, missing, has_offset):
    rng = np.random.default_rng(seed)
    model = twins.random_model(rng, *shape, family)
    values = tw.simulate(model, 4, sum(lengths), seed).value.values.astype(float)
    values[1:][rng.random(values[1:].shape) < missing] = np.nan
    shift = rng.normal(size=(4, 1)) * has_offset
    offset = xr.DataArray(shift[:, 0], dims="feature") if has_offset else None
    logs = twins.log_densities(values, model, shift)
    memberships = rng.dirichlet(np.ones(shape[0]), 4)
    memberships[0] = np.eye(shape[0])[0]  # sure, and as a hint to the row term probably wrong
    expected = {
        method: twins.e_step(method, logs, model, lengths, memberships)
        for method in twins.METHODS
        if method != "full"
    }

    for path, (forced, can_take) in PATHS.items():
        with dask.config.set(TINY_TASKS | {"twoway.plan": ALL_OFF | dict.fromkeys(forced, True)}):
            case = twins.applied(twins.array(values, lengths), model, offset=offset)
            assert path == "none" or getattr(case.problem.plan, path) == can_take(family, has_offset)
            for method, step in expected.items():
                assert_same(
                    twins.one_pass(method, case, memberships), step, values, case, f"{path}, {method}"
                )


@pytest.mark.expects("did not converge")
@pytest.mark.parametrize("more", [{}, {"offset": "depth"}, {"levels": "feature"}, {"paths": "each"}])
def test_lines_with_a_dispersion_for_each_cluster_take_the_steps_of_single_cells(more):
    model = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[3, 30], [200, 9]], family="poisson")
    data = tw.simulate(model, 8, 300).value.astype(float)
    rng = np.random.default_rng(0)
    data = (data * rng.gamma(4, 0.25, data.shape)).round().where(rng.random(data.shape) > 0.1)
    options = {"method": "variational", "family": "negative-binomial", "variances": "cluster", **more}
    start = tw.fit(data, 2, 2, starts=1, max_iter=1, **options)
    fits = []
    for has_lines in False, True:
        with dask.config.set({"twoway.plan": {"feature_lines": has_lines}}):
            fits.append(tw.fit(data, init=start, max_iter=2, tol=0, accelerate=False, **options))
    for name in "loglik_trace", "means", "dispersion":
        np.testing.assert_allclose(fits[0][name], fits[1][name], rtol=1e-8)


def assert_same(found, step, values, case, title):
    close = {"rtol": 1e-8, "atol": 1e-9, "err_msg": title}
    for ours, twin in (
        ("loglik", "loglik"),
        ("memberships", "memberships"),
        ("first", "first"),
        ("transitions", "pairs"),
    ):
        np.testing.assert_allclose(found[ours], step[twin], **close)
    weights = step["weights"] * ~np.isnan(values)[:, None, :, None]
    cells = weights.sum((0, 2))
    np.testing.assert_allclose(found["moments"][..., 0], cells, **close)
    emissions = case.parameters.emissions
    if not emissions.cellwise:
        totals = np.einsum("iujv,ij->uv", weights, np.nan_to_num(values))
        centres = emissions.effects if emissions.family.name == "gaussian" else 0
        np.testing.assert_allclose(found["moments"][..., 1], totals - cells * centres, **close)


@pytest.mark.parametrize("split", ["chains", "rows"])
def test_the_engine_cuts_a_chain_only_if_the_plan_has_seams(split):
    model = twins.model_of([[0, 1]])
    data = tw.simulate(model, 4, 600).value
    counts = []
    for has_seams in False, True:
        with dask.config.set(TINY_TASKS | {"twoway.plan": {"seams": has_seams}}):
            counts.append(len(twins.applied(data, model).problem.cells.pieces(split, 20.0)[0]))
    assert counts[0] == 1 and counts[1] > 4


@pytest.mark.parametrize(
    ("features", "windows", "means", "family", "paths"),
    [
        (40, 3000, [0.001, 0.05], "bernoulli", {"patterns", "runs"}),
        (40, 2000, [0.001, 0.05], "bernoulli", set()),  # too small
        (40, 3000, [0.4, 0.6], "bernoulli", set()),  # too full
        (20, 3000, [0.4, 0.6], "bernoulli", {"patterns"}),  # few features, but short runs
        (20, 3000, [2, 3], "poisson", set()),
    ],
)
def test_the_cells_decide_whether_they_are_sparse(features, windows, means, family, paths):
    model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [means], family=family)
    plan = twins.applied(tw.simulate(model, features, windows).value, model).problem.plan
    assert {name for name in ("patterns", "runs") if getattr(plan, name)} == paths


def test_the_plan_follows_only_a_large_cluster():
    model = twins.model_of([[0, 1]])
    cells = twins.applied(tw.simulate(model, 2, 400_000).value, model).problem.cells
    alone = cells.plan
    cells.plan_for_threads(20)
    assert cells.plan == alone
    cells.plan_for_threads(40)
    assert cells.plan.least_tasks == 40 and cells.plan.equal_chain_tasks and cells.plan.equal_row_tasks


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"halves": True}, "has no 'halves'; it has patterns, runs"),
        ({"runs": 1}, "must map paths to true or"),
    ],
)
def test_the_setting_is_checked(given, message):
    with dask.config.set({"twoway.plan": given}), pytest.raises(tw.InputError, match=message):
        tw.loglik(twins.array([[0, 1]]), twins.model_of([[0]]))


def test_verbose_logs_the_plan(twoway, tmp_path):
    tw.save(tw.simulate(twins.model_of([[-5, -1]], "bernoulli"), 6, 3000), tmp_path / "data.zarr")
    fit = (
        "fit",
        tmp_path / "data.zarr",
        "--family",
        "bernoulli",
        "--clusters",
        1,
        "--states",
        2,
        "--starts",
        1,
    )
    line = "plan for 6 features by 3,000 windows: patterns, "
    assert twoway(*fit, "-o", tmp_path / "a", "--verbose").stderr.count(line) == 1
    assert line not in twoway(*fit, "-o", tmp_path / "b").stderr
    assert not logging.getLogger("twoway_dist").handlers
