"""How far the panels' segmentations agree."""

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.engine import graphs
from twoway_dist.kernels.preprocessing.rand_index import adjusted_rands

_COMPARED = 100_000  # windows at most, evenly spaced
_TASKS = 32


def thinning(windows: int) -> int:
    return -(-windows // _COMPARED)


def thinned_states(labels: xr.Dataset) -> np.ndarray:
    states = labels["window_state"].variable
    return states[:: thinning(states.size)].values.astype(np.uint8)


def agreement_table(names: list[str], states: list[np.ndarray], places: list[str]) -> pd.DataFrame:
    """Return the adjusted Rand index of each pair of panels, or NaN where their windows differ.

    `places` has a digest of each panel's windows.
    """
    table = np.full((len(names), len(names)), np.nan)

    def fill(panels: np.ndarray, stacked: np.ndarray, labels: int, first: int) -> None:
        for n in range(first, len(panels), _TASKS):
            table[panels[n], panels[n:]] = table[panels[n:], panels[n]] = adjusted_rands(
                stacked[n], stacked[n:], labels
            )

    for place in set(places):
        panels = np.flatnonzero(np.array(places) == place)
        stacked = np.array([states[n] for n in panels])
        given = panels, stacked, int(stacked.max()) + 1
        graphs.compute(
            [graphs.Call("agreement", fill, *given, n) for n in range(min(_TASKS, len(panels)))], here=True
        )
    return pd.DataFrame(table, names, names)


def adjusted_rand(one: np.ndarray, other: np.ndarray) -> float:
    return float(adjusted_rands(np.array(one), np.array([other]), int(max(one.max(), other.max())) + 1)[0])
