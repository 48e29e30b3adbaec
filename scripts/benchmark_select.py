"""Model selection: the paper's grid on one chromosome, recovery of a known truth, and a batch of panels.

usage: benchmark_select.py DATA_FOLDER [grid[=SPLITS] | recovery | batch | agreement]...
"""

import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import measured, release_source
from threadpoolctl import threadpool_limits

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.pipeline.agreement import agreement_table

_GRID = """import sys, time, warnings, twoway_dist as tw
warnings.simplefilter("ignore")
data = tw.normal_scores(tw.read(sys.argv[1], chroms="chr1"))
tw.select(data, [2], [2, 5], splits=1)  # loads the kernels
began = time.perf_counter()
found = tw.select(data, splits=int(sys.argv[2]))
print(f"{found.split_score.size:,} fits in {time.perf_counter() - began:.1f} s", found.best, found.chosen)"""


def grid(folder, splits=100):
    table = (folder / "encode/Gm12878_35Vars.tsv").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        for title, source in ("release", release_source(scratch)), ("now", None):
            print(
                "   ", measured(title, sys.executable, "-c", _GRID, table, splits, source=source)[1].strip()
            )


def agreement(_):
    rng = np.random.default_rng(0)
    for panels, windows in (100, 2807), (5000, 2807), (500, 100_000):
        states, began = list(rng.integers(0, 11, (panels, windows), np.uint8)), time.perf_counter()
        agreement_table(list(map(str, range(panels))), states, [""] * panels)
        print(f"{panels:,} panels of {windows:,} windows: {time.perf_counter() - began:.1f} s", flush=True)


def recovery(_):
    for windows, method in product((224, 1000), ("row-column", "variational")):
        hits = []
        for seed in range(20):
            truth = tw.simulate(separated_model(3, 4), 28, windows, seed)
            found = tw.select(truth.value, range(1, 6), range(2, 7), splits=3, method=method)
            best, chosen = found.best == [3, 4], found.chosen == [3, 4]
            rare = np.bincount(truth.window_state, minlength=5)[1:].min() < 0.05 * windows
            hits.append([best, chosen, best or chosen, rare, rare and not chosen])
        print(windows, method, "of 20: best, chosen, either, a state under 5%, such and not chosen")
        print(np.sum(hits, 0), flush=True)


def batch(folder):
    source = (folder / "encode/Gm12878_115Vars.tsv").resolve()
    data, rng = tw.read(source), np.random.default_rng(0)
    panels = [rng.choice(data.feature.values, 24, replace=False).tolist() for _ in range(100)]
    plan = f'[defaults]\ninput = "{source}"\ntransform = "normal-scores"\n'
    plan += 'method = "variational"\nclusters = 3\nstates = 4\n'
    plan += "".join(f"[panels.p{n}]\nfeatures = {names}\n" for n, names in enumerate(panels))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "plan.toml").write_text(plan)
        seconds = []
        for workers in "1", "2":
            began = time.perf_counter()
            command = [
                sys.executable,
                "-m",
                "twoway_dist",
                "batch",
                "plan.toml",
                "-o",
                workers,
                "--workers",
                workers,
            ]
            subprocess.run(command, cwd=scratch, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        print(
            f"one worker {seconds[0]:.0f} s, two {seconds[1]:.0f} s: {seconds[0] / seconds[1]:.2f} times",
            flush=True,
        )
        for n, names in enumerate(panels):
            alone = tw.fit(tw.normal_scores(data.sel(feature=names)), 3, 4, "variational")
            xr.testing.assert_allclose(tw.load(f"{scratch}/2/p{n}/model.zarr"), alone, rtol=1e-9)
        print("every panel equals its fit alone")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    parts = {part.__name__: part for part in (grid, recovery, batch, agreement)}
    with threadpool_limits(1):
        for name, *more in (argument.split("=") for argument in sys.argv[2:] or parts):
            parts[name](Path(sys.argv[1]), *more)
