"""A real genome of peaks, beside ChromHMM and release 7226ff8. It needs Debian's `chromhmm`, and git.

usage: benchmark_genome.py DATA_FOLDER [passes | atlas | growth | reference | command | sizes]...
"""

import functools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import TWOWAY, measured, release_source

import twoway_dist as tw

DATA, SCRATCH = Path(sys.argv[1]), tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
PEAKS = DATA / "factors/peaks"
READING = ("--chrom-sizes", DATA / "factors/hg19.sizes", "--window", 200, "--statistic", "presence")
MODEL = ("--family", "bernoulli", "--method", "variational", "--clusters", 12, "--states", 20)
GIVEN = json.loads((DATA.parent / "reference/factors_12x20.json").read_text())
warnings.simplefilter("ignore", tw.TwowayWarning)


@functools.cache
def genome():
    measured("ingest", *TWOWAY, "ingest", PEAKS, *READING, "-o", FOLDER / "genome.zarr")
    return tw.read(FOLDER / "genome.zarr")


@functools.cache
def part():
    """chr19 and chr20, in memory."""
    return genome().isel(window=np.flatnonzero(genome().chrom.isin(["chr19", "chr20"]))).compute()


def reference_model():
    """With its clusters as a fit would remember them, so that they stay free."""
    model = tw.make_model(GIVEN["weights"], GIVEN["transition"], GIVEN["means"], family="bernoulli")
    shares = np.eye(12)[np.array(list(GIVEN["clusters"].values())) - 1]
    return model.assign(membership=(("feature", "cluster"), shares)).assign_coords(
        feature=list(GIVEN["clusters"])
    )


def a_pass(data, model, method, cores, is_release=False):
    """Seconds. A release gets the cells in memory, since it cannot read a packed store."""
    if not isinstance(data, Path):
        np.save(FOLDER / "cells.npy", data.values.astype(np.float32))
    tw.save(model, FOLDER / "model.zarr", overwrite=True)
    given = data if isinstance(data, Path) else FOLDER / "cells.npy", FOLDER / "model.zarr", method, cores
    more = {"PYTHONPATH": release_source(FOLDER)} if is_release else {}
    command = [sys.executable, Path(__file__).with_name("time_a_pass.py"), *map(str, given)]
    return float(subprocess.run(command, env=os.environ | more, stdout=subprocess.PIPE, check=True).stdout)


@functools.cache
def chromhmm_iteration():
    """Seconds on two cores, scaled from chr19 and chr20 by windows."""
    (folder := FOLDER / "binary").mkdir()
    for chrom, cells in part().groupby("chrom"):
        with open(folder / f"all_{chrom}_binary.txt", "w") as file:
            file.write(f"all\t{chrom}\n" + "\t".join(cells.feature.values) + "\n")
            np.savetxt(file, cells.values.T.astype(np.uint8), "%d", "\t")
    flags = "-p", 2, "-r", 6, "-d", -1, "-noimage", "-noenrich", "-nobrowser", "-nobed", "-noautoopen"
    _, said = measured("ChromHMM", "ChromHMM", "LearnModel", *flags, folder, FOLDER / "learnt", 20, "hg19")
    stamps = [float(x) for x in re.findall(r"^\s+\d+\s+-\S+\s+\S+\s+(\S+)$", said, re.MULTILINE)]
    seconds = np.median(np.diff(stamps)) * genome().sizes["window"] / part().sizes["window"]
    print(f"a ChromHMM iteration: {seconds:.1f} s")
    return seconds


def passes():
    theirs, store, model = chromhmm_iteration(), FOLDER / "genome.zarr", reference_model()
    ours = a_pass(store, model, "variational", 2)
    print(f"variational: {ours:.3f} s, {theirs / ours:.0f} times ChromHMM")
    some = part().isel(window=slice(40_000))
    before = a_pass(some, model, "row-column", 1, True) * genome().sizes["window"] / some.sizes["window"]
    ours = a_pass(store, model, "row-column", 1)
    print(f"row-column on one core: {ours:.2f} s, the release {before:.0f} s, {before / ours:.0f} times")


