"""A run of EM as plain arrays, from which it continues exactly as it would have."""

from typing import Any

import numpy as np

from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.acceleration import Accelerator
from twoway_dist.search.ascent import Ascent
from twoway_dist.search.effort import Trial

_PARAMETERS = ("weights", "transition", "effects", "spread", "coefficients")


def as_state(run: Ascent, trials: list[Trial]) -> dict[str, Any]:
    state = {name: getattr(run.parameters, name) for name in _PARAMETERS} | run.statistics._asdict()
    state |= {f"trial_{name}": [getattr(trial, name) for trial in trials] for name in Trial._fields}
    return state | vars(run.accelerator) | {"trace": run.trace, "passes": run.passes}


def from_state(
    arrays: dict[str, np.ndarray], blank: Parameters, method: str, known: np.ndarray
) -> tuple[Ascent, list[Trial]]:
    state: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    if choices.are_pinned(known):  # format 1 has a column for every cluster, and no draws
        state["memberships"] = state["memberships"].sum(1, keepdims=True)
        state["members"] = choices.draws(known, slice(None), state["memberships"], len(state["weights"]))
    run = Ascent(
        method,
        blank.replace(**{name: state[name] for name in _PARAMETERS}),
        Statistics(*(state[name] for name in Statistics._fields)),
        state["trace"].tolist(),
        state["passes"],
        Accelerator(list(state["points"]), list(state["steps"]), state["reach"]),
    )
    return run, [
        Trial(*row) for row in zip(*(state[f"trial_{name}"].tolist() for name in Trial._fields), strict=True)
    ]
