"""A run of EM as plain arrays, from which it continues exactly as it would have."""

from typing import Any

import numpy as np

from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.acceleration import Accelerator
from twoway_dist.search.ascent import Ascent
from twoway_dist.search.rounds import Trial

_PARAMETERS = ("weights", "transition", "effects", "spread", "coefficients")


def as_state(run: Ascent, trials: list[Trial]) -> dict[str, Any]:
    state = {name: getattr(run.parameters, name) for name in _PARAMETERS} | run.statistics._asdict()
    state |= {f"trial_{name}": [getattr(trial, name) for trial in trials] for name in Trial._fields}
    return state | vars(run.accelerator) | {"trace": run.trace, "passes": run.passes}


def from_state(arrays: dict[str, np.ndarray], blank: Parameters, method: str) -> tuple[Ascent, list[Trial]]:
    state: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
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
