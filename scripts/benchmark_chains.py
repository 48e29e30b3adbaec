"""One long chain: what a second core gives, what cutting costs, and a dense pass beside 7226ff8.

usage: benchmark_chains.py DATA_FOLDER [cores | release | cutting]...
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
from benchmark_speed import model_of
from measuring import pass_seconds, release_source

import twoway_dist as tw
from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.engine.storage.sources import source_of
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.options import Applying

FEATURES, WINDOWS = 32, 4_000_000


def drawn(scratch, shape, windows=WINDOWS):
    paths = [f"{scratch}/{name}-{shape[1]}-{windows}.zarr" for name in ("data", "model")]
    if not Path(paths[0]).exists():
        tw.save(tw.simulate(model_of(*shape), FEATURES, windows)[["value"]], paths[0])
        tw.save(model_of(*shape), paths[1])
    return paths


def cores(_, scratch):
    for shape, method, windows, iterations in (
        ((3, 12), "variational", WINDOWS, 5),
        ((6, 25), "variational", WINDOWS, 5),
        ((3, 12), "row-column", WINDOWS, 2),
        ((6, 25), "row-column", WINDOWS // 10, 2),
    ):
        one, two = (pass_seconds(*drawn(scratch, shape, windows), method, n, iterations) for n in (1, 2))
        print(
            f"{method} {shape}, {windows:,} windows: {one:.2f} and {two:.2f} s, {one / two:.2f}", flush=True
        )


def release(_, scratch):
    for shape in (3, 4), (3, 12), (6, 25):
        paths = drawn(scratch, shape)
        before = pass_seconds(*paths, "variational", 1, 3, source=release_source(scratch))
        now = pass_seconds(*paths, "variational", 1)
        source = source_of(tw.read(paths[0]).data)
        reads = []
        for _ in range(3):
            began = time.perf_counter()
            for left in range(0, WINDOWS, source.chunks[1]):
                source[:, left : left + source.chunks[1]]
            reads.append(time.perf_counter() - began)
        print(
            f"{shape}: release {before:.2f} s; a read {min(reads):.2f} s; now {now:.2f} s,",
            f"{before / now:.1f} times faster, {now / min(reads):.1f} reads",
            flush=True,
        )


def cutting(folder, _):
    """The work of a pass on one core, with whole chains and with the cuts that so many workers get."""
    sizes = folder / "factors/hg19.sizes"
    peaks = tw.read(folder / "factors/peaks", window=200, chrom_sizes=sizes, statistic="presence")
    signal = tw.read(folder / "signal/roadmap_pilot_200bp.tsv.gz")
    marks = tw.read(folder / "chromhmm")
    quick = {"method": "variational", "starts": 1, "max_iter": 20}
    for title, data, fit in (
        ("factors", peaks, tw.fit(peaks, 12, 20, family="bernoulli", **quick)),
        ("chromhmm", marks, tw.fit(marks, 5, 10, family="bernoulli", **quick)),
        ("signal", signal, tw.fit(signal, 5, 10, **quick)),
    ):
        for method, rounds in ("variational", 9), ("row-column", 2 if title == "factors" else 5):
            cases = {}
            for name, seconds, threads in (
                ("whole", 1e6, 1),
                ("2 workers", 0.25, 2),
                ("100 workers", 0.25, 100),
            ):
                with dask.config.set({"twoway.task-seconds": seconds, "twoway.plan.seams": name != "whole"}):
                    cases[name] = apply_model(
                        PreparedData.for_model(data, fit, RegressorInputs(), Applying()), fit
                    )
                cases[name].problem.cells.plan_for_threads(threads)
            times = {name: [] for name in cases}
            for name, case in [*cases.items()] * (rounds + 1):
                began = time.process_time()
                with dask.config.set(scheduler="synchronous"):
                    estimator_named(method).expect(case.problem, case.parameters, fit.membership.values)
                times[name].append(time.process_time() - began)
            whole, *cut = (np.min(own[1:]) for own in times.values())
            counts = [
                sum(len(row) for blocks in c.problem.cells._pieces.values() for row in blocks)
                for c in cases.values()
            ]
            print(
                f"{title}, {method}: {whole:.3f} s; cut {np.round(cut / whole, 2)}; tasks {counts}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    parts = {part.__name__: part for part in (cores, release, cutting)}
    with tempfile.TemporaryDirectory() as place:
        for part in sys.argv[2:] or parts:
            parts[part](Path(sys.argv[1]), place)
