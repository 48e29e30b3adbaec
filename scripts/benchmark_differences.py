"""Differences and reproducibility, on real counts and real replicates.

usage: benchmark_differences.py DATA_FOLDER OUTPUT [nothing] [planted] [people] [domains] [repeats] [genomes]

`people` needs PyDESeq2. Every model has 6 states, and is fitted to all the samples that are compared.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import TWOWAY, measured

import twoway_dist as tw

STATES = 6
DRAWS = 50
WELL_COVERED = 50, 100  # reads of a region in each sample, on average, before it is changed


def as_samples(like, counts):
    """Samples s0, s1... on the windows of `like`, from counts (sample, feature, window)."""
    samples = np.array([f"s{n}" for n in range(len(counts))], object).repeat(like.shape[1])
    data = xr.concat([like.copy(data=np.asarray(y, float)) for y in counts], "window")
    return data.assign_coords(sample=("window", samples))


def halves_of(count):
    return {"A": [f"s{n}" for n in range(count // 2)], "B": [f"s{n}" for n in range(count // 2, count)]}


def fitted(data, kind="counts"):
    if kind == "marks":
        return tw.fit(
            tw.transform(data, "poisson-test"), "each", STATES, "variational", "bernoulli", starts=2
        )
    return tw.fit(
        data, "each", STATES, "variational", "negative-binomial", offset="depth", starts=2, tol=1e-5
    )


def real_counts(folder):
    """The three marks in windows of 200 bases, and the five libraries' peaks."""
    reads = tw.read(sorted(folder.glob("reads/H3*.bam")), window=200).compute()
    peaks = tw.read(next(folder.glob("replicates/*")), features="*.read_cnt").compute()
    return reads, peaks


def split(counts, shares, rng):
    return np.moveaxis(rng.multinomial(np.asarray(counts, int), np.divide(shares, sum(shares))), -1, 0)


def covering(like, regions):
    """Each window's region, or -1."""
    found = np.full(like.shape[1], -1)
    for chrom, part in regions.sort_values("start").groupby("chrom"):
        at = np.flatnonzero(like.chrom.values == chrom)
        before = part.start.values.searchsorted(like.start.values[at], "right") - 1
        is_inside = (before >= 0) & (like.start.values[at] < part.end.values[before])
        found[at[is_inside]] = part.index[before[is_inside]]
    return found


def nothing(folder, output):
    reads, peaks = real_counts(folder)
    for name, library, kind in (
        ("reads", reads, "marks"),
        ("reads", reads, "counts"),
        ("peaks", peaks[1:2], "counts"),
    ):
        for shares in [1, 1], [3, 1], [4, 3, 2, 1]:
            rng = np.random.default_rng(0)
            called = []
            model = None
            for _ in range(10):
                data = as_samples(library, split(library, shares, rng))
                model = model or fitted(data, kind)
                called.append(
                    (covering(library, tw.differences(data, model, halves_of(len(shares)))) >= 0).mean()
                )
            print(f"{name} as {kind}, split {shares}: at most {max(called):.5%} of the windows", flush=True)


