"""Project an iteration's speed-up on many workers, from measured tasks and a measured scheduler.

usage: project_workers.py STORE.zarr MODEL.zarr [LOCAL_WORKERS]

The tasks are those that a cluster of each size would get, timed on two workers. The scheduler and the client
are timed on the same graphs with trivial kernels, and all of their time counts as if no worker were busy.
"""

import heapq
import pickle
import sys
import time
import timeit
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from distributed import get_task_stream

import twoway_dist as tw
from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.engine import graphs
from twoway_dist.engine.cluster import running_on
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.likelihoods.terms import Term
from twoway_dist.options import Applying, Computing
from twoway_dist.search.acceleration import Accelerator
from twoway_dist.search.curvature import Curvature, NearbySteps
from twoway_dist.search.dense.sample import Sample

COUNTS = 100, 1000


@dataclass
class Trivial(Term):
    """It travels like the real term, and its results are as large."""

    real: Any
    size: int

    def __post_init__(self):
        self.split, self.cost = self.real.split, self.real.cost

    def block(self, piece):
        return (np.zeros(self.size // 8),)

    def join(self, upper, lower):
        return self.merge(upper, lower)


class TrivialSteps(NearbySteps):
    def steps(self, sample, moves):
        return -moves


class TrivialCurvature(Curvature):
    def _product(self, nearby):
        return super()._product(TrivialSteps(**vars(nearby)))


def terms_of(case, estimator, last):
    problem, parameters = case.problem, case.parameters
    if estimator.has_memberships:
        return [problem.chain_term(parameters, last.memberships)]
    return [problem.row_term(parameters, last.memberships > 0), problem.column_term(parameters)]


def solving_seconds(case, estimator, last, sample):
    """Those in which a step becomes a leap by the sample's curvature, if a fit would take it.

    They are all the time of the scheduler and the client on trivial probes, and one worker's real probes.
    """
    problem, here = case.problem, case.parameters
    if (curvature := TrivialCurvature.of(problem, sample.problem, estimator)) is None:
        return 0.0
    point = here.coordinates(problem.summary)
    metric = here.information(last, problem.summary)
    step = here.maximise(last, problem.summary).coordinates(problem.summary) - point
    spent = []
    for _ in range(4):
        began = time.process_time()
        Accelerator().propose(point, step, metric, partial(curvature.solve, here, last.memberships))
        spent.append(time.process_time() - began)
    probe = min(
        timeit.repeat(
            lambda: here.maximise(estimator.expect(sample.problem, here, last.memberships), problem.summary),
            number=1,
        )
    )
    return min(spent) + probe * -(-(len(point) + 1) // problem.plan.least_tasks)


def planned(cells, count):
    graphs.threads = lambda remote=None: count
    cells.resources = cells.resources._replace(threads=0)
    cells.plan_for_threads(count)


def timed_tasks(cells, terms):
    """The seconds of the blocks, in the order of their keys, and of the other tasks."""
    with get_task_stream() as stream:
        cells.run(*terms)
    found = {True: [], False: []}
    for task in sorted(stream.data, key=lambda task: task["key"]):
        seconds = sum(s["stop"] - s["start"] for s in task["startstops"] if s["action"] == "compute")
        found[task["key"][0][0].isupper()].append(seconds)
    return found[True], found[False]


def measured_tasks(cells, terms, rounds=2):
    """Each block's least time, since the machine's other tenants slow some at random."""
    blocks, merges = zip(*(timed_tasks(cells, terms) for _ in range(rounds)), strict=True)
    return np.min(blocks, 0), merges[0]


def main(store, model, local=32):
    data, fit, runs, lasts = tw.read(store), tw.load(model), {}, {}
    with running_on(Computing(workers=2)):
        case = apply_model(PreparedData.for_model(data, fit, RegressorInputs(), Applying()), fit)
        problem, cells = case.problem, case.problem.cells
        shares, sample = fit.membership.values, Sample(problem, case.parameters, np.random.default_rng(0))
        for method in "variational", "row-column":
            planned(cells, 16)
            estimator = estimator_named(method)
            last = estimator.expect(problem, case.parameters, shares)
            case.parameters.maximise(last, problem.summary)
            began = time.perf_counter()
            case.parameters.maximise(last, problem.summary)
            terms, central = terms_of(case, estimator, last), time.perf_counter() - began
            alone = measured_tasks(cells, terms)[0].sum()
            lasts[method] = last
            for count in COUNTS:
                planned(cells, count)
                sizes = [len(pickle.dumps(t.block(cells.pieces(t.split, t.cost)[0][0]))) for t in terms]
                runs[method, count] = (
                    list(map(Trivial, terms, sizes)),
                    *measured_tasks(cells, terms, 5 if count == COUNTS[0] else 2),
                    alone,
                    central,
                )
    with running_on(Computing(workers=int(local))):
        for (method, count), (terms, blocks, merges, alone, central) in runs.items():
            planned(cells, count)
            spent = []
            for _ in range(4):
                began = time.process_time()
                cells.run(*terms)
                spent.append(time.process_time() - began)
            loads = [0.0] * count
            for seconds in blocks:
                heapq.heapreplace(loads, loads[0] + seconds)
            merging = np.ceil(np.log(len(blocks)) / np.log(8) + 1) * np.mean(merges)
            alone = min(alone, sum(blocks))  # which is the less disturbed measure of the work
            whole = max(loads) + min(spent) + merging + central
            extra = solving_seconds(case, estimator_named(method), lasts[method], sample)
            print(
                f"{method} on {count}: {alone:.1f} s of work, {sum(blocks):.1f} s as "
                f"{len(blocks)} tasks, of median {np.median(blocks):.3f} s; "
                f"busiest worker {max(loads):.3f} s, scheduler and client "
                f"{min(spent):.3f} s, merges and M-step {merging + central:.3f} s; projected speed-up "
                f"{alone / whole:.0f}, or {(alone + extra) / (whole + extra):.0f} "
                f"with {extra:.2f} s on the sample",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    warnings.filterwarnings("error", "Sending large graph")
    main(*sys.argv[1:])
