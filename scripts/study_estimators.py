"""How well each estimator does on real tracks and on simulated ones, with default settings.

usage: study_estimators.py DATA_FOLDER [seeds | acceleration | recovery | compare]...
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw

# The (3, 4) model fitted in Bartolucci et al., section 7.
PUBLISHED = {
    "weights": [0.788, 0.132, 0.080],
    "means": [[-1.383, -0.492, 0.134, 0.995], [-0.574, 0.832, 0.101, -1.022], [1.015, -0.954, 0.091, 0.421]],
    "transition": [
        [0.802, 0.196, 0.002, 0],
        [0.085, 0.713, 0.163, 0.039],
        [0, 0.171, 0.797, 0.032],
        [0, 0, 0.086, 0.914],
    ],
}


def held_out(path):
    scores = tw.normal_scores(tw.read(path))
    hidden = np.random.default_rng(0).random(scores.shape) < 0.1
    train = scores.where(~hidden)
    return train, lambda fit, decoder="joint": float(
        ((tw.predict(train, fit, decoder) - scores).values[hidden] ** 2).mean()
    )


def seeds(folder):
    train, error = held_out(folder / "encode/Gm12878_35Vars.tsv")
    for shape in (3, 4), (4, 10):
        began = time.perf_counter()
        fits = [tw.fit(train, *shape, method="variational", seed=seed) for seed in range(10)]
        print(shape, f"{(time.perf_counter() - began) / 10:.1f} s a fit")
        print("  bound", *(f"{float(fit.loglik):.0f}" for fit in fits))
        print("  error", *(f"{error(fit):.4f}" for fit in fits), flush=True)


def acceleration(folder):
    scores = tw.normal_scores(tw.read(folder / "encode/Gm12878_35Vars.tsv"))
    for seed in range(6):
        runs = [tw.fit(scores, 3, 4, starts=1, seed=seed, accelerate=a) for a in (False, True)]
        print(*(f"{float(run.loglik):.2f} in {run.passes} passes;" for run in runs), flush=True)


def recovery(_):
    model = tw.make_model(**PUBLISHED, variance=0.4)
    indices = []
    for seed in range(40):
        truth = tw.simulate(model, 28, 224, seed=seed)
        labels = tw.decode(truth.value, tw.fit(truth.value, 3, 4, method="variational"))
        oracle = tw.decode(truth.value, model)
        names = "feature_cluster", "window_state"
        indices.append([adjusted_rand_score(truth[n], found[n]) for found in (labels, oracle) for n in names])
    print(
        "mean adjusted Rand index (clusters, states; then under the true model)", np.mean(indices, 0).round(4)
    )


def compare(folder):
    for name in "Gm12878_35Vars", "H1hesc_35Vars":
        train, error = held_out(folder / f"encode/{name}.tsv")
        for method in "row", "row-column", "variational":
            began = time.perf_counter()
            fit = tw.fit(train, 3, 4, method=method)
            seconds, own = time.perf_counter() - began, len(set(fit.membership.values.argmax(1)))
            print(
                f"{name} {method}: {own} clusters, error {error(fit, 'composite'):.3f} composite, "
                f"{error(fit):.3f} joint, {seconds:.1f} s"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tw.TwowayWarning)
    parts = {part.__name__: part for part in (seeds, acceleration, recovery, compare)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
