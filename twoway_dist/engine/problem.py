"""Cells that have been summarised and planned for a kind of model. Estimators get their terms from here."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.engine.plan import Plan, Workload, make_plan
from twoway_dist.engine.sparse_cells import SparseCells
from twoway_dist.engine.storage.sources import Source
from twoway_dist.likelihoods import averaging
from twoway_dist.likelihoods.column_term import ColumnTerm
from twoway_dist.likelihoods.lines import FeatureLines
from twoway_dist.likelihoods.observed_term import ObservedTerm
from twoway_dist.likelihoods.row_term import RowTerm
from twoway_dist.likelihoods.scan import BadCell, RunScan, Scan
from twoway_dist.likelihoods.shared_chain import EdgeMessages, SharedChain, nanoseconds_a_cell
from twoway_dist.likelihoods.sparse.chain_by_patterns import SparseBestPath, SparseChain, SparseEdgeMessages
from twoway_dist.likelihoods.sparse.column_by_patterns import SparseColumn
from twoway_dist.likelihoods.sparse.row_by_runs import SparseRow
from twoway_dist.likelihoods.terms import Term
from twoway_dist.likelihoods.viterbi import BestPath
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.parameters import Messages, Parameters
from twoway_dist.model.summary import Summary

log = logging.getLogger(__name__)

ChainTerm = TypeVar("ChainTerm", bound=SharedChain)


@dataclass
class Problem:
    cells: Cells
    summary: Summary
    known: np.ndarray  # each feature's fixed cluster, as `model.choices` has it
    passes: int = 0  # made so far

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells.shape

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def plan(self) -> Plan:
        return self.cells.plan

    @property
    def skips_unlikely_pairs(self) -> bool:
        return self.plan.skipped_pairs

    def run(self, *terms: Term) -> list[Any]:
        return self.cells.run(*terms)

    def seconds(self, *terms: Term) -> float:
        return self.cells.seconds(*terms)

    # The terms, each in the form that the plan names.

    def row_term(self, parameters: Parameters, active: np.ndarray | None) -> Term:
        """With no `active` (feature, choice) pairs, it gives the log-likelihood and the memberships alone."""
        if self.plan.runs:
            lines = self._lines(parameters.emissions)
            return SparseRow(parameters, self.known, lines, self.shape[1], scores_only=active is None)
        if active is None:
            active = np.zeros((len(self.known), choices.count(self.known, parameters.clusters)), bool)
        return RowTerm(parameters, self.known, active)

    def column_term(self, parameters: Parameters) -> ColumnTerm:
        if self.plan.patterns:
            return SparseColumn(parameters, self.known, self._lines(parameters.emissions))
        return ColumnTerm(parameters, self.known)

    def observed_term(self, parameters: Parameters, has_columns: bool, has_sums: bool) -> Term | None:
        """The row term with any column term, if the plan steps over missing cells for this model."""
        components = parameters.clusters * parameters.states
        is_planned = self.plan.observed_steps and components >= self.plan.least_stepped_components
        if not is_planned or not ObservedTerm.takes(parameters, self.known):
            return None
        return ObservedTerm(parameters, self.summary.count, has_columns, has_sums)

    def chain_term(self, parameters: Parameters, memberships: np.ndarray) -> SharedChain:
        return self._on_chain(SparseChain if self.plan.patterns else SharedChain, parameters, memberships)

    def edge_term(self, parameters: Parameters, memberships: np.ndarray) -> SharedChain:
        return self._on_chain(
            SparseEdgeMessages if self.plan.patterns else EdgeMessages, parameters, memberships
        )

    def edge_messages(self, parameters: Parameters, memberships: np.ndarray) -> Messages:
        """A pass that finds the shared chain's messages at the slabs' edges."""
        return self.run(self.edge_term(parameters, memberships))[0]

    def best_path(self, parameters: Parameters, memberships: np.ndarray) -> np.ndarray:
        """A pass that finds the shared chain's most probable states."""
        kind = SparseBestPath if self.plan.patterns else BestPath
        return self.run(self._on_chain(kind, parameters, memberships))[0]

    def _on_chain(self, kind: type[ChainTerm], parameters: Parameters, memberships: np.ndarray) -> ChainTerm:
        emissions = parameters.emissions
        if self.plan.patterns:
            cost = 1.0
        else:
            densities = choices.count(self.known, parameters.clusters) if self.is_by_cell(emissions) else 0
            cost = nanoseconds_a_cell(len(self.known), parameters.states, densities)
        return kind(parameters.chain, self.averaging(emissions, memberships), cost, self.plan.streaming)

    def is_by_cell(self, emissions: Emissions) -> bool:
        """Whether the shared chain takes each cell through the density of each cluster that it may be in."""
        if emissions.cellwise:
            return not (self.plan.feature_lines and emissions.family.has_lines)
        return not self.plan.cluster_sums

    def averaging(
        self, emissions: Emissions, memberships: np.ndarray
    ) -> Callable[[], averaging.AveragedEmissions]:
        """A function that makes the shared chain's emissions."""
        if self.is_by_cell(emissions):
            return partial(averaging.ByCell, emissions, self.known, memberships)
        if not emissions.cellwise:
            return partial(averaging.by_sums_if_accurate, emissions, self.known, memberships)
        kind = averaging.ByFeatureLines if emissions.family.linear else averaging.ByLinesAndGammas
        return partial(kind, self._lines(emissions), self.known, memberships)

    def _lines(self, emissions: Emissions) -> FeatureLines:
        regressors = [source[:, :] for source in self.cells.sources[1:]]
        regressors = emissions.with_shifts(regressors, self.summary.feature_places)
        return FeatureLines(emissions, regressors, len(self.known))

    # Other problems from this one.

    def with_known(self, known: np.ndarray) -> "Problem":
        return replace(self, known=known)

    def _window_level_place(self) -> int:
        """The windows' levels are the last offset, which only the trials follow."""
        emissions = self.cells.workload.emissions
        assert emissions is not None and emissions.has_window_levels
        return len(self.cells.sources) - 1 - emissions.family.has_trials

    @property
    def window_levels(self) -> Source:
        """(1, window), of cells that were planned for a model with such levels."""
        return self.cells.sources[self._window_level_place()]

    def with_window_levels(self, levels: Source) -> "Problem":
        place = self._window_level_place()
        return self._with_sources([*self.cells.sources[:place], levels, *self.cells.sources[place + 1 :]])

    def with_offset(self, offset: Source) -> "Problem":
        """With one more offset, just before the windows' levels."""
        place = self._window_level_place()
        return self._with_sources([*self.cells.sources[:place], offset, *self.cells.sources[place:]])

    def _with_sources(self, sources: list[Source]) -> "Problem":
        cells = self.cells
        changed = Cells(sources, cells.bounds, cells.states, cells.is_local, cells.workload, cells.resources)
        return replace(self, cells=changed)

    def for_states(self, states: int) -> "Problem":
        """The same cells, with slabs and tasks sized for a model of so many states."""
        cells = self.cells
        if states != cells.states:
            cells = type(cells)(
                cells.sources, cells.bounds, states, cells.is_local, cells.workload, cells.resources
            )
        return Problem(cells, self.summary, self.known)

    def part(
        self,
        sources: Sequence[Source],
        bounds: np.ndarray,
        rows: np.ndarray | None = None,
        *,
        is_local: bool = False,
        by_patterns: bool = False,
    ) -> "Problem":
        """A problem of the same kind on other cells, of these features or of the `rows` among them."""
        emissions = self.cells.workload.emissions
        assert emissions is not None
        known = self.known
        sampled = self.summary.sampled_features
        if rows is not None:
            known = known[rows]
            sampled = self.summary.feature_places[rows]
            if emissions.family.kinds is not None:
                emissions = emissions.replace(
                    family=emissions.family.with_kinds(emissions.family.kinds[rows])
                )
        resources = self.cells.resources._replace(threads=0)
        if by_patterns:
            resources = resources._replace(forced={**resources.forced, "patterns": True})
        cells = Cells(sources, bounds, self.cells.states, is_local, resources=resources)
        summary = _scan(cells, emissions)
        assert not isinstance(summary, BadCell)
        return _planned(cells, replace(summary, sampled_features=sampled), emissions, known)


