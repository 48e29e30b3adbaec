"""How often `auto` finds the true sizes, beside the paper's rule on the same scores.

usage: study_auto.py [REPLICATES [FAMILY...]]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import dask
import numpy as np
from scipy.special import expit
from study_simulation import quietly

import twoway_dist as tw

SHAPES = (3, 4), (2, 2), (2, 6), (4, 3), (5, 5)
FEATURES, WINDOWS, TRIALS = 40, 1000, 20
EXTRAS = {
    "gaussian": {"variance": 1.0},
    "student-t": {"variance": 1.0, "degrees_of_freedom": 4.0},
    "bernoulli": {},
    "poisson": {},
    "negative-binomial": {"dispersion": 0.2},
    "binomial": {},
    "beta-binomial": {"dispersion": 0.1},
}


def drawn(family, shape, seed):
    """Each cluster has its own order of evenly spaced effects. Only labels that were drawn count."""
    rng, (clusters, states) = np.random.default_rng([seed, *shape]), shape
    effects = np.zeros(shape)
    while len(np.unique(effects, axis=0)) < clusters:
        effects = np.array([rng.permutation(np.linspace(-1.5, 1.5, states)) for _ in range(clusters)])
    means = effects if "variance" in EXTRAS[family] else expit(effects)
    means = np.exp(1.5 + effects / 2) if family in ("poisson", "negative-binomial") else means
    transition = 0.9 * np.eye(states) + 0.1 * rng.dirichlet(np.full(states, 4), states)
    model = tw.make_model(
        rng.dirichlet(np.full(clusters, 8)), transition, means, family=family, **EXTRAS[family]
    )
    trials = {"trials": TRIALS} if family in ("binomial", "beta-binomial") else {}
    truth = tw.simulate(model, FEATURES, WINDOWS, seed, **trials)
    return truth.value, trials, (len(np.unique(truth.feature_cluster)), len(np.unique(truth.window_state)))


def hits(family, is_noise, seed):
    data, trials, truth = drawn(family, (1, 1) if is_noise else SHAPES[seed % len(SHAPES)], seed)
    with dask.config.set(num_workers=1):
        fit = tw.auto(data, starts=1, max_iter=0, **trials)  # only the choices count here
    clusters, states, scores = (fit[f"tried_{name}"].values for name in ("clusters", "states", "score"))
    enough = scores - scores.min() >= 0.9 * np.ptp(scores)
    paper = np.where(enough, clusters + states * (states - 1) + clusters * states, np.inf).argmin()
    if fit.means.shape != truth:
        print(f"  {family}, seed {seed}: {fit.means.shape} for {truth}", *fit.choices[1:-2], sep="; ")
    return fit.means.shape == truth, (clusters[paper], states[paper]) == truth, fit.family == family


def main(replicates=20, *families):
    with ProcessPoolExecutor(os.cpu_count(), initializer=quietly) as pool:
        for family in families or EXTRAS:
            sized, noise = (
                np.sum(list(pool.map(partial(hits, family, x), range(int(replicates)))), 0)
                for x in (False, True)
            )
            print(f"{family}: ours, the paper's, the family right: {sized}; on noise {noise}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
