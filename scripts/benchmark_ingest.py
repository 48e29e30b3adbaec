"""Ingest beside deepTools, and its peak memory. `multiBigwigSummary` must be on the PATH for the first part.

usage: benchmark_ingest.py SCRATCH [deeptools | tracks | table]...
"""

import os
import sys
from pathlib import Path

import numpy as np
import pybigtools
from measuring import HUMAN, TWOWAY, measured, write_sizes


def records(seed):
    """A genome-wide signal in runs of 400 bases on average, with a tenth of them uncovered."""
    rng = np.random.default_rng(seed)
    for chrom, size in sorted(HUMAN.items()):
        edges = np.cumsum(rng.integers(50, 751, size // 390))
        edges = edges[edges <= size]
        kept = np.flatnonzero(rng.random(len(edges) - 1) > 0.1)
        values = rng.gamma(2, size=len(kept)).round(2).tolist()
        yield from zip(
            [chrom] * len(kept), edges[kept].tolist(), edges[kept + 1].tolist(), values, strict=True
        )


def bigwigs(scratch, count):
    """Two tracks, under as many names as are wanted."""
    paths = [scratch / f"track{n}.bw" for n in range(count)]
    for n, path in enumerate(paths):
        if not path.exists():
            os.link(paths[n % 2], path) if n > 1 else pybigtools.open(str(path), "w").write(HUMAN, records(n))
    return paths


def deeptools(scratch):
    """The peer is slow, so the two meet on chr1."""
    paths, out = bigwigs(scratch, 2), scratch / "out.zarr"
    ingest = *TWOWAY, "ingest", *paths, "--window", "1kb", "-o", out, "--force"
    measured("the genome on threads", *ingest)
    measured("the genome on two workers", *ingest, "--workers", 2)
    ours, _ = measured("chr1 on threads", *ingest, "--chroms", "chr1")
    flags = "-bs", 1000, "-r", "chr1", "-p", 2, "-o", scratch / "out.npz"
    theirs, _ = measured("chr1 by deepTools", "multiBigwigSummary", "bins", "-b", *paths, *flags)
    print(f"{theirs / ours:.1f} times faster")
    import twoway_dist as tw

    print(
        "sums of the means:",
        np.nansum(np.load(scratch / "out.npz")["matrix"], 0),
        tw.read(out).sum("window").values,
    )


def tracks(scratch):
    flags = (
        "--chrom-sizes",
        write_sizes(scratch / "sizes"),
        "--window",
        200,
        "-o",
        scratch / "out.zarr",
        "--force",
    )
    measured("28 tracks at 200 bp", *TWOWAY, "ingest", *bigwigs(scratch, 28), *flags)


def table(scratch):
    rows = [
        "\t".join(f"{x:.4f}" for x in row) for row in np.random.default_rng(0).gamma(2, size=(10_007, 28))
    ]
    with open(path := scratch / "table.tsv", "w") as file:
        print("chrom", "start", "end", *(f"track{n}" for n in range(28)), sep="\t", file=file)
        for chrom in list(HUMAN)[:20]:
            file.writelines(
                f"{chrom}\t{200 * n}\t{200 * n + 200}\t{rows[n % 10_007]}\n" for n in range(460_000)
            )
    measured(
        f"a table of {path.stat().st_size / 1e9:.2f} GB",
        *TWOWAY,
        "ingest",
        path,
        "-o",
        scratch / "out.zarr",
        "--force",
    )
    path.unlink()


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    for part in sys.argv[2:] or ("deeptools", "tracks", "table"):
        globals()[part](folder)
