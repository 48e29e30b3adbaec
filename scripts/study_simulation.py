"""The simulation study of Bartolucci et al., section 5, beside the published errors.

usage: study_simulation.py paper_simulation.csv [REPLICATES]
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
METHODS = ("row", "row-column", "full", "variational")
SCENARIOS = {  # the design, then the paper's median seconds for the first three methods
    "benchmark": ((10, 200, 2, 2, 0.5), (0.664, 0.552, 3.317)),
    "15 features": ((15, 200, 2, 2, 0.5), (0.784, 0.654, 188.944)),
    "400 windows": ((10, 400, 2, 2, 0.5), (0.784, 0.805, 5.505)),
    "3 clusters": ((10, 200, 3, 2, 0.5), (0.501, 0.539, 350.976)),
    "3 states": ((10, 200, 2, 3, 0.5), (4.734, 1.558, 3.441)),
    "variance 1": ((10, 200, 2, 2, 1.0), (1.082, 0.987, 3.222)),
}
NAMES = ("weights", "transition", "variance", "means")
TABLES = (
    [*NAMES[:3], "Seconds"],
    ["All", "No empty cluster", "And states sorted", "All, from the truth"],
    [f"{name} bias" for name in NAMES],
)


def departures(fit, model):
    """The estimates less the truth, under the labelling whose means are nearest to it."""
    found, means = fit.means.values, model.means.values
    orders = product(*(map(list, permutations(range(size))) for size in means.shape))
    u, v = min(orders, key=lambda order: ((found[np.ix_(*order)] - means) ** 2).sum())
    own = fit.weights.values[u], fit.transition.values[np.ix_(v, v)], fit.variance.values, found[np.ix_(u, v)]
    row = {name: np.ravel(x - model[name].values) for name, x in zip(NAMES, own, strict=True)}
    return row | {"sorted": np.ravel(np.sort(found[u]) - means)}


def errors(design, method, seeds):
    features, windows, clusters, states, variance = design
    stay = {2: 0.8808, 3: 0.7870}[states]
    transition = np.where(np.eye(states), stay, (1 - stay) / (states - 1))
    means = np.arange(1.0, clusters * states + 1).reshape(clusters, states)
    model, rows = tw.make_model(np.full(clusters, 1 / clusters), transition, means, variance), []
    for seed in seeds:
        truth, began = tw.simulate(model, features, windows, seed), time.perf_counter()
        fit = tw.fit(truth.value, clusters, states, method, starts=4, moves=0)
        row = {"seconds": time.perf_counter() - began} | departures(fit, model)
        row["informed"] = departures(tw.fit(truth.value, init=model, method=method), model)["means"]
        rows.append(row | {"filled": len(set(truth.feature_cluster.values)) == clusters})
    return rows


def rmse(column):
    return np.sqrt((np.stack(column) ** 2).mean(0)).mean()


def cells(ours, paper, seconds):
    found = {n: f"{rmse(ours[n]):.4f} ({paper[n, 'rmse'].mean():.3f})" for n in NAMES}
    for n in NAMES:
        biases = np.abs(np.stack(ours[n]).mean(0)).max(), np.abs(paper[n, "bias"]).max()
        found[f"{n} bias"] = "{:.3f} ({:.3f})".format(*biases)
    filled = ours[ours.filled]
    return found | {
        "Seconds": f"{ours.seconds.median():.3f} ({seconds:.3g})",
        "All": found["means"],
        "No empty cluster": f"{rmse(filled.means):.4f}, without {len(ours) - len(filled)}",
        "And states sorted": f"{rmse(filled['sorted']):.4f}",
        "All, from the truth": f"{rmse(ours.informed):.4f}",
    }


def quietly():
    warnings.simplefilter("ignore", tw.TwowayWarning)
    threadpool_limits(1)


def main(table, replicates=1000):
    paper = pd.read_csv(table).set_index([*DESIGN, "method", "parameter", "statistic"]).sort_index().value
    rows = []
    with ProcessPoolExecutor(os.cpu_count(), initializer=quietly) as pool:
        for (title, (design, seconds)), method in product(SCENARIOS.items(), METHODS):
            print(title, method, file=sys.stderr)
            parts = [pool.submit(errors, design, method, range(n, int(replicates), 10)) for n in range(10)]
            ours = pd.DataFrame([row for part in parts for row in part.result()])
            peer = method.replace("variational", "full")
            found = cells(ours, paper.loc[(*design, peer)], seconds[METHODS.index(peer)])
            rows.append(found | {"Scenario": title, "Method": f"`{method}`"})
    for columns in TABLES:
        head = ["Scenario", "Method", *columns]
        lines = [head, ["---"] * len(head), *([row[name] for name in head] for row in rows)]
        print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
