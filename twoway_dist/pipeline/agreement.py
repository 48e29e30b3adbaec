"""How far the panels' segmentations agree."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import xarray as xr

_COMPARED = 100_000  # windows at most, evenly spaced


def thinned_states(labels: xr.Dataset) -> np.ndarray:
    states = labels["window_state"].variable
    return states[:: -(-states.size // _COMPARED)].values.astype(np.uint8)


def agreement_table(names: list[str], states: list[np.ndarray], places: list[str]) -> pd.DataFrame:
    """Between the panels whose `places`, which stand for their windows, are the same."""
    table = np.full((len(names), len(names)), np.nan)
    for a, b in combinations_with_replacement(range(len(names)), 2):
        if places[a] == places[b]:
            table[a, b] = table[b, a] = adjusted_rand(states[a], states[b])
    return pd.DataFrame(table, names, names)


def adjusted_rand(one: np.ndarray, other: np.ndarray) -> float:
    """Hubert and Arabie's index, over the windows where neither label is 0."""
    rows, columns = int(one.max()) + 1, int(other.max()) + 1
    counts = np.bincount(one.astype(np.int64) * columns + other, minlength=rows * columns).reshape(rows, -1)[
        1:, 1:
    ]
    both, first, second, every = (
        float(np.sum(n * (n - 1.0))) for n in (counts, counts.sum(1), counts.sum(0), counts.sum())
    )
    if not every:
        return np.nan
    chance = first * second / every
    return 1.0 if first + second == 2 * chance else (both - chance) / ((first + second) / 2 - chance)
