"""The features' memberships, and from them the states and the means of any windows on request."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from twoway_dist.data.applied_model import AppliedModel
from twoway_dist.data.preparation import digest, parameters_digest
from twoway_dist.data.untransforming import Inverse
from twoway_dist.engine import graphs, heap
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage.lazy_arrays import lazily
from twoway_dist.errors import InputError
from twoway_dist.likelihoods.estimators.row import ROW
from twoway_dist.likelihoods.terms import NEGLIGIBLE
from twoway_dist.model import choices
from twoway_dist.model.parameters import Messages, Statistics
from twoway_dist.progress import Tracking
from twoway_dist.search import memberships
from twoway_dist.search.posteriors import PathPosteriors, as_posteriors


def _joint_memberships(
    applied: AppliedModel, tracking: Tracking, last: Statistics | None
) -> tuple[np.ndarray, Any]:
    """The features' memberships, and the messages at the slabs' edges if a pass has left them."""
    problem = applied.problem
    if applied.held_states is not None or applied.holds_earlier:
        assert applied.earlier is not None
        return applied.earlier, None
    if not memberships.has_choices(problem, applied.parameters):
        return np.ones((len(problem.known), 1)), last and last.messages
    job = {"model": [parameters_digest(applied.parameters), digest(problem.known)]}
    checkpoint = Checkpoint(tracking.checkpoint, lambda _: job | applied.prepared.identity(problem))
    state = checkpoint.load() if tracking.resume else None
    if state:
        return state["memberships"], None
    statistics = memberships.joint(problem, applied.parameters, applied.earlier, last)
    checkpoint.save({"memberships": statistics.memberships})
    return statistics.memberships, statistics.messages


class Labeller:
    """The features' memberships, and the state probabilities of any slab on request."""

    def __init__(
        self, applied: AppliedModel, decoder: str, tracking: Tracking, last: Statistics | None = None
    ) -> None:
        prepared = applied.prepared
        self.problem = applied.problem
        self.cells = applied.problem.cells
        self.known = applied.problem.known
        self.parameters = applied.parameters
        self.is_composite = decoder == "composite"
        self.held_states = applied.held_states
        if self.is_composite and not self.parameters.chain.is_shared:
            raise InputError("the decoder 'composite' takes one path of states; use 'joint' or 'viterbi'")
        self.have_trials = prepared.groups.rows("has_trials")  # by feature
        self.is_percent = prepared.data is not prepared.given
        is_lazy = prepared.data.chunks is not None
        if is_lazy:  # before any slab is cut, since sharing can move the cuts
            self.cells.share()
        if self.is_composite:
            self.memberships = ROW.memberships(self.problem, self.parameters)
            self.messages: Messages = {}
        else:
            self.memberships, self.messages = _joint_memberships(applied, tracking, last)
            if not self.cells.has_edges(self.messages):
                self.messages = self.problem.edge_messages(self.parameters, self.memberships)
        if is_lazy:
            heap.release()

    def of_replicates(self, stacked: Problem, rows: np.ndarray) -> "Labeller":
        """For the same features as several `rows` each, on other windows. They keep their memberships."""
        other = copy(self)
        other.problem = stacked
        other.cells = stacked.cells
        other.known = stacked.known
        other.memberships = self.memberships[rows]
        stacked.cells.share()
        other.messages = (
            {} if self.is_composite else stacked.edge_messages(self.parameters, other.memberships)
        )
        return other

    def messages_near(self, parts: list[slice]) -> Messages:
        """Those at the edges of the slabs that overlap these windows."""
        edges = (
            edge for part in parts for span in self.cells.slabs(part) for edge in (span.start, span.stop)
        )
        return {edge: self.messages[edge] for edge in edges if edge in self.messages}

    def with_messages(self, messages: Messages) -> "Labeller":
        other = copy(self)
        other.messages = messages
        return other

    def states_in(self, span: slice) -> tuple[Any, np.ndarray]:
        """One of the cells' slabs, and its (window, state) posteriors."""
        slab = self.cells.slab(span)
        if self.is_composite:
            return slab, self.problem.column_term(self.parameters).posterior(slab)
        chain = self.problem.chain_term(self.parameters, self.memberships)
        return slab, chain.posterior(slab, self.messages.get(span.start), self.messages.get(span.stop))

    def labelled(self, span: slice) -> np.ndarray:
        """(window, state) probabilities, and one more column that holds the labels."""
        slab, posterior = self.states_in(span)
        return np.column_stack([posterior, (posterior.argmax(1) + 1) * slab.has_data()])

    def predictor(self, inverse: Inverse | None) -> Callable[[slice], np.ndarray]:
        """What gives the (window, feature) means in any slab."""
        needs_paths = not self.parameters.chain.is_shared and self.held_states is None
        paths = PathPosteriors(self.problem, self.parameters, self.memberships) if needs_paths else None
        return partial(self._predicted, paths, inverse)

    def _by_cluster(self, paths: PathPosteriors | None, span: slice) -> tuple[Any, list[np.ndarray]]:
        """A slab, and each cluster's (window, state) posterior in it."""
        if self.held_states is not None:
            return self.cells.slab(span), list(
                as_posteriors(self.held_states[:, span], self.parameters.states)
            )
        if paths is None:
            slab, posterior = self.states_in(span)
            return slab, [posterior] * self.parameters.clusters
        slab = self.cells.slab(span)
        return slab, list(paths.of(slab, span)[paths.path_of])

    def _predicted(self, paths: PathPosteriors | None, inverse: Inverse | None, span: slice) -> np.ndarray:
        slab, posteriors = self._by_cluster(paths, span)
        emissions = self.parameters.emissions
        if emissions.is_shifted or not self.parameters.chain.is_shared:
            means = self._means_by_cluster(slab, span, posteriors)
        else:
            means = posteriors[0] @ choices.average(self.known, self.memberships, emissions.means).T
        if self.have_trials.any():
            trials = np.broadcast_to(slab.regressors[-1], slab.cells.shape)[self.have_trials].T
            means[:, self.have_trials] *= 100.0 if self.is_percent else trials
        if inverse is not None:
            inverse(means.T, span)
        return means

    def _means_by_cluster(self, slab: Any, span: slice, posteriors: list[np.ndarray]) -> np.ndarray:
        emissions = self.parameters.emissions
        kinds = emissions.family.kinds
        means = np.zeros((len(self.known), span.stop - span.start))
        regressors = [] if self.problem.plan.patterns else slab.regressors
        shift = np.zeros((len(means), 1)) + emissions.shift(regressors, slice(None))
        pairs = choices.pairs_in(self.memberships > 0, self.known)
        shares = self.memberships[pairs.mask]
        for u in np.unique(pairs.clusters):
            family = emissions.family.parts[0 if kinds is None else kinds[u]]
            rows = pairs.features[pairs.clusters == u]
            own = np.zeros((len(rows), means.shape[1]))
            for v in np.flatnonzero(posteriors[u].any(0)):
                at = np.flatnonzero(posteriors[u][:, v] > NEGLIGIBLE)
                shifts = shift[np.ix_(rows, at)] if shift.shape[1] > 1 else shift[rows]
                own[:, at] += family.mean(shifts + emissions.effects[u, v]) * posteriors[u][at, v]
            means[rows] += shares[pairs.clusters == u, None] * own
        return means.T

    def assemble(self, block: Callable[[slice], np.ndarray], columns: int, lazy: bool) -> Any:
        spans = self.cells.slabs()
        if not lazy:
            whole = np.empty((self.cells.shape[1], columns))
            calls = [graphs.Call("decode", partial(_fill, whole), block, span) for span in spans]
            graphs.compute(calls, here=True)
            return whole
        chunks = (tuple(span.stop - span.start for span in spans), (columns,))
        return lazily(partial(_whole_rows, block), chunks, np.float64)


def _fill(whole: np.ndarray, block: Callable[[slice], np.ndarray], span: slice) -> None:
    whole[span] = block(span)


def _whole_rows(block: Callable[[slice], np.ndarray], span: slice, _: slice) -> np.ndarray:
    return block(span)
