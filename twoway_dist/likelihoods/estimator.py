"""What an estimator supplies, and what it may ask of the data."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from twoway_dist.errors import InputError
from twoway_dist.likelihoods.shared_chain import SharedChain
from twoway_dist.likelihoods.terms import Term
from twoway_dist.model.chain import MarkovChain
from twoway_dist.model.parameters import Parameters, Statistics
from twoway_dist.model.summary import Summary

PASS_OVERHEAD = 4e-4  # rough seconds of Python around a pass's kernels


class Data(Protocol):
    """Checked cells, which make each term in the form that their plan names. `engine.problem` has them."""

    summary: Summary
    known: np.ndarray
    passes: int

    @property
    def skips_unlikely_pairs(self) -> bool: ...

    def with_known(self, known: np.ndarray) -> "Data": ...

    def chain_term(self, parameters: Parameters, memberships: np.ndarray) -> SharedChain: ...

    def row_term(self, parameters: Parameters, active: np.ndarray | None) -> Term: ...

    def column_term(self, parameters: Parameters) -> Term: ...

    def observed_term(self, parameters: Parameters, has_columns: bool, has_sums: bool) -> Term | None: ...

    def run(self, *terms: Term) -> list[Any]: ...

    def seconds(self, *terms: Term) -> float: ...


class Estimator(ABC):
    """An objective with its E-step, and how the search should treat it."""

    name: str
    cell_uses = 1  # times that the objective counts each cell
    is_composite = False  # whether it is a product of marginals, and so blind to features moving together
    has_memberships = False  # whether the objective depends on given memberships, which a run carries along
    takes_several_paths = False  # whether its E-step obeys `MarkovChain.paths`

    # The search.
    second_start = "seeds"  # the kind of dense start that takes turns with k-means
    trial_iterations = 20  # at most, of a start or a move on sparse cells
    selection_starts = 4  # for each fit of a selection
    selection_moves = 4

    @property
    def for_search(self) -> "Estimator":
        """The estimator whose optimum the starts and moves look for."""
        return self

    def check(self, chain: MarkovChain, known: np.ndarray, windows: int, shape: tuple[int, int]) -> None:
        """Refuse a model of this kind and `shape`, (clusters, states), if the estimator cannot take it."""
        if not chain.is_shared and not self.takes_several_paths:
            raise InputError(f"method {self.name!r} takes one path of states; use method 'variational'")

    @abstractmethod
    def statistics(self, data: Data, parameters: Parameters, memberships: np.ndarray | None) -> Statistics:
        """The E-step, less the part of the objective that depends on the cells alone."""

    @abstractmethod
    def seconds(self, data: Data, parameters: Parameters) -> float:
        """Roughly what a pass takes. It is not measured, so that results do not depend on the clock."""

    def expect(self, data: Data, parameters: Parameters, memberships: np.ndarray | None = None) -> Statistics:
        """One E-step. Unless the estimator `has_memberships`, those are only a hint from the last one."""
        statistics = self.statistics(data, parameters, memberships)
        data.passes += 1
        constant = self.cell_uses * parameters.emissions.constant(data.summary)
        return statistics._replace(loglik=float(statistics.loglik + constant))

    def score(self, data: Data, parameters: Parameters) -> float:
        """The objective alone, of an estimator that needs no memberships."""
        return self.expect(data, parameters).loglik
