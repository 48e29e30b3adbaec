"""Clones from `auto`, with no statistical flag: on real cells, on simulated ones, and at scale.

usage: benchmark_clones.py DATA_FOLDER OUTPUT [real] [simulated] [scale] [passes]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from benchmark_auto import pass_seconds
from measuring import HUMAN, TWOWAY, measured
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, homogeneity_score

import twoway_dist as tw

COUNTS = "cells/ov2295_counts.tsv.gz"


def consensus(folder, data):
    """Each line's median HMMcopy state over its cells in the h5ad, and then over each window of the data."""
    states = tw.read(folder / "cells/OV2295_HMMCopy_reduced.h5ad", layer="state").compute()
    width = int(data.end[0] - data.start[0])

    def places(x):
        return [pd.Series(x.chrom.values).str.removeprefix("chr").values, x.start.values // width]

    by_line = states.to_pandas().groupby(lambda name: name.split("-")[0]).median()
    return by_line.T.groupby(places(states)).median().reindex(pd.MultiIndex.from_arrays(places(data))).round()


def real(folder, output):
    measured("file to report", *TWOWAY, "auto", folder / COUNTS, "-o", output / "cells", "--force")
    data = tw.read(folder / COUNTS).compute().astype(float)
    lines = pd.read_table(folder / "cells/ov2295_lines.tsv", index_col=0).label[data.feature.values].values
    counts = data.values
    is_mappable = np.median(counts, 0) > np.median(np.median(counts, 0)) / 5
    logs = np.log(counts[:, is_mappable] / counts[:, is_mappable].mean(1, keepdims=True) + 0.01)
    peers = consensus(folder, data)
    for seed in range(3):
        labels = tw.decode(data, tw.auto(data, seed=seed))
        clones = labels.feature_cluster.values
        copies = labels.copy_number.values[:, is_mappable]
        chroms = data.chrom.values[is_mappable]
        breakpoints = ((np.abs(np.diff(copies)) > 0) & (chroms[1:] == chroms[:-1])).sum(1)
        print(
            f"seed {seed}: {len(set(clones))} clones, homogeneity {homogeneity_score(lines, clones):.3f}, "
            f"{breakpoints.min()} to {breakpoints.max()} breakpoints, {int(labels.is_misfit.sum())} misfits"
        )
        for line in np.unique(lines):
            own = clones[lines == line]
            halves = KMeans(2, n_init=10, random_state=0).fit_predict(logs[lines == line])
            joined = pd.Series(halves).groupby(own).transform("mean") > 0.5
            print(
                f"    {line}: {sorted(np.unique_counts(own).counts.tolist(), reverse=True)}; against 2-means "
                f"{adjusted_rand_score(halves, own):.3f}, or {adjusted_rand_score(halves, joined):.3f} with "
                "each clone on its majority's side; HMMcopy's copy number on "
                f"{(copies[own - 1] == peers[line].values[is_mappable]).mean():.1%}"
            )
        is_hidden = np.random.default_rng(seed).random(counts.shape) < 0.1
        rest = data.where(~is_hidden)
        predicted = tw.predict(rest, tw.auto(rest, seed=seed)).values
        errors = np.abs(np.log2((counts + 0.5) / (predicted + 0.5)))
        print(f"    hidden values: {np.median(errors[is_hidden & is_mappable]):.4f}", flush=True)


def tumour(cells, width, reads, shares, seed):
    """Human cells, in a main clone and others that each have one gain of 20 Mb more. Also each one's clone.

    The noise is about that of the real cells: depths, windows' levels, a bias of which each cell has more or
    less, and 5% more for each 5 Mb than Poisson's.
    """
    rng = np.random.default_rng(seed)
    starts = [np.arange(0, size - width, width) for size in HUMAN.values()]
    chroms = np.repeat(list(HUMAN), list(map(len, starts)))
    starts = np.concatenate(starts)
    copies = np.tile(np.select([chroms == "chr8", chroms == "chr17"], [3.0, 1.0], 2.0), (1 + len(shares), 1))
    for row, chrom in zip(copies[1:], rng.permutation(7) + 1, strict=False):
        row[(chroms == f"chr{chrom}") & (starts >= 60e6) & (starts < 80e6)] += 1
    sizes = np.round(np.array(shares) * cells).astype(int)
    clones = np.repeat(np.arange(len(copies)), [cells - sizes.sum(), *sizes])
    levels = rng.normal(0, 0.1, len(starts))
    bias = 0.7 * (np.convolve(rng.normal(size=len(starts)), np.ones(5) / 5**0.5, "same") + 10 * levels)
    shape = 400 * width / 5e6
    counts = np.empty((cells, len(starts)), np.int32)
    for n, clone in enumerate(clones):
        means = copies[clone] * np.exp(levels + rng.normal(0.1, 0.04) * bias)
        means *= reads * rng.lognormal(0, 0.4) / means.sum()
        counts[n] = rng.poisson(means * rng.gamma(shape, 1 / shape, len(means)))
    coords = {"chrom": ("window", chroms), "start": ("window", starts), "end": ("window", starts + width)}
    names = [f"cell{n}" for n in range(cells)]
    return xr.DataArray(counts, coords | {"feature": names}, ("feature", "window")), clones


def simulated(folder, output):
    for width, reads in (5_000_000, 10**6), (500_000, 10**6), (500_000, 2 * 10**5):
        for shares in [0.02], []:
            right = 0
            for seed in range(10):
                data, clones = tumour(500, width, reads, shares, seed)
                found = tw.auto(data).membership.values.argmax(1)
                right += len(set(found)) == 1 + len(shares) and adjusted_rand_score(clones, found) >= 0.9
            print(f"500 cells, {width:,} bp, {reads:,} reads, sub-clones {shares}: {right} of 10", flush=True)


def scale(folder, output):
    for cells in 1000, 10_000:
        data, clones = tumour(cells, 500_000, 10**6, [0.3, 0.2, 0.1, 0.02], 0)
        tw.save(data, output / "tumour.zarr", overwrite=True)
        command = *TWOWAY, "auto", output / "tumour.zarr", "-o", output / "tumour", "--force"
        measured(data.shape, *command)
        found = pd.read_table(output / "tumour/clusters.tsv").cluster
        print(f"    {found.nunique()} clones, adjusted Rand index {adjusted_rand_score(clones, found):.3f}")


def passes(folder, output):
    """Of the shared path on the real cells, each beside the plain model of its family."""
    data = tw.read(folder / COUNTS).compute()
    data = xr.concat([data.assign_coords(sample=("window", [n] * data.shape[1])) for n in "abcd"], "window")
    by_window = np.log(data.mean("feature") / data.mean() + 0.01)
    kinds = {"plain": {}, "window offset": {"offset": by_window}, "by cluster": {"variances": "cluster"}}
    for family in "poisson", "negative-binomial":
        seconds = {}
        for name, kind in list(kinds.items())[: 2 + (family != "poisson")]:
            model = tw.fit(data, 3, 10, "variational", family, starts=1, max_iter=20, **kind)
            seconds[name] = min(pass_seconds(data, model, offset=kind.get("offset")) for _ in range(3))
        print(
            family, *(f"{name} {1e3 * x:.1f} ms ({x / seconds['plain']:.2f});" for name, x in seconds.items())
        )


def main(folder, output, *names):
    warnings.simplefilter("ignore", tw.TwowayWarning)
    Path(output).mkdir(exist_ok=True)
    for run in real, simulated, scale, passes:
        if run.__name__ in names or not names:
            run(Path(folder), Path(output))


if __name__ == "__main__":
    main(*sys.argv[1:])
