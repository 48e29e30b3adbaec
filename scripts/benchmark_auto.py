"""`twoway auto` on every public data set, scored by outside evidence, beside the fit that it prints.

usage: benchmark_auto.py DATA_FOLDER OUTPUT [NAME...]

The results stay in OUTPUT, to be read. Two more names are run only if given: `levels` is the held-out bound
of the features' levels on `factors`, and `peer` is ChromHMM's own fit of `genomes`.
"""

import shlex
import shutil
import statistics
import sys
import time
from pathlib import Path

import evidence
import numpy as np
import pandas as pd
from measuring import TWOWAY, measured
from sklearn.metrics import adjusted_rand_score, homogeneity_score, normalized_mutual_info_score

import twoway_dist as tw

SAMPLES = "GM12878", "H1hesc"
INPUTS = {  # the files, and the flags that say how to read them
    "genomes": ("genomes", ""),
    "factors": ("factors/peaks factors/hg19.sizes", ""),
    "samples": ("signal/*", "--split-names SAMPLE.MARK"),
    "replicates": ("replicates/*", "--features *.read_cnt"),
    "cells": ("cells/ov2295_counts.tsv.gz", ""),
    "chromhmm": ("chromhmm", ""),
    "reads": ("reads/H3*.bam", ""),
    "signal": ("signal/*", ""),
    "encode": ("encode/Gm12878_35Vars.tsv", ""),
    "counts": ("counts/*", ""),
    "growth": ("panels/worldbank*", ""),
    "ecpe": ("panels/ecpe.csv", ""),
}


def explained(values, groups):
    """The share of the values' variance that lies between the groups."""
    values = pd.Series(np.asarray(values, float))
    return values.groupby(np.asarray(groups)).transform("mean").var() / values.var()


def peak_sets(data):
    sizes = Path(data, "factors/hg19.sizes")
    return tw.read(Path(data, "factors/peaks"), window=200, chrom_sizes=sizes, statistic="presence")


def score_genomes(data, out, labels, again):
    return evidence.of_genomes(data, {sample: out / f"{sample}.segments.bed" for sample in SAMPLES})


def score_factors(data, out, labels, again):
    clusters = labels.feature_cluster.to_series()
    peaks = [
        len(pd.read_table(Path(data, f"factors/peaks/{name}.narrowPeak.gz"))) + 1 for name in clusters.index
    ]
    return {
        "log peak count explained": explained(np.log(peaks), clusters),
        "clusters with CTCF": clusters.filter(like="CTCF").nunique(),
    }


def score_samples(data, out, labels, again):
    states = labels.window_state.values
    return {
        "two seeds": adjusted_rand_score(states, again("--seed", 1).window_state.values),
        "sample information": normalized_mutual_info_score(labels["sample"].values, states),
        "segments": sum(len(path.read_text().splitlines()) for path in out.glob("*.segments.bed")),
    }


def score_replicates(data, out, labels, again):
    counts = tw.read(next(Path(data).glob("replicates/*")), features="*.read_cnt").to_pandas()
    logs = np.log(counts.div(counts.mean(axis=1), axis=0) + 0.01)
    people = logs.groupby(logs.index.str[:7]).mean()
    states = labels.window_state.values
    return {
        "people": adjusted_rand_score(logs.index.str[:7], labels.feature_cluster.values),
        "height explained": explained(people.mean(), states),
        "differences explained": np.mean([explained(row, states) for row in (people - people.mean()).values]),
    }


def score_cells(data, out, labels, again):
    lines = pd.read_table(Path(data, "cells/ov2295_lines.tsv"), index_col=0).label
    return {"homogeneity": homogeneity_score(lines[labels.feature.values], labels.feature_cluster.values)}


def show(scores):
    print("   ", "; ".join(f"{name} {value:,.6g}" for name, value in scores.items()), flush=True)


def run_auto(data, output, name):
    patterns, flags = INPUTS[name]
    files = [path for pattern in patterns.split() for path in sorted(Path(data).glob(pattern))]
    out = Path(output, name)
    command = [*TWOWAY, "auto", *files, *flags.split(), "--force"]
    seconds, _ = measured(f"{name}: auto", *command, "-o", out)
    model = tw.load(out / "model.zarr")
    size = (out / "report.html").stat().st_size / 1e6
    print(
        "   ", *(line.split(":")[0] + ";" for line in model.choices), f"report {size:.1f} MB", model.warnings
    )
    alone, _ = measured("    its fit", *TWOWAY, *shlex.split(model.command)[1:], "--force")
    gap = float(model.loglik - tw.load(f"{out}-again/model.zarr").loglik)
    print(f"    {seconds / alone:.2f} times; the bounds are {gap} apart")

    def again(*more):
        measured("    again", *command, *more, "-o", f"{out}-again")
        return tw.load(f"{out}-again/labels.zarr")

    if score := globals().get(f"score_{name}"):
        show(score(data, out, tw.load(out / "labels.zarr"), again))


def pass_seconds(cells, model, **more):
    """The median of nine plain iterations."""
    stamps = []

    def stamp(stage, *_):
        stamps.extend([time.perf_counter()] * (stage == "fitting"))

    tw.fit(
        cells, init=model, method="variational", max_iter=10, tol=0, accelerate=False, progress=stamp, **more
    )
    return statistics.median(np.diff(stamps))


def run_levels(data):
    cells = peak_sets(data)
    fitted, scored = (
        cells.isel(window=np.isin(cells.chrom.values, [f"chr{n}" for n in chroms]))
        for chroms in ((17, 20, 22), (15, 16, 19))
    )
    models = {}
    for levels in "none", "feature":
        models[levels] = tw.fit(fitted, 12, 20, "variational", "bernoulli", levels=levels)
        print(f"levels {levels}: held-out bound {tw.loglik(scored, models[levels]):,.0f}", flush=True)
    rounds = [[pass_seconds(cells, model) for model in models.values()] for _ in range(3)]
    plain, levelled = np.median(rounds, 0)
    print(f"a pass over the genome: {plain:.3f} s and {levelled:.3f} s, {levelled / plain:.2f} times")


def run_peer(data, output):
    """ChromHMM learns on four chromosomes, with its defaults, and then labels the whole genomes."""
    out = Path(output, "peer")
    (some := out / "in").mkdir(parents=True, exist_ok=True)
    for path in Path(data, "genomes").iterdir():
        if path.name.split("_")[1] in ("chr19", "chr20", "chr21", "chr22"):
            shutil.copyfile(path, some / path.name)
    quiet = "-noimage", "-noenrich", "-nobrowser", "-nobed", "-noautoopen"
    measured("learning", "ChromHMM", "LearnModel", "-p", 2, *quiet, some, out, 15, "hg19")
    measured("labelling", "ChromHMM", "MakeSegmentation", out / "model_15.txt", Path(data, "genomes"), out)
    show(evidence.of_genomes(data, {sample: out / f"{sample}_15_segments.bed" for sample in SAMPLES}))


def main(data, output, *names):
    for name in names or INPUTS:
        if name == "levels":
            run_levels(data)
        elif name == "peer":
            run_peer(data, output)
        else:
            run_auto(data, output, name)


if __name__ == "__main__":
    main(*sys.argv[1:])
