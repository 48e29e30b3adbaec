"""`twoway auto` on the public data, beside the fit that it prints. The results stay in OUTPUT, to be read.

usage: benchmark_auto.py DATA_FOLDER OUTPUT [NAME...]
"""

import shlex
import sys
from pathlib import Path

import pandas as pd
from measuring import TWOWAY, measured
from sklearn.metrics import homogeneity_score

import twoway_dist as tw

INPUTS = {
    "cells": "cells/ov2295_counts.tsv.gz",
    "factors": "factors/peaks factors/hg19.sizes",
    "chromhmm": "chromhmm",
    "reads": "reads/H3*.bam",
    "signal": "signal/*",
    "encode": "encode/Gm12878_35Vars.tsv",
    "counts": "counts/*",
    "growth": "panels/worldbank*",
    "ecpe": "panels/ecpe.csv",
}


def main(data, output, *names):
    for name in names or INPUTS:
        files, out = (
            [x for own in INPUTS[name].split() for x in sorted(Path(data).glob(own))],
            Path(output, name),
        )
        seconds, _ = measured(f"{name}: auto", *TWOWAY, "auto", *files, "-o", out, "--force")
        model, clusters = (
            tw.load(out / "model.zarr"),
            tw.load(out / "labels.zarr").feature_cluster.to_series(),
        )
        size = (out / "report.html").stat().st_size / 1e6
        print(
            "   ",
            *(line.split(":")[0] + ";" for line in model.choices),
            f"report {size:.1f} MB",
            model.warnings,
        )
        if name == "cells":
            lines = pd.read_csv(Path(data, "cells/ov2295_lines.tsv"), sep="\t", index_col=0).label
            print(f"    homogeneity {homogeneity_score(lines[clusters.index], clusters):.3f}")
        if name == "factors":
            print("    the clusters of CTCF:", clusters.filter(like="CTCF").tolist())
            alone, _ = measured("    its fit", *TWOWAY, *shlex.split(model.command)[1:], "--force")
            gap = float(model.loglik - tw.load(f"{out}-again/model.zarr").loglik)
            print(f"    {seconds / alone:.1f} times; the bounds are {gap} apart")


if __name__ == "__main__":
    main(*sys.argv[1:])
