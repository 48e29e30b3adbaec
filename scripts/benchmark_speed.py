"""Time an iteration beside hmmlearn, on one core and on two. Run it on an otherwise idle machine.

usage: benchmark_speed.py [row-column | many-states | variational | families]...
"""

import os
import sys
import tempfile
import time
import warnings

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import dask
import numpy as np
from hmmlearn.hmm import GaussianHMM

import twoway_dist as tw

FEATURES, CHAINS = (
    32,
    {f"chr{n + 1}": size * 1000 for n, size in enumerate((200, 180, 150, 130, 120, 90, 70, 60))},
)
CELLS, SLICE, ROUNDS = FEATURES * sum(CHAINS.values()), 5_000, 3
CORES = sorted(os.sched_getaffinity(0))


def model_of(clusters, states, family="gaussian"):
    """Overlapping states, so that no posterior is trivial."""
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(clusters, states))
    means = {"gaussian": effects, "bernoulli": 1 / (1 + np.exp(-effects))}.get(family, np.exp(effects + 1))
    spread = {"gaussian": {"variance": 1.0}, "negative-binomial": {"dispersion": 0.3}}.get(family, {})
    transition = 0.9 * np.eye(states) + 0.1 * rng.dirichlet(np.ones(states), states)
    return tw.make_model(np.full(clusters, 1 / clusters), transition, means, family=family, **spread)


def use(cores):
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), CORES[:cores])


def ours(data, model, method, cores):
    """The median seconds between iterations: reading, the E-step, the reduction and the M-step."""
    stamps = []
    use(cores)
    with dask.config.set(num_workers=cores):
        note = lambda stage, *_: stage == "fitting" and stamps.append(time.perf_counter())  # noqa: E731
        tw.fit(data, init=model, method=method, max_iter=3, tol=0, accelerate=False, progress=note)
    assert len(stamps) == 3
    return np.median(np.diff(stamps))


def peer(model, means, values, lengths):
    """Seconds for one of hmmlearn's iterations."""
    use(1)
    hmm = GaussianHMM(model.sizes["state"], "diag", init_params="", n_iter=1, implementation="scaling")
    hmm.startprob_, hmm.transmat_ = model.stationary.values, model.transition.values
    hmm.means_, hmm.covars_ = means, np.ones_like(means)
    began = time.perf_counter()
    hmm.fit(values, lengths)
    return time.perf_counter() - began


def stored(model, folder, part=1):
    tw.save(
        tw.simulate(model, FEATURES, {c: n // part for c, n in CHAINS.items()}),
        f"{folder}/data.zarr",
        overwrite=True,
    )
    return tw.read(f"{folder}/data.zarr")


def row_column(folder, shapes=((3, 4), (3, 12)), part=1):
    print("row-column from Zarr, ns a cell\nshape     hmmlearn  one core  ratio  two cores  speed-up")
    for shape in shapes:
        model = model_of(*shape)
        data = stored(model, folder, part)
        rows = data[:, :SLICE].values.astype(float).reshape(-1, 1)
        times = [
            (
                sum(peer(model, means[:, None], rows, [SLICE] * FEATURES) for means in model.means.values)
                / rows.size,
                *(ours(data, model, "row-column", cores) / data.size for cores in (1, 2)),
            )
            for _ in range(ROUNDS if part == 1 else 1)
        ]
        theirs, one, two = 1e9 * np.median(times, axis=0)
        print(
            f"{shape!s:9} {theirs:8.0f} {one:9.1f} {theirs / one:6.1f} {two:10.1f} {one / two:9.2f}",
            flush=True,
        )


def many_states(folder):
    row_column(folder, [(6, 25)], part=10)


def variational(_):
    print("variational in memory, one core, ns a cell\nshape       hmmlearn   ours  ratio")
    for shape in (3, 4), (3, 12):
        model = model_of(*shape)
        drawn = tw.simulate(model, FEATURES, CHAINS).compute()
        data, means = drawn.value.astype(float), model.means.values[drawn.feature_cluster.values - 1].T
        table = np.ascontiguousarray(data.values[:, : 10 * SLICE].T)
        times = [
            (peer(model, means, table, None) / table.size, ours(data, model, "variational", 1) / CELLS)
            for _ in range(ROUNDS)
        ]
        theirs, one = 1e9 * np.median(times, axis=0)
        print(f"{shape!s:9} {theirs:10.1f} {one:6.2f} {theirs / one:6.1f}", flush=True)


def families(folder):
    print("(3, 4) from Zarr, one core, ns a cell\nfamily             row-column  variational")
    for family in "gaussian", "bernoulli", "poisson", "negative-binomial":
        model = model_of(3, 4, family)
        data = stored(model, folder, 4)
        composite, bound = (
            1e9 * ours(data, model, method, 1) / data.size for method in ("row-column", "variational")
        )
        print(f"{family:18} {composite:10.1f} {bound:12.1f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    parts = {
        "row-column": row_column,
        "many-states": many_states,
        "variational": variational,
        "families": families,
    }
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](scratch)
