"""ChromHMM's sample, whole process beside whole process, on two cores. It needs Debian's `chromhmm`.

usage: benchmark_chromhmm.py DATA_FOLDER
"""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import TWOWAY, measured

MODEL = ("--family", "bernoulli", "--method", "variational", "--clusters", "each", "--states", 10)


def bins(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    return np.repeat([row[3] for row in rows], [(int(row[2]) - int(row[1])) // 200 for row in rows])


with tempfile.TemporaryDirectory() as name:
    source, scratch = Path(sys.argv[1]) / "chromhmm", Path(name)
    shutil.copytree(source, scratch / "in", ignore=shutil.ignore_patterns("*.bed.gz", "*.sizes"))
    ours = [*TWOWAY, "fit", source, *MODEL, "-o", scratch / "ours", "--force"]
    runs = [measured("twoway", *ours) for _ in range(3)][1:]  # the first may compile
    quiet = "-noimage", "-noenrich", "-nobrowser", "-noautoopen"
    theirs, _ = measured(
        "ChromHMM", "ChromHMM", "LearnModel", "-p", 2, *quiet, scratch / "in", scratch / "theirs", 10, "hg18"
    )
    runs.append(measured("twoway", *ours))
    print(f"{theirs / statistics.median(seconds for seconds, _ in runs):.1f} times faster")
    print("ours:", next(line for line in runs[0][1].splitlines() if "bound" in line))
    print("theirs:", (scratch / "theirs/model_10.txt").read_text().split()[3])
    measured(
        "decode",
        *TWOWAY,
        "decode",
        source,
        "--model",
        scratch / "theirs/model_10.txt",
        "--export",
        "chromhmm",
        "-o",
        scratch / "decoded",
    )
    for path in (scratch / "theirs").glob("*_segments.bed"):
        print(path.name, f"{(bins(path) == bins(scratch / 'decoded' / path.name)).mean():.5%} of bins agree")
