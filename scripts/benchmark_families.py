"""Richer cells on real data. Run it on an otherwise idle machine.

usage: benchmark_families.py DATA_FOLDER [signal | passes | cells | quiet]...
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1")

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM
from measuring import pass_seconds, release_source
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw

FLOOR, BINS, STATES = 1e-3, 70_000, 10
SIGNAL = "signal/roadmap_pilot_200bp.tsv.gz"


class Floored(GaussianHMM):
    """hmmlearn's own `min_covar` holds only for the start."""

    def _do_mstep(self, stats):
        super()._do_mstep(stats)
        self._covars_ = np.maximum(self._covars_, FLOOR)


def timed(function, *arguments, **options):
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def signal(folder):
    """Both stop at hmmlearn's default gain of 0.01, which is about our default too."""
    data = tw.read(folder / SIGNAL)
    train, test = data[:, -BINS:], data[:, :BINS]
    tw.fit(train[:, :500], 2, 2, "variational", variances="both", starts=2)
    for seed in range(3):
        hmm = Floored(STATES, "diag", n_iter=1000, random_state=seed, implementation="scaling")
        _, theirs = timed(hmm.fit, np.ascontiguousarray(train.values.T))
        score = hmm.score(np.ascontiguousarray(test.values.T)) / test.size
        print(f"seed {seed}: hmmlearn {score:+.4f} a cell, {theirs:.1f} s, {hmm.monitor_.iter} iterations")
        for title, effort in ("default", {}), ("one start", {"starts": 1}):
            more = {"variances": "both", "variance_floor": FLOOR, "seed": seed, **effort}
            fit, ours = timed(tw.fit, train, "each", STATES, "variational", **more)
            print(
                f"  {title} {tw.loglik(test, fit) / test.size:+.4f}, {ours:.2f} s, {theirs / ours:.1f} "
                "times faster",
                flush=True,
            )
    each = fit.free_parameters
    models = [("each", STATES, "shared", None), ("each", STATES, "both", None)]
    for clusters in 5, 10, 15:
        states = max(v for v in range(2, 40) if clusters - 1 + v * (v - 1) + 2 * clusters * v <= each)
        models.append((clusters, states, "both", FLOOR))
    for clusters, states, variances, floor in models:
        fit = tw.fit(train, clusters, states, "variational", variances=variances, variance_floor=floor)
        score = tw.loglik(test, fit) / test.size
        print(
            f"({clusters}, {states}), {variances}, floor {floor}: {score:+.4f}, {fit.free_parameters} "
            "parameters"
        )


def passes(folder):
    data = tw.read(folder / SIGNAL)
    with tempfile.TemporaryDirectory() as scratch:
        np.save(cells := f"{scratch}/cells.npy", np.tile(data.values, 2))
        sources = {"release": release_source(scratch), "now": None}
        for clusters, method in ("each", "variational"), (5, "variational"), (5, "row-column"):
            for variances in "shared", "both":
                fit = tw.fit(data[:, :20_000], clusters, STATES, "variational", variances=variances, starts=1)
                tw.save(fit, f"{scratch}/{variances}.zarr", overwrite=True)
            seconds = {run: [] for run in (("release", "shared"), ("now", "shared"), ("now", "both"))}
            for (source, variances), own in list(seconds.items()) * 2:
                model = f"{scratch}/{variances}.zarr"
                own.append(pass_seconds(cells, model, method, 1, source=sources[source]))
            before, shared, both = (1e9 * min(own) / (2 * data.size) for own in seconds.values())
            print(
                f"{method}, ({clusters}, {STATES}), ns a cell: release {before:.1f}, shared {shared:.1f}, "
                f"both {both:.1f} ({both / shared:.2f} times)",
                flush=True,
            )


def cells(folder):
    data = tw.read(folder / "cells/ov2295_counts.tsv.gz")
    lines = pd.read_csv(folder / "cells/ov2295_lines.tsv", sep="\t", index_col=0).label[data.feature.values]
    kinds = {}, {"family": "negative-binomial", "offset": "depth"}
    for seed, kind in ((seed, kind) for seed in (0, 1, 2) for kind in kinds):
        tw.fit(data[:30], 2, 2, "variational", starts=2, moves=2, **kind)
        fit, seconds = timed(tw.fit, data, 3, 10, "variational", seed=seed, **kind)
        index = adjusted_rand_score(lines, tw.decode(data, fit).feature_cluster)
        print(f"seed {seed}, {fit.family}: {seconds:.1f} s, adjusted Rand index {index:.3f}", flush=True)


def quiet(folder):
    """The warnings of sensible fits, and of decoding other data with them."""
    signal, encode = tw.read(folder / SIGNAL), tw.read(folder / "encode/Gm12878_35Vars.tsv")
    marks, counts = tw.read(folder / "chromhmm"), {"family": "negative-binomial", "offset": "depth"}
    single, mutations = tw.read(folder / "cells/ov2295_counts.tsv.gz"), tw.read(next(folder.glob("counts/*")))
    reads = tw.read(sorted(folder.glob("reads/H3*.bam")), window=200)
    binary, one = {"family": "bernoulli"}, marks["sample"] == "K562"
    cases = {
        "signal": (signal[:, BINS:], signal[:, :BINS], 5, 10, {}),
        "signal, both": (signal[:, BINS:], signal[:, :BINS], "each", 10, {"variances": "both"}),
        "signal, t": (signal[:, -9000:], signal[:, :9000], 5, 5, {"family": "student-t"}),
        "encode": (tw.normal_scores(encode), encode[:, encode.chrom == "chr19"], 3, 4, {}),
        "encode, 116": (tw.normal_scores(tw.read(folder / "encode/Gm12878_115Vars.tsv")), None, 6, 10, {}),
        "chromhmm": (marks, None, "each", 10, binary),
        "chromhmm, one cell type": (marks[:, one], marks[:, ~one], "each", 10, binary),
        "chromhmm, Roadmap's model": (None, marks, None, None, {}),
        "cells": (single, single[::2], 3, 10, counts),
        "counts": (mutations, mutations[:, mutations.chrom == mutations.chrom[0]], 3, 6, counts),
        "reads": (tw.transform(reads, "poisson-test"), reads, "each", 4, binary),
        "matched": (tw.normal_scores(tw.read(folder / "matched/summary_1mb.tab")), None, 2, 3, {}),
        "ecpe": (tw.read(folder / "panels/ecpe.csv"), None, 3, 3, binary),
        "growth": (tw.normal_scores(tw.read(folder / "panels/worldbank_gdp_growth.csv")), None, 3, 4, {}),
    }
    for title, (data, other, clusters, states, more) in cases.items():
        if data is None:
            fit = tw.load(folder / "atlas/model_18_core_K27ac.txt").assign_attrs(warnings=[])
        else:
            fit = tw.fit(data, clusters, states, "variational", starts=2, moves=4, **more)
        notes = fit.warnings + tw.decode(data if other is None else other, fit).attrs.get("warnings", [])
        print(title, *(note[:200] for note in notes), sep="\n    ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    parts = {part.__name__: part for part in (signal, passes, cells, quiet)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
