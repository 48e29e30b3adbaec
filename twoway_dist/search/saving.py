"""A run of EM as plain arrays, from which it continues exactly as it would have."""

from typing import Any

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.model import choices
from twoway_dist.model.chain import ChainStatistics
from twoway_dist.model.emissions import EmissionStatistics, PairMoments
from twoway_dist.model.parameters import Parameters, Statistics
from twoway_dist.search.acceleration import Accelerator
from twoway_dist.search.driver import TrialRecord
from twoway_dist.search.em import EMRun


def as_state(problem: Problem, run: EMRun, trials: list[TrialRecord]) -> dict[str, Any]:
    statistics = run.statistics
    state = run.parameters.arrays() | statistics.chain._asdict() | vars(run.accelerator)
    state |= {"loglik": run.loglik, "memberships": run.memberships, "members": statistics.draws}
    state |= {"moments": statistics.emissions.moments, "trace": run.trace, "passes": run.passes}
    if run.parameters.emissions.mean_terms:
        for name in PairMoments._fields:
            state[f"pair_{name}"] = np.concatenate(
                [getattr(part, name) for part in statistics.emissions.by_pair]
            )
    if run.parameters.emissions.has_window_levels:
        state["window_level"] = problem.window_levels[:, :]
    for name in TrialRecord._fields:
        state[f"trial_{name}"] = [getattr(trial, name) for trial in trials]
    return state


def from_state(
    arrays: dict[str, np.ndarray], problem: Problem, blank: Parameters, estimator: Estimator
) -> tuple[Problem, EMRun, list[TrialRecord]]:
    """`blank` gives the kind of model. The cells get any windows' levels that the run had."""
    known = problem.known
    if "window_level" in arrays:
        problem = problem.with_window_levels(arrays["window_level"])
    state: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    parameters = blank.with_arrays(state)
    memberships = state["memberships"]
    draws = state["members"]
    if choices.are_pinned(known):  # format 1 has a column for every cluster, and no draws
        memberships = memberships.sum(1, keepdims=True)
        draws = choices.draws(known, slice(None), memberships, parameters.clusters)
    emissions = EmissionStatistics(state["moments"])
    if parameters.emissions.mean_terms:
        pairs = PairMoments(*(state[f"pair_{name}"] for name in PairMoments._fields))
        emissions = emissions._replace(by_pair=(pairs,))
    chain = ChainStatistics(**{name: state[name] for name in ChainStatistics._fields if name in state})
    statistics = Statistics(state["loglik"], memberships, draws, chain, emissions)
    accelerator = Accelerator(list(state["points"]), list(state["steps"]), state["reach"])
    run = EMRun(estimator, parameters, statistics, state["trace"].tolist(), state["passes"], accelerator)
    columns = [state[f"trial_{name}"].tolist() for name in TrialRecord._fields]
    return problem, run, [TrialRecord(*row) for row in zip(*columns, strict=True)]
