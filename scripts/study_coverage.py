"""How often an estimate lies within 1.96 standard errors of the truth, on the paper's benchmark design.

usage: study_coverage.py [REPLICATES [METHOD...]]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import permutations, product

import dask
import numpy as np
from study_simulation import quietly

import twoway_dist as tw

MODEL = tw.make_model([0.5, 0.5], [[0.8808, 0.1192], [0.1192, 0.8808]], [[1, 2], [3, 4]], 0.5)


def covered(method, seed):
    """For each mean, the variance and each chance of staying. One with no standard error is a miss."""
    data = tw.simulate(MODEL, 10, 200, seed).value
    with dask.config.set(num_workers=1):
        fit = tw.fit(data, 2, 2, method, starts=4, moves=0)
        errors = tw.standard_errors(data, fit, seed)
    orders = (
        {"cluster": list(u), "state": list(v), "next_state": list(v)}
        for u, v in product(permutations(range(2)), repeat=2)
    )
    order = min(orders, key=lambda order: ((fit.isel(order).means.values - MODEL.means.values) ** 2).sum())
    fit, errors = fit.isel(order), errors.isel(order)
    hits = {
        n: abs(fit[n].values - MODEL[n].values) <= 1.96 * errors[n].values
        for n in ("means", "variance", "transition")
    }
    return np.r_[hits["means"].ravel(), hits["variance"], np.diag(hits["transition"])]


def main(replicates=500, *methods):
    print("| Method | Each mean | Variance | Each chance of staying |\n|---|---|---|---|")
    with ProcessPoolExecutor(os.cpu_count(), initializer=quietly) as pool:
        for method in methods or ("row-column", "variational", "full"):
            shares = np.mean(list(pool.map(partial(covered, method), range(int(replicates)), chunksize=5)), 0)
            parts = (", ".join(f"{x:.1%}" for x in part) for part in np.split(shares, [4, 5]))
            print(f"| `{method}` | {' | '.join(parts)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
