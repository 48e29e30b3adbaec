"""The four estimators' E-steps, each made of terms that any engine can run."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from twoway_dist.errors import InputError, listed
from twoway_dist.likelihoods.column import ColumnTerm
from twoway_dist.likelihoods.full import FullTerm
from twoway_dist.likelihoods.row import RowTerm
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Engine, Term
from twoway_dist.likelihoods.variational import SharedChain
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary

METHODS = ("row-column", "row", "variational", "full")
_MAY_MATTER = 1e-24  # a pair with less posterior than this is not expected to count in the next pass

Cells = TypeVar("Cells", bound=Engine)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"method must be one of {listed(METHODS)}, not {method!r}")


@dataclass
class Problem(Generic[Cells]):
    """Cells to be explained, and a count of the passes made over them."""

    cells: Cells
    summary: Summary
    known: np.ndarray  # each feature's fixed cluster, or -1
    passes: int = 0

    def expect(self, method: str, parameters: Parameters, memberships: np.ndarray | None) -> Statistics:
        """One E-step. `memberships` is part of the variational state, and only a hint to the others."""
        repeats = 2 if method == "row-column" else 1
        if method == "variational":
            assert memberships is not None
            (statistics,) = self.cells.run(SharedChain(parameters, self.known, memberships))
        elif method == "full":
            (statistics,) = self.cells.run(FullTerm(parameters, self.known))
        else:
            statistics = self._composite(parameters, memberships, columns=repeats == 2)
        self.passes += 1
        constant = parameters.family.constant(self.summary, parameters.spread)
        return statistics._replace(loglik=float(statistics.loglik + repeats * constant))

    def score(self, method: str, parameters: Parameters) -> float:
        """The objective of one of the paper's estimators, without the statistics."""
        if method == "full":
            return self.expect(method, parameters, None).loglik
        nothing = np.zeros((len(self.known), parameters.clusters), bool)
        terms = [RowTerm(parameters, self.known, nothing), ColumnTerm(parameters, self.known)]
        constant = parameters.family.constant(self.summary, parameters.spread)
        return float(sum(s.loglik + constant for s in self.cells.run(*terms[: 1 + (method == "row-column")])))

    def seconds(self, method: str, parameters: Parameters) -> float:
        """Roughly what a pass takes. It is not measured, so that results do not depend on the clock."""
        unused = np.empty(0)
        terms: list[Term] = [RowTerm(parameters, self.known, unused), ColumnTerm(parameters, self.known)]
        terms = [SharedChain(parameters, self.known, unused)] if method == "variational" else terms
        return 4e-4 + 1e-9 * self.cells.shape[0] * self.cells.shape[1] * sum(term.cost for term in terms)

    def row_posteriors(self, parameters: Parameters) -> np.ndarray:
        """The paper's cluster probabilities, which take a forward pass alone."""
        nothing = np.zeros((len(self.known), parameters.clusters), bool)
        return self.cells.run(RowTerm(parameters, self.known, nothing))[0].memberships

    def _composite(self, parameters: Parameters, hint: np.ndarray | None, columns: bool) -> Statistics:
        active = np.isfinite(parameters.log_prior(self.known)) if hint is None else hint > _MAY_MATTER
        others = [ColumnTerm(parameters, self.known)] if columns else []
        rows, *rest = self.cells.run(RowTerm(parameters, self.known, active), *others)
        if (rows.memberships[~active] > NEGLIGIBLE).any():  # the hint was wrong, and the result must be exact
            (rows,) = self.cells.run(RowTerm(parameters, self.known, rows.memberships > NEGLIGIBLE))
            self.passes += 1
        return rows.plus(*rest) if columns else rows
