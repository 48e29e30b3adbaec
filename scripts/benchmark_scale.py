"""Whole genomes: time, peak memory, and how busy the workers are. It needs 30 GB of scratch space.

usage: benchmark_scale.py SCRATCH [genome | workers | tall | wide | chain]...
"""

import heapq
import shutil
import sys
import time
import warnings
from pathlib import Path

from measuring import TWOWAY, measured, write_sizes

SHAPE = ("--clusters", 3, "--states", 4)
METHODS = ("row-column", "variational")


def simulated(scratch, name, features, *windows):
    store = scratch / f"{name}.zarr"
    if not store.exists():
        windows = windows or ("--chrom-sizes", write_sizes(scratch / "sizes"))
        measured(
            f"{name}: simulate",
            *TWOWAY,
            "simulate",
            "--model",
            scratch / "truth.zarr",
            "--features",
            features,
            *windows,
            "-o",
            store,
        )
    return store


def inside(title, function, *arguments):
    """Run one of the functions below in a process of its own, so that its memory is its own."""
    print(
        "   ",
        measured(title, sys.executable, __file__, "--inside", function.__name__, *arguments)[1].strip(),
        flush=True,
    )


def truth(path):
    from study_estimators import PUBLISHED

    import twoway_dist as tw

    tw.save(tw.make_model(**PUBLISHED, variance=0.4), path, overwrite=True)


def compare(store, out):
    import numpy as np

    import twoway_dist as tw
    from twoway_dist.pipeline.agreement import adjusted_rand

    drawn, labels, model = tw.load(store), tw.load(f"{out}/labels.zarr"), tw.load(f"{out}/model.zarr")
    indices = [adjusted_rand(drawn[n].values, labels[n].values) for n in ("feature_cluster", "window_state")]
    print(
        model.stop_reason,
        model.passes,
        "passes; adjusted Rand index of clusters and states",
        np.round(indices, 5),
    )


def iterate(store, method, out):
    import twoway_dist as tw
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.options import Computing

    stamps = []
    with running_on(Computing()):
        note = lambda stage, *_: stage == "fitting" and stamps.append(time.perf_counter())  # noqa: E731
        fit = tw.fit(tw.read(store), 3, 4, method, starts=1, max_iter=2, progress=note)
    tw.save(fit, out, overwrite=True)
    print(f"{stamps[1] - stamps[0]:.2f} s an iteration")


def draw(store, out):
    import twoway_dist as tw

    data, model = tw.read(store), tw.load(f"{out}/model.zarr")
    for ax in (
        tw.plot.states(tw.load(f"{out}/labels.zarr")),
        tw.plot.data(data),
        tw.plot.predicted(data, model),
    ):
        ax.figure.savefig(f"{out}/plot.png")


def genome(scratch):
    store, scores, out = simulated(scratch, "genome", 28), scratch / "scores.zarr", scratch / "out"
    measured(
        "genome: normal scores",
        *TWOWAY,
        "ingest",
        store,
        "--transform",
        "normal-scores",
        "-o",
        scores,
        "--force",
    )
    for method in METHODS:
        measured(
            f"genome: {method} fit, labels and BED",
            *TWOWAY,
            "fit",
            scores,
            *SHAPE,
            "--method",
            method,
            "-o",
            out,
            "--force",
        )
        inside("  check", compare, store, out)
        inside(f"genome: {method}, two iterations", iterate, store, method, scratch / "model.zarr")
    inside("genome: three plots", draw, scores, out)
    shutil.rmtree(scores)


def short_run(scratch, name, *size):
    store, model = simulated(scratch, name, *size), scratch / "model.zarr"
    for method in METHODS:
        inside(f"{name}: {method}, two iterations", iterate, store, method, model)
    measured(f"{name}: decode", *TWOWAY, "decode", store, "--model", model, "-o", scratch / "out", "--force")
    shutil.rmtree(store)


def workers(scratch):
    """Task times on two workers, and from them a projection: longest task first, on the least busy worker."""
    from distributed import get_task_stream

    import twoway_dist as tw
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.options import Computing

    warnings.simplefilter("ignore", tw.TwowayWarning)
    warnings.filterwarnings("error", "Sending large graph")
    data = tw.read(simulated(scratch, "genome", 28))
    for method in METHODS:
        stamps = []
        with running_on(Computing(workers=2)), get_task_stream() as stream:
            note = lambda stage, *_, stamps=stamps: stage == "fitting" and stamps.append(time.time())  # noqa: E731
            tw.fit(data, init=tw.load(scratch / "truth.zarr"), method=method, max_iter=2, progress=note)
        spans = [
            (str(task["key"]), s["stop"] - s["start"])
            for task in stream.data
            for s in task["startstops"]
            if s["action"] == "compute" and stamps[0] < s["stop"] < stamps[1]
        ]
        blocks = sorted((seconds for key, seconds in spans if "Term" in key or "Chain" in key), reverse=True)
        serial = 0.05 + 0.001 * len(spans)  # generous: a round trip, and the scheduler's time for each task
        overhead = (2 * (stamps[1] - stamps[0]) - sum(blocks)) / len(blocks)
        print(
            f"{method}: {sum(blocks) / 2 / (stamps[1] - stamps[0]):.1%} reading and kernels; "
            f"{len(blocks)} tasks, {sum(blocks):.1f} s in all, longest {blocks[0]:.2f} s, "
            f"{1000 * overhead:.1f} ms lost a task"
        )
        for count in 16, 100, 1000:
            loads = [0.0] * count
            for seconds in blocks:
                heapq.heapreplace(loads, loads[0] + seconds + overhead)
            print(
                f"    projected speed-up on {count} workers: {sum(blocks) / (max(loads) + serial):.0f}",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1] == "--inside":
        warnings.simplefilter("ignore", UserWarning)
        globals()[sys.argv[2]](*sys.argv[3:])
    else:
        (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
        inside("the model to draw from", truth, folder / "truth.zarr")
        sizes = {"tall": (280,), "wide": (50_000, "--windows", 5000), "chain": (28, "--windows", 15_000_000)}
        for part in sys.argv[2:] or ["genome", "workers", *sizes]:
            short_run(folder, part, *sizes[part]) if part in sizes else globals()[part](folder)
