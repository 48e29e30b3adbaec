"""The chance that a call comes back in a second view of the same windows.

A posterior knows only the noise that the model has. So, as in SAGAconf (Foroozandeh Shahraki et al. 2024),
each state's posteriors are mapped to how often such calls did come back, by a curve that never falls.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import isotonic_regression

from twoway_dist.engine.storage.lazy_arrays import values_in
from twoway_dist.variables import described

_CALLS_A_BIN = 100
_MOST_BINS = 40
_LEAST_CONFUSIONS = 10  # of two states, for them to be judged
_DOUBTS = 1e-12, 1 - 1e-12
_CONFUSED = 0.4  # Cohen's kappa of two states, under which Landis and Koch call agreement fair at best


class RepeatedCalls(NamedTuple):
    """Some windows' states, their posteriors, and the states in the second view. State 0 has no data."""

    state: np.ndarray
    posterior: np.ndarray
    again: np.ndarray

    @classmethod
    def joined(cls, parts: list["RepeatedCalls"]) -> "RepeatedCalls":
        state, posterior, again = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        is_seen = (state > 0) & (again > 0)
        return cls(state[is_seen].astype(int), posterior[is_seen], again[is_seen].astype(int))


def calls_in(labels: xr.Dataset, span: slice) -> tuple[np.ndarray, np.ndarray]:
    """The states of some windows, and the posterior of each."""
    states = values_in(labels["window_state"].variable, span)
    return states, _of_called(states, values_in(labels["state_probability"].variable, span))


def _of_called(states: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return probabilities[np.arange(len(states)), np.maximum(states, 1) - 1]


def _log_odds(posteriors: np.ndarray) -> np.ndarray:
    doubts = np.clip(1 - posteriors.astype(np.float64), *_DOUBTS)
    return np.log((1 - doubts) / doubts)


def _curve(odds: np.ndarray, is_back: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of log odds and the share that came back. A bin has half a call of each kind added."""
    count = int(np.clip(len(odds) // _CALLS_A_BIN, 1, _MOST_BINS))
    # The bins narrow towards the doubtful calls, which in a common state are a small share.
    shares = (np.arange(1, count) / count) ** (1 + (len(odds) > _CALLS_A_BIN * count**2))
    _, bins = np.unique(np.quantile(odds, shares).searchsorted(odds), return_inverse=True)
    sizes = np.bincount(bins)
    backs = (np.bincount(bins, is_back) + 0.5) / (sizes + 1)
    return np.bincount(bins, odds) / sizes, isotonic_regression(backs, weights=sizes).x


def _chances(
    curves: list[tuple[np.ndarray, np.ndarray]], states: np.ndarray, probabilities: np.ndarray
) -> np.ndarray:
    odds = _log_odds(_of_called(states, probabilities))
    chances = np.full(len(states), np.nan, np.float32)
    for state in np.unique(states[states > 0]):
        chances[states == state] = np.interp(odds[states == state], *curves[state - 1])
    return chances


def _merge_partners(pairs: np.ndarray) -> np.ndarray:
    """For each state, the one that it is least well told from, if the two should be merged; or else 0."""
    both = (pairs + pairs.T) / 2
    own = both.diagonal()
    with np.errstate(invalid="ignore", divide="ignore"):
        kappas = (np.outer(own, own) - both**2) / ((own[:, None] + both) * (own + both))
    kappas[(both < _LEAST_CONFUSIONS) | np.eye(len(own), dtype=bool)] = 1
    return np.where(kappas.min(1) < _CONFUSED, kappas.argmin(1) + 1, 0)


def calibrated(labels: xr.Dataset, calls: RepeatedCalls) -> xr.Dataset:
    """What `tw.reproducibility` returns, but for its attributes."""
    count = labels.sizes["state"]
    odds = _log_odds(calls.posterior)
    is_back = calls.state == calls.again
    pairs = np.bincount((calls.state - 1) * (count + 1) + calls.again - 1, minlength=count * (count + 1))
    pairs = pairs.reshape(count, -1)  # the last column is for a state that has no match
    totals = pairs.sum(1)
    curves = []
    for v in range(count):
        taken = calls.state == v + 1 if totals[v] else np.ones(len(odds), bool)
        curves.append(_curve(odds[taken], is_back[taken]))

    chances = xr.apply_ufunc(
        partial(_chances, curves),
        labels["window_state"].variable,
        labels["state_probability"].variable,
        input_core_dims=[[], ["state"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    shares = pairs[:, :count] / np.where(totals, totals, np.nan)[:, None]
    values: dict[str, Any] = {
        "state_reproducibility": shares.diagonal().copy(),
        "window_reproducibility": chances.data,
        "state_again": shares,
        "merge_with": _merge_partners(pairs[:, :count]),
    }
    coords = {name: x.variable for name, x in labels.coords.items() if x.dims in (("window",), ("state",))}
    coords["second_state"] = described("second_state", labels["state"].values)
    return xr.Dataset({name: described(name, x) for name, x in values.items()}, coords)