def atlas():
    """The published emissions have no transitions, so states stay nine times in ten, and else go anywhere."""
    means = pd.read_csv(DATA / "atlas/human_emissions_100.txt.gz", sep="\t", index_col=0).to_numpy().T[:1000]
    rng, transition, windows = np.random.default_rng(0), 0.9 * np.eye(100) + 0.001, 100_000
    states = rng.integers(100, size=windows)[(rng.random(windows) < 0.1).cumsum()]
    cells = xr.DataArray(rng.random((1000, windows), np.float32) < means[:, states])
    model = tw.make_model(np.full(1000, 0.001), transition, means, family="bernoulli")
    model = model.assign(known_cluster=("feature", np.arange(1, 1001)))
    model = model.assign_coords(feature=[f"m{n}" for n in range(1000)])
    ours, before = (1e6 * a_pass(cells, model, "variational", 1, old) / windows for old in (False, True))
    print(f"atlas, with {float(cells.mean()):.1%} ones, in microseconds a window on one core:")
    print(f"  {ours:.1f}, the release {before:.1f}, {before / ours:.1f} times")


def growth():
    """From a tenth of the genome's stretches, or of its features' peaks, to all of them."""
    model, data, windows = reference_model(), genome(), np.arange(genome().sizes["window"])
    tw.save(
        data.isel(window=np.flatnonzero(windows // 2**16 % 10 == 0)).drop_vars(["start", "end"]),
        FOLDER / "short.zarr",
    )
    tw.save(data * xr.DataArray(windows // 50 % 10 == 0, dims="window"), FOLDER / "thin.zarr")
    for method in "variational", "row-column":
        whole, short, thin = (
            a_pass(FOLDER / f"{name}.zarr", model, method, 1) for name in ("genome", "short", "thin")
        )
        print(f"{method}: ten times the windows {whole / short:.1f}, ten times the ones {whole / thin:.1f}")


def reference():
    model, data, began = reference_model().drop_dims("feature"), genome(), time.perf_counter()
    bound = tw.loglik(data, model, "variational")
    print(f"the reference with no clusters: {bound:,.0f} in {time.perf_counter() - began:.0f} s")


def fitted(title, *given):
    seconds, _ = measured(title, *TWOWAY, "fit", *given, "-o", FOLDER / "out", "--force")
    bound = float(tw.load(FOLDER / "out/model.zarr").loglik)
    clusters = pd.read_csv(FOLDER / "out/clusters.tsv", sep="\t", index_col=0).iloc[:, 0]
    print(
        f"  {seconds / chromhmm_iteration():.2f} ChromHMM iterations, bound {bound:,.0f}, "
        f"CTCF in {clusters.filter(like='CTCF').nunique()} cluster(s)"
    )
    return bound


def command():
    chromhmm_iteration()
    bounds = [fitted(f"seed {seed}", PEAKS, *READING, *MODEL, "--seed", seed) for seed in range(5)]
    print(f"the seeds lie within {np.ptp(bounds) / -max(bounds):.3%}")
    fitted("two workers", PEAKS, *READING, *MODEL, "--workers", 2)


def sizes():
    """Three seeds at other sizes, and on random subsets of the files."""
    for features, shape in (109, (5, 8)), (109, (20, 30)), (55, (8, 14)), (25, (6, 10)):
        rows = np.sort(np.random.default_rng(features).permutation(109)[:features])
        tw.save(genome().isel(feature=rows), FOLDER / "subset.zarr", overwrite=True)
        data, began = tw.read(FOLDER / "subset.zarr"), time.perf_counter()
        bounds = [float(tw.fit(data, *shape, "variational", "bernoulli", seed=n).loglik) for n in range(3)]
        print(
            f"{features} files at {shape}: best {max(bounds):,.0f}, "
            f"within {np.ptp(bounds) / -max(bounds):.3%}, {(time.perf_counter() - began) / 3:.0f} s a fit"
        )


sys.stdout.reconfigure(line_buffering=True)
for name in sys.argv[2:] or ("passes", "atlas", "growth", "reference", "command", "sizes"):
    globals()[name]()
