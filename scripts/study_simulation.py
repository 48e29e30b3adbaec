"""The simulation study of Bartolucci et al., section 5, beside the published errors.

usage: study_simulation.py paper_simulation.csv [REPLICATES [REPLICATES_OF_THE_LARGE_FULL]]
"""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations, product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import twoway_dist as tw

DESIGN = ["features", "windows", "clusters", "states", "variance"]
SCENARIOS = {
    "benchmark": (10, 200, 2, 2, 0.5),
    "15 features": (15, 200, 2, 2, 0.5),
    "400 windows": (10, 400, 2, 2, 0.5),
    "3 clusters": (10, 200, 3, 2, 0.5),
    "3 states": (10, 200, 2, 3, 0.5),
    "variance 1": (10, 200, 2, 2, 1.0),
}
NAMES = ("weights", "transition", "means", "variance")


def errors(scenario, method, seeds):
    """Each replicate's estimates less the truth, under the labelling whose means are nearest to it."""
    features, windows, clusters, states, variance = scenario
    stay = {2: 0.8808, 3: 0.7870}[states]
    transition = np.where(np.eye(states), stay, (1 - stay) / (states - 1))
    means = np.arange(1.0, clusters * states + 1).reshape(clusters, states)
    model, rows = tw.make_model(np.full(clusters, 1 / clusters), transition, means, variance), []
    for seed in seeds:
        truth, began = tw.simulate(model, features, windows, seed), time.perf_counter()
        fit = tw.fit(truth.value, init=model, method=method)
        seconds, found = time.perf_counter() - began, fit.means.values
        orders = product(map(list, permutations(range(clusters))), map(list, permutations(range(states))))
        u, v = min(orders, key=lambda order: ((found[np.ix_(*order)] - means) ** 2).sum())
        own = (
            fit.weights.values[u],
            fit.transition.values[np.ix_(v, v)],
            found[np.ix_(u, v)],
            fit.variance.values,
        )
        row = {name: np.ravel(x - model[name].values) for name, x in zip(NAMES, own, strict=True)}
        rows.append(row | {"seconds": seconds, "filled": len(set(truth.feature_cluster.values)) == clusters})
    return rows


def rmse(column):
    return np.sqrt((np.stack(column) ** 2).mean(0)).mean()


def quietly():
    warnings.simplefilter("ignore", tw.TwowayWarning)
    threadpool_limits(1)


def main(table, replicates=1000, few=100):
    paper = pd.read_csv(table).set_index([*DESIGN, "method", "parameter", "statistic"]).sort_index().value
    print(
        "| Scenario | Method | Replicates | "
        + " | ".join(NAMES)
        + " | means, no empty cluster | Largest bias | ms |"
    )
    print("|---" * 10 + "|")
    with ProcessPoolExecutor(os.cpu_count(), initializer=quietly) as pool:
        for (title, scenario), method in product(
            SCENARIOS.items(), ("row", "row-column", "full", "variational")
        ):
            count = int(few if method == "full" and scenario[2] ** scenario[0] > 2000 else replicates)
            parts = [pool.submit(errors, scenario, method, range(n, count, 10)) for n in range(10)]
            ours = pd.DataFrame([row for part in parts for row in part.result()])

            known = paper.loc[(*scenario, method.replace("variational", "full"))]
            cells = [f"{rmse(ours[n]):.4f} ({known[n, 'rmse'].mean():.3f})" for n in NAMES]
            bias = max(np.abs(np.stack(ours[n]).mean(0)).max() for n in NAMES)
            theirs = max(np.abs(known[n, "bias"]).max() for n in NAMES)
            cells += [
                f"{rmse(ours.means[ours.filled]):.4f}, without {(~ours.filled).sum()}",
                f"{bias:.3f} ({theirs:.3f})",
            ]
            line = " | ".join([title, method, str(count), *cells, f"{1000 * ours.seconds.median():.0f}"])
            print(f"| {line} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
