"""Clusters and states that the data does not need.

A spare state is seldom left empty: EM uses it to split noise. So the closest two are merged and refitted,
for as long as the bound loses less than the BIC penalty on the parameters saved.
"""

import numpy as np

from twoway_dist.model.parameters import Parameters, free_parameters
from twoway_dist.search import partitions
from twoway_dist.search.ascent import Ascent
from twoway_dist.search.sample import Sample

_ITERATIONS = 10


def _merged(run: Ascent, axis: int) -> tuple[Parameters, np.ndarray, int, int]:
    """The run's model with its two closest clusters (axis 0) or states (axis 1) as one, and those two."""
    parameters, counts = run.parameters, run.statistics.moments[..., 0] + 1e-9
    sizes, means = counts.sum(1 - axis), parameters.family.mean(parameters.effects)
    centres = np.moveaxis(means - means.mean(), axis, 0) * np.sqrt(counts.sum(axis))
    a, b = partitions.closest_pairs(centres, sizes)[0]
    kept, freed = (a, b) if sizes[a] >= sizes[b] else (b, a)
    into = np.eye(len(sizes))
    into[freed] = into[kept]
    into = np.delete(into, freed, axis=1)
    shares = into * sizes[:, None] / (sizes @ into)
    memberships = run.statistics.memberships
    if axis == 0:
        parameters = parameters.replace(
            weights=parameters.weights @ into, effects=shares.T @ parameters.effects
        )
        return parameters, memberships @ into, kept, freed
    transition = shares.T @ parameters.transition @ into
    return (
        parameters.replace(transition=transition, effects=parameters.effects @ shares),
        memberships,
        kept,
        freed,
    )


def spare(sample: Sample, parameters: Parameters, memberships: np.ndarray, observed: int) -> list[list[int]]:
    """The spare clusters and the spare states, from 0. `observed` counts the whole array's cells."""
    problem = sample.problem
    scale = observed / max(problem.summary.observed, 1)

    def refitted(parameters: Parameters, memberships: np.ndarray) -> Ascent:
        return Ascent.begin(problem, "variational", parameters, memberships).climb(problem, _ITERATIONS, 1e-6)

    def size(run: Ascent) -> int:
        return free_parameters(parameters.family, parameters.structure, *run.parameters.effects.shape)

    run, found = refitted(parameters, memberships), [[], []]  # type: ignore[var-annotated]
    for axis in (1, 0) if (problem.known < 0).all() else (1,):
        names = list(range(parameters.effects.shape[axis]))
        while len(names) > 1:
            *beginning, _, freed = _merged(run, axis)
            smaller = refitted(*beginning)  # type: ignore[arg-type]
            if scale * (run.loglik - smaller.loglik) > (size(run) - size(smaller)) * np.log(observed) / 2:
                break
            run = smaller
            found[axis].append(names.pop(freed))
    return found