def first_pass(cells: Cells, emissions: Emissions, known: np.ndarray) -> Problem | BadCell:
    """Summarise the cells and plan for that kind of model, or find the first cell that it cannot take."""
    family = emissions.family
    by_feature = emissions.replace(family=family.with_kinds(family.kinds_of(known)))
    summary = _scan(cells, by_feature)
    if isinstance(summary, BadCell):
        return summary
    problem = _planned(cells, summary, by_feature, known)
    log.info("plan for %s features by %s windows: %s", *(f"{size:,}" for size in cells.shape), problem.plan)
    return problem


def _scan(cells: Cells, emissions: Emissions) -> Summary | BadCell:
    """The family of these `emissions` has a row for each feature."""
    could_be_sparse = emissions.family.linear and len(cells.sources) == 1
    (result,) = cells.run(
        RunScan(emissions.family, cells.shape[1]) if could_be_sparse else Scan(emissions.family)
    )
    return result


def _planned(cells: Cells, summary: Summary, emissions: Emissions, known: np.ndarray) -> Problem:
    regressors_vary = any(source.shape[1] > 1 for source in cells.sources[1:])
    workload = Workload(*cells.shape, regressors_vary, summary, emissions)
    kind = SparseCells if make_plan(workload, cells.resources).patterns else Cells
    planned = kind(cells.sources, cells.bounds, cells.states, cells.is_local, workload, cells.resources)
    return Problem(planned, summary, known)
