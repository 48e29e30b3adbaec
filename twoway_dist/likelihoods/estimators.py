"""The four estimators' E-steps, each made of terms that any engine can run."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from twoway_dist.likelihoods import observed
from twoway_dist.likelihoods.ceilings import Ceilings
from twoway_dist.likelihoods.column import ColumnTerm
from twoway_dist.likelihoods.full import FullTerm
from twoway_dist.likelihoods.row import RowTerm
from twoway_dist.likelihoods.sparse.column_by_patterns import SparseColumn
from twoway_dist.likelihoods.sparse.row_by_runs import SparseRow
from twoway_dist.likelihoods.sparse.shared_chain import SparseChain, SparseMessages, SparsePath
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Engine, Term
from twoway_dist.likelihoods.variational import Messages, SharedChain
from twoway_dist.likelihoods.viterbi import BestPath
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary

_MAY_MATTER = 1e-24  # a pair with less posterior than this is not expected to count in the next pass
_LONG = 2**12  # windows, below which few pairs are out of reach

AnyEngine = TypeVar("AnyEngine", bound=Engine)


class Terms(NamedTuple):
    """The terms that take all features at once, for one form of the cells."""

    chain: type[SharedChain]
    messages: type[Messages]
    path: type[BestPath]
    column: type[ColumnTerm]


_DENSE = Terms(SharedChain, Messages, BestPath, ColumnTerm)
_SPARSE = Terms(SparseChain, SparseMessages, SparsePath, SparseColumn)


@dataclass
class Problem(Generic[AnyEngine]):
    """Cells to be explained, and a count of the passes made over them."""

    cells: AnyEngine
    summary: Summary
    known: np.ndarray  # each feature's fixed cluster, as `choices` has it
    passes: int = 0

    @property
    def terms(self) -> Terms:
        return _SPARSE if self.cells.offers("patterns") else _DENSE

    def shifts(self, parameters: Parameters) -> list[np.ndarray]:
        """As `averaged` takes them."""
        regressors = self.cells.sources[1:]
        is_by_feature = parameters.family.linear and all(source.shape[1] == 1 for source in regressors)
        return [source[:, :] for source in regressors] if is_by_feature else []

    def chain(self, parameters: Parameters, memberships: np.ndarray, kind: str = "chain") -> Any:
        """The shared chain's term, or another `kind` among the `terms` that are built on it."""
        return getattr(self.terms, kind)(parameters, self.known, memberships, self.shifts(parameters))

    def _row(self, parameters: Parameters, active: np.ndarray | None, last: Ceilings | None = None) -> Term:
        """With no `active` pairs, the term gives its log-likelihood and the memberships alone."""
        if self.cells.offers("runs"):
            return SparseRow(parameters, self.known, self.cells.shape[1], scores_only=active is None)
        nothing = np.zeros(parameters.log_prior(self.known).shape, bool) if active is None else active
        term = RowTerm(parameters, self.known, nothing)
        if last is not None and self.may_skip(parameters):
            term.ceilings = last.out_of_reach(parameters, self.known)
        return term

    def may_skip(self, parameters: Parameters) -> bool:
        """Whether the row term may leave out pairs that are out of reach of their `Ceilings`."""
        is_free = choices.count(self.known, parameters.clusters) > 1
        return (
            is_free
            and self.cells.shape[1] >= _LONG
            and not (parameters.cellwise or self.cells.offers("runs"))
        )

    def _composite(
        self, method: str, parameters: Parameters, active: np.ndarray | None, last: Ceilings | None = None
    ) -> list[Any]:
        columns = [self.terms.column(parameters, self.known)] if method == "row-column" else []
        return [self._row(parameters, active, last), *columns]

    def _by_observed(self, method: str, parameters: Parameters, has_sums: bool) -> Statistics | None:
        """A composite pass that steps over the missing cells, where that is the quicker and is safe."""
        cells = self.cells
        if cells.shape[1] >= _LONG or cells.offers("runs"):
            return None
        if not observed.suits(cells.shape, self.summary.observed, parameters, self.known):
            return None
        return cells.run(observed.ObservedTerm(parameters, self.summary.count, method != "row", has_sums))[0]

    def expect(
        self,
        method: str,
        parameters: Parameters,
        memberships: np.ndarray | None,
        last: Ceilings | None = None,
    ) -> Statistics:
        """One E-step. `memberships` is part of the variational state, and only a hint to the others."""
        if method == "variational":
            assert memberships is not None
            (statistics,) = self.cells.run(self.chain(parameters, memberships))
        elif method == "full":
            (statistics,) = self.cells.run(FullTerm(parameters, self.known))
        else:
            statistics = self._by_observed(method, parameters, has_sums=True)
            statistics = statistics or self._hinted(method, parameters, memberships, last)
        return self.counted(method, parameters, statistics)

    def counted(self, method: str, parameters: Parameters, statistics: Statistics) -> Statistics:
        """Count a pass, and add to its objective what the terms leave out."""
        self.passes += 1
        constant = parameters.family.constant(self.summary, parameters.extras)
        return statistics._replace(
            loglik=float(statistics.loglik + (1 + (method == "row-column")) * constant)
        )

    def score(self, method: str, parameters: Parameters) -> float:
        """The objective of one of the paper's estimators, without the statistics."""
        if method == "full":
            return self.expect(method, parameters, None).loglik
        constant = parameters.family.constant(self.summary, parameters.extras)
        if found := self._by_observed(method, parameters, has_sums=False):
            return found.loglik + (1 + (method == "row-column")) * constant
        return float(
            sum(s.loglik + constant for s in self.cells.run(*self._composite(method, parameters, None)))
        )

    def seconds(self, method: str, parameters: Parameters) -> float:
        """Roughly what a pass takes. It is not measured, so that results do not depend on the clock."""
        if method == "variational":
            return 4e-4 + self.cells.seconds(self.chain(parameters, np.empty(0)))
        return 4e-4 + self.cells.seconds(*self._composite("row-column", parameters, np.empty(0)))

    def row_posteriors(self, parameters: Parameters) -> np.ndarray:
        """The paper's cluster probabilities, which take a forward pass alone."""
        return self.cells.run(self._row(parameters, None))[0].memberships

    def _hinted(
        self, method: str, parameters: Parameters, hint: np.ndarray | None, last: Ceilings | None
    ) -> Statistics:
        active = np.isfinite(parameters.log_prior(self.known)) if hint is None else hint > _MAY_MATTER
        rows, *columns = self.cells.run(*self._composite(method, parameters, active, last))
        if not self.cells.offers("runs") and (rows.memberships[~active] > NEGLIGIBLE).any():
            # The hint was wrong.
            (rows,) = self.cells.run(self._row(parameters, rows.memberships > NEGLIGIBLE))
            self.passes += 1
        return rows.plus(*columns) if columns else rows
