"""An atlas made by make_atlas.py, from ChromHMM's files to the report, beside one iteration of ChromHMM.

usage: benchmark_atlas.py DATA_FOLDER SCRATCH [genomes] [atlas] [workers] [adding]

Each is a whole process, with 18 states. ChromHMM is timed on the two real genomes, and scaled by samples.
SCRATCH keeps the files and the results, and needs 30 GB. `workers` and `adding` follow `atlas`.
"""

import filecmp
import functools
import re
import subprocess
import sys
import time
from pathlib import Path

import make_atlas
import numpy as np
import psutil
from measuring import TWOWAY, measured

import twoway_dist as tw

MODEL = "--family", "bernoulli", "--method", "variational", "--clusters", "each", "--states", 18
FEW, ALL = 12, 127


@functools.cache
def iteration_a_sample(data, scratch):
    flags = "-p", 2, "-r", 4, "-d", -1, "-noimage", "-noenrich", "-nobrowser", "-nobed", "-noautoopen"
    _, said = measured(
        "ChromHMM", "ChromHMM", "LearnModel", *flags, data / "genomes", scratch / "peer", 18, "hg19"
    )
    stamps = [float(x) for x in re.findall(r"^\s+\d+\s+-\S+\s+\S+\s+(\S+)$", said, re.MULTILINE)]
    print(f"a ChromHMM iteration on two genomes: {np.median(np.diff(stamps)):.1f} s")
    return np.median(np.diff(stamps)) / 2


def size_of(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def files_of(data, scratch, samples):
    if not (folder := scratch / f"files{samples}").exists():
        make_atlas.main(data, folder, samples)
    return folder


def fitted(data, scratch, files, samples):
    theirs = samples * iteration_a_sample(data, scratch)
    out = scratch / f"out{samples}"
    seconds, said = measured(f"{samples} samples", *TWOWAY, "fit", files, *MODEL, "-o", out, "--force")
    (scratch / f"out{samples}.log").write_text(said)
    model = tw.load(out / "model.zarr")
    windows = tw.load(out / "labels.zarr").sizes["window"]
    print(
        f"  {seconds / theirs:.2f} iterations of {theirs:,.0f} s; bound {float(model.loglik):,.0f} after "
        f"{model.passes} passes; {size_of(out) / 1e9:.2f} GB, and the labels "
        f"{size_of(out / 'labels.zarr') / windows:.2f} bytes for each of {windows:,} windows"
    )


def genomes(data, scratch):
    fitted(data, scratch, data / "genomes", 2)


def atlas(data, scratch):
    for samples in FEW, ALL:
        fitted(data, scratch, files_of(data, scratch, samples), samples)


def workers(data, scratch):
    """The atlas on two workers, of which one is killed in the fit and one in the labelling."""
    out = scratch / "workers"
    command = [*TWOWAY, "fit", files_of(data, scratch, ALL), *MODEL, "--workers", 2, "-o", out, "--force"]
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as job:
        for stage, pause in ("fitting", 0), ("labelling", 8):
            next(line for line in job.stderr if stage in line)
            time.sleep(pause)
            max(psutil.Process(job.pid).children(), key=lambda child: child.memory_info().rss).kill()
        (scratch / "workers.log").write_text(job.stderr.read())
    beds = [path.name for path in out.glob("*.segments.bed")]
    same = filecmp.cmpfiles(out, scratch / f"out{ALL}", beds, shallow=False)[0]
    print(f"two workers: {time.perf_counter() - began:.1f} s, with the status {job.returncode}")
    print(f"  {len(same)} of {ALL} BEDs are the same as on threads")


def adding(data, scratch):
    """One real genome joins each atlas, and is then labelled alone."""
    files = sorted(data.glob("genomes/GM12878_*"))
    for samples in FEW, ALL:
        measured(f"one more for {samples}", *TWOWAY, "add", scratch / f"out{samples}", *files)
    measured(
        "alone",
        *TWOWAY,
        "decode",
        *files,
        "--model",
        scratch / f"out{FEW}",
        "-o",
        scratch / "alone",
        "--force",
    )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[3:] or ("genomes", "atlas", "workers", "adding"):
        globals()[name](*map(Path, sys.argv[1:3]))