def planted_in(counts, length, rng, share=0.03):
    """A share of the regions of so many windows lose three quarters of one feature's reads, in one group."""
    samples, _, windows = counts.shape
    counts = counts.copy()
    truth = np.full(windows, -1)
    reads = []
    firsts = np.arange(0, windows - length, 2 * length)
    firsts = firsts[np.add.reduceat(counts.sum((0, 1)), firsts) > 0]
    for n, first in enumerate(rng.choice(firsts, int(2 * share * len(firsts)), replace=False)):
        group = slice(samples // 2) if rng.random() < 0.5 else slice(samples // 2, None)
        span = slice(first, first + length)
        feature = counts[:, :, span].sum((0, 2)).argmax()
        reads.append(counts[:, feature, span].sum() / samples)
        counts[group, feature, span] = rng.binomial(counts[group, feature, span], 0.25)
        truth[span] = n
    return counts, truth, [np.flatnonzero(np.array(reads) >= least) for least in WELL_COVERED]


def judged(name, like, draw):
    model = None
    rates = []
    for seed in range(DRAWS):
        counts, truth, covered = draw(np.random.default_rng(seed))
        data = as_samples(like, counts)
        model = model or fitted(data)
        regions = tw.differences(data, model, halves_of(len(counts)))
        found = covering(like, regions)
        true_regions = np.unique(found[(truth >= 0) & (found >= 0)])
        false_windows = np.count_nonzero((found >= 0) & (truth < 0)) / max(np.count_nonzero(found >= 0), 1)
        power = [np.isin(some, truth[found >= 0]).mean() if len(some) else np.nan for some in covered]
        rates.append([(len(regions) - len(true_regions)) / max(len(regions), 1), false_windows, *power])
    print(
        name,
        "false regions {:.3f}, false windows {:.3f}, found {:.3f} and {:.3f}".format(*np.nanmean(rates, 0)),
        flush=True,
    )


def planted(folder, output):
    reads, peaks = real_counts(folder)
    people = peaks.values[1:, None].astype(int)

    def shuffled(rng):
        """Each group has one replicate of each of two libraries, whose real differences are the noise."""
        return np.concatenate([split(people[n], [1, 1], rng) for n in (0, 1)])[[0, 2, 1, 3]]

    def noisy(rng):
        """The reads, with a fifth of noise that ten windows share."""
        parts = split(reads, [1, 1, 1, 1], rng)
        kept = rng.beta(6, 2, (*parts.shape[:2], parts.shape[2] // 10 + 1)).repeat(10, -1)
        return rng.binomial(parts, kept[..., : parts.shape[2]])

    judged("peaks, 1 and 1:", peaks[1:2], lambda rng: planted_in(split(people[0], [1, 1], rng), 1, rng))
    judged("peaks, 2 and 2:", peaks[1:2], lambda rng: planted_in(shuffled(rng), 1, rng))
    judged("reads, 1 and 1:", reads, lambda rng: planted_in(split(reads, [1, 1], rng), 25, rng))
    judged("reads, 2 and 2:", reads, lambda rng: planted_in(noisy(rng), 25, rng))


def by_deseq(counts):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    design = pd.DataFrame({"group": list("AABB")})
    model = DeseqDataSet(
        counts=pd.DataFrame(counts.astype(int)), metadata=design, design="~group", quiet=True
    )
    model.deseq2()
    tests = DeseqStats(model, contrast=["group", "B", "A"], quiet=True)
    tests.summary()
    return tests.results_df


def people(folder, output):
    peaks = real_counts(folder)[1]
    data = as_samples(peaks[1:2], peaks.values[1:, None])
    regions = tw.differences(data, fitted(data), halves_of(4))
    ours = covering(peaks, regions) >= 0
    if not (path := output / "deseq.tsv").exists():
        by_deseq(peaks.values[1:]).to_csv(path, sep="\t")
    peer = pd.read_table(path)
    theirs = (peer.padj < 0.05).values
    large = theirs & (peer.log2FoldChange.abs() > 2).values
    print(
        f"{len(regions):,} regions of {ours.sum():,} windows, and PyDESeq2 has {theirs.sum():,}. "
        f"Of ours it has {theirs[ours].mean():.1%}; "
        f"of its {large.sum():,} over fourfold we have {ours[large].mean():.1%}"
    )


def domains(folder, output):
    """100 domains of 10 to 40 kb double, from 2 reads a window, with 20% of noise between replicates."""
    rng = np.random.default_rng(0)
    windows = 200_000
    means = np.full((4, 1, windows), 2.0)
    for first in range(500, windows, 2000):
        means[2:, :, first : first + rng.integers(50, 200)] = 4
    counts = rng.poisson(means * rng.gamma(25, 1 / 25, (4, 1, windows // 5)).repeat(5, -1))
    truth = means[2, 0] > 2
    for name, step in ("the chain", 200), ("each window alone, kept apart by gaps", 300):
        starts = np.arange(windows) * step
        coords = {"chrom": ["chr1"] * windows, "start": starts, "end": starts + 200}
        like = xr.DataArray(means[0], {k: ("window", x) for k, x in coords.items()}, ("feature", "window"))
        data = as_samples(like, counts)
        found = covering(like, tw.differences(data, fitted(data), halves_of(4))) >= 0
        print(
            f"{name}: {found[truth].mean():.1%} of changed windows, and {found[~truth].mean():.2%} of others"
        )


def show_calibration(name, stated, is_back):
    table = pd.DataFrame({"tenth": np.minimum(stated * 10, 9).astype(int), "gap": stated - is_back})
    gaps = table.groupby("tenth").gap.agg(["mean", "size"]).query("size >= 200")["mean"]
    print(
        f"{name}: worst {gaps.abs().max():.3f};",
        *(f"{n / 10}: {x:+.3f}" for n, x in gaps.items()),
        flush=True,
    )


def repeats(folder, output):
    """Stated less seen, in each tenth that has 200 windows."""
    reads, peaks = real_counts(folder)
    rng = np.random.default_rng(0)
    cases = [
        ("peaks, GM12891's replicates on GM12892's", peaks[1:2], peaks.values[1:, None], "counts"),
        ("peaks, GM12892's replicates on GM12891's", peaks[1:2], peaks.values[:0:-1, None], "counts"),
        ("peaks in thirds", peaks[1:2], split(peaks[1:2], [1, 1, 1], rng), "counts"),
        ("reads in thirds", reads, split(reads, [1, 1, 1], rng), "marks"),
        ("peaks in halves", peaks[1:2], split(peaks[1:2], [1, 1], rng), "counts"),
        ("reads in halves", reads, split(reads, [1, 1], rng), "marks"),
        ("one of GM12891's replicates on the other", peaks[1:2], peaks.values[1:3, None], "counts"),
    ]
    for name, like, counts, kind in cases:
        used = as_samples(like, counts[:-1])
        model = fitted(used, kind)
        found = tw.reproducibility(used, model, groups={"A": ["s0", "s1"]} if len(counts) > 2 else None)
        last = slice(-like.shape[1], None)
        is_back = (
            tw.decode(used, model).window_state.values[last]
            == tw.decode(as_samples(like, counts), model).window_state.values[last]
        )
        show_calibration(f"{name}, from {found.source}", found.window_reproducibility.values[last], is_back)


def genomes(folder, output):
    fit = output / "genomes"
    if not fit.exists():
        sizes = "--clusters", "each", "--states", 18, "--method", "variational", "--family", "bernoulli"
        measured("fit", *TWOWAY, "fit", folder / "genomes", *sizes, "-o", fit)
    genes = "--genes", folder / "genes/gencode_10_genes.gtf.gz"
    measured("genes", *TWOWAY, "report", fit, *genes, "--expression", folder / "genes/expression.tsv")
    measured("differences", *TWOWAY, "differences", fit, "-o", fit)


def main(folder, output, *names):
    warnings.simplefilter("ignore", tw.TwowayWarning)
    Path(output).mkdir(exist_ok=True)
    for run in nothing, planted, people, domains, repeats, genomes:
        if run.__name__ in names or not names:
            run(Path(folder), Path(output))


if __name__ == "__main__":
    main(*sys.argv[1:])
