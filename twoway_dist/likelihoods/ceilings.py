"""How high the row term's pairs of a feature and a cluster could have risen since they were last swept.

Along a genome, a feature's other clusters trail its own by millions, and a step of EM moves them by far less.
Such a pair is left out until its ceiling comes near. A ceiling is an estimate, so a fit ends with a check.
"""

from typing import NamedTuple

import numpy as np

from twoway_dist.kernels.forms import QUADRATIC
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary

_GONE = 800.0  # a gap whose exp is zero
_CAUTION = 4.0  # times the change in the transition's rows
_LIKELY = 1 / 8  # of the rise if every cell gained its most; in fact gains and losses nearly cancel


class Ceilings(NamedTuple):
    parameters: Parameters
    scores: np.ndarray  # (feature, choice) log-likelihoods at those, or more


def _polynomials(parameters: Parameters, at: np.ndarray) -> np.ndarray:
    """(3, feature, cluster, state): the log density's value, slope and bend at each feature's number."""
    m, a, b, c = np.moveaxis(parameters.density.terms[..., :4], -1, 0)
    if parameters.density.form != QUADRATIC:
        m = b = np.zeros_like(m)
    d = at[:, None, None] - m
    return np.array(np.broadcast_arrays(c + d * (a + b * d), a + 2 * b * d, b))


def out_of_reach(
    last: Ceilings, parameters: Parameters, summary: Summary, known: np.ndarray, windows: int
) -> np.ndarray:
    """(feature, choice): the ceilings of the pairs that cannot matter at these parameters, and else NaN."""
    before, prior = last.parameters, parameters.log_prior(known)
    change = np.abs(_polynomials(parameters, summary.mean) - _polynomials(before, summary.mean)).max(-1)
    sizes = summary.count, np.sqrt(summary.count * summary.squares), summary.squares
    rise = np.einsum("pi,piu->iu", sizes, change)
    rise += windows * _CAUTION * np.abs(parameters.transition - before.transition).sum(1).max()
    rise *= _LIKELY
    least = (last.scores - rise + prior).max(1, keepdims=True)
    return np.where(last.scores + rise + prior < least - _GONE, last.scores + rise, np.nan)
