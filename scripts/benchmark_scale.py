"""Whole genomes: time and peak memory. It needs 30 GB of scratch space.

usage: benchmark_scale.py SCRATCH [scores | genome | foreign | tall | wide | chain]...

With QUICK set, 7226ff8's `row-column` fit, which takes eight minutes, is left out.
"""

import os
import shutil
import sys
import time
import warnings
from pathlib import Path

from measuring import TWOWAY, measured, release_source, write_sizes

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
        start = tw.load(Path(store).with_name("truth.zarr"))
        fit = tw.fit(tw.read(store), init=start, method=method, max_iter=2, accelerate=False, progress=note)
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


def scores(scratch):
    store, out = simulated(scratch, "genome", 28), scratch / "scores.zarr"
    for title, source in ("release", release_source(scratch)), ("now", None):
        shutil.rmtree(out, ignore_errors=True)
        os.sync()  # so that neither waits for the other's files
        scoring = "ingest", store, "--transform", "normal-scores", "-o", out
        measured(f"{title}: normal scores", *TWOWAY, *scoring, source=source)
    shutil.rmtree(out)


def genome(scratch):
    store, out = simulated(scratch, "genome", 28), scratch / "out"
    for title, source in ("release", release_source(scratch)), ("now", None):
        for method in METHODS[bool(source and "QUICK" in os.environ) :]:
            fitting = "fit", store, *SHAPE, "--method", method, "-o", out, "--force"
            measured(f"{title}: {method}, store to report", *TWOWAY, *fitting, source=source)
            inside("  check", compare, store, out)


def write_plainly(store):
    from measuring import HUMAN

    import twoway_dist as tw

    windows = {name: -(-size // 200) for name, size in HUMAN.items()}
    tw.simulate(tw.load(Path(store).with_name("truth.zarr")), 28, windows)[["value"]].to_zarr(store, mode="w")


def foreign(scratch):
    """A store that xarray wrote, as in a notebook."""
    inside("foreign: to_zarr", write_plainly, store := scratch / "foreign.zarr")
    fitting = "fit", store, *SHAPE, "--method", "variational", "-o", scratch / "out", "--force"
    measured("foreign: store to report", *TWOWAY, *fitting)
    inside("foreign: three plots", draw, store, scratch / "out")
    shutil.rmtree(store)


def tall(scratch):
    """Ten times the features. project_workers.py takes the store and the model that this leaves."""
    for name, features in ("genome", 28), ("tall", 280):
        for method in reversed(METHODS):
            model = scratch / f"{name}-model.zarr"
            inside(f"{name}: {method}", iterate, simulated(scratch, name, features), method, model)


def short_run(scratch, name, *size):
    store, model = simulated(scratch, name, *size), scratch / "model.zarr"
    for method in METHODS:
        inside(f"{name}: {method}, two iterations", iterate, store, method, model)
    measured(f"{name}: decode", *TWOWAY, "decode", store, "--model", model, "-o", scratch / "out", "--force")
    shutil.rmtree(store)


if __name__ == "__main__":
    if sys.argv[1] == "--inside":
        warnings.simplefilter("ignore", UserWarning)
        globals()[sys.argv[2]](*sys.argv[3:])
    else:
        (folder := Path(sys.argv[1]).resolve()).mkdir(exist_ok=True)
        inside("the model to draw from", truth, folder / "truth.zarr")
        sizes = {"wide": (50_000, "--windows", 5000), "chain": (28, "--windows", 15_000_000)}
        for part in sys.argv[2:] or ["scores", "genome", "foreign", "tall", *sizes]:
            short_run(folder, part, *sizes[part]) if part in sizes else globals()[part](folder)
