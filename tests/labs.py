"""Schedulers, workers and clients as real processes on loopback, which tests start and kill by id."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

import twoway_dist as tw

FIT = [
    "--clusters",
    "2",
    "--states",
    "3",
    "--starts",
    "1",
    "--max-iter",
    "25",
    "--tol",
    "0",
    "--no-accelerate",
]
SLOW = {"DASK_TWOWAY__TASK_SECONDS": "0.002"}  # many tasks to a pass, so that a fault lands inside one
DEPLOY = Path(__file__).parents[1] / "deploy"


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Lab:
    def __init__(self, folder):
        self.folder, self.started, self.file = folder, [], folder / "scheduler.json"

    def start(self, *arguments, env=None, **options):
        log = (self.folder / f"{len(self.started)}.log").open("w")
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(
            command, stdout=log, stderr=log, env=os.environ | (env or {}), cwd=self.folder, **options
        )
        process.log = Path(log.name)
        log.close()
        self.started.append(process)
        return process

    def scheduler(self, *flags, env=None):
        place = ["--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        process = self.start("dask", "scheduler", *place, "--scheduler-file", self.file, *flags, env=env)
        until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, env=None, flags=(), **options):
        place = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        return self.start(
            "dask", "worker", self.address, *place, "--no-nanny", "--nthreads", 1, *flags, env=env, **options
        )

    def fit(self, store, *flags, env=None, **options):
        return self.start(
            "twoway_dist", "fit", store, *FIT, "-o", "out", *flags, env=SLOW | (env or {}), **options
        )

    def until_fitting(self):
        until((self.folder / "out/.twoway/checkpoint.npz").exists)

    def check(self, process, expected):
        assert process.wait(240) == 0, process.log.read_text()
        xr.testing.assert_allclose(
            tw.load(self.folder / "out/model.zarr"), tw.load(expected / "model.zarr"), rtol=1e-7
        )
        assert (self.folder / "out/segments.bed").read_text() == (expected / "segments.bed").read_text()
