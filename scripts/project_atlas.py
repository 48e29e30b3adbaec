"""Project a whole atlas job on many workers, from two runs on one. A run on two checks the model.

usage: project_atlas.py DATA_FOLDER SCRATCH

The job is that of benchmark_atlas.py, on 14 samples and on 28. Every graph that the client waits for is
recorded with its tasks. On n workers, a graph takes as long as the busiest of them, if each task goes to the
least busy. All other time counts as serial: the client's, the scheduler's and the start. For 127 samples,
the tasks of every stage but the search grow in number, and each stage's serial time follows the line
through its two measured values.
"""

import heapq
import inspect
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from benchmark_atlas import ALL, files_of
from distributed import Client, get_task_stream

from twoway_dist.engine import graphs
from twoway_dist.engine.cluster import running_on
from twoway_dist.options import Computing
from twoway_dist.pipeline.running import run_job

FEWER, MORE = 14, 28
MODEL = {"family": "bernoulli", "method": "variational", "clusters": "each", "states": 18}
FIXED = "start", "starts", "moves"


def recording(waits):
    """Make the functions that run graphs note when each begins."""

    def noting(function):
        def noted(*arguments, **options):
            waits.append(time.time())
            return function(*arguments, **options)

        return noted

    for name in "compute", "spread", "as_finished":
        plain = inspect.unwrap(getattr(graphs, name))
        setattr(graphs, name, noting(plain))
        getattr(graphs, name).__wrapped__ = plain


def recorded(files, out, workers):
    """For each stage: its seconds, and each of its graphs' tasks' seconds."""
    stamps = [(time.time(), "start")]
    waits = []
    recording(waits)
    with running_on(Computing(workers=workers)), get_task_stream(Client.current()) as stream:
        note = lambda stage, *_: stamps.append((time.time(), stage))  # noqa: E731
        with run_job([str(files)], str(out), MODEL, note, is_selecting=False):
            pass
        ended = time.time()
    began, names = zip(*stamps, strict=True)
    seconds = defaultdict(float)
    for name, lasted in zip(names, np.diff([*began, ended]), strict=True):
        seconds[name] += lasted
    tasks = defaultdict(lambda: defaultdict(list))
    for task in stream.data:
        for step in (step for step in task["startstops"] if step["action"] == "compute"):
            stage = names[np.searchsorted(began, step["start"]) - 1]
            tasks[stage][np.searchsorted(waits, step["start"])].append(step["stop"] - step["start"])
    return {name: (seconds[name], list(tasks[name].values())) for name in seconds}


def busiest(tasks, workers):
    loads = [0.0] * workers
    for seconds in tasks:
        heapq.heapreplace(loads, loads[0] + seconds)
    return max(loads)


def serial(seconds, waits):
    return seconds - sum(map(sum, waits))


def projected(fewer, more, samples, workers):
    total = 0
    for name, (seconds, waits) in more.items():
        a_sample = max(serial(seconds, waits) - serial(*fewer[name]), 0) / (MORE - FEWER)
        total += serial(seconds, waits) + a_sample * (samples - MORE)
        growth = 1 if name in FIXED else samples / MORE
        total += sum(busiest(np.resize(tasks, round(growth * len(tasks))), workers) for tasks in waits)
    return total


def main(data, scratch):
    def run(samples, workers):
        shutil.rmtree(scratch / "projected", ignore_errors=True)
        return recorded(files_of(data, scratch, samples), scratch / "projected", workers)

    runs = run(FEWER, 1), run(MORE, 1)
    for name, (seconds, waits) in runs[1].items():
        print(f"{name}: {seconds:.1f} s, of which {serial(seconds, waits):.1f} s are serial")
    alone = projected(*runs, ALL, 1)
    for workers in 2, 8, 30, 100, 1000:
        many = projected(*runs, ALL, workers)
        print(f"{ALL} samples on {workers} workers: {many:.0f} s, {alone / many:.1f} times one", flush=True)
    measured = sum(seconds for seconds, _ in run(MORE, 2).values())
    print(f"{MORE} samples on two: {projected(*runs, MORE, 2):.0f} s predicted, {measured:.0f} s measured")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
