"""The row term over runs: each feature crosses its own stretches of equal cells in a few steps.

A task has its features' whole chains, so it knows their clusters' posteriors before it goes back over any.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.kernels import patterns, products, steps
from twoway_dist.kernels.lanes import QUAD
from twoway_dist.kernels.runs import Runs
from twoway_dist.likelihoods.sparse.bands import aligned, bands_for, room
from twoway_dist.likelihoods.sparse.patterns import ABSENT
from twoway_dist.likelihoods.sparse.routes import Route, Walker, route_for
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Slabs, Term, normalised
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters


class Lines(NamedTuple):
    """Some features' chains, end to end. A pattern is a value, and the route's marks begin the features."""

    values: np.ndarray
    route: Route
    chains: int  # of each feature

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.route.nbytes


def lines_of(runs: Runs, bounds: np.ndarray, states: int) -> Lines:
    values, codes = np.unique(np.r_[0.0, runs.value], return_inverse=True)
    most = 2 * len(runs.value) + runs.features * len(bounds)
    order, flags = np.empty((2, most), np.int32), np.zeros(most, np.uint8)
    count = patterns.line_up(runs, codes[1:], bounds, order, flags)
    return Lines(
        values, route_for(order[:, :count].copy(), flags[:count], len(values), states), len(bounds) - 1
    )


@dataclass
class SparseRow(Term):
    parameters: Parameters
    known: np.ndarray
    scores_only: bool = False  # whether to leave out all but the log-likelihood and the memberships
    split = "runs"

    def __post_init__(self) -> None:
        self.bands = bands_for(self.parameters.states)
        self.cost = choices.count(self.known, self.parameters.clusters) + 3.0 * (not self.scores_only)

    def _walker(self, lines: Lines, cluster: int) -> Walker:
        terms, tops = self.parameters.density.terms[cluster], np.empty(len(lines.values))
        logs = np.nan_to_num(
            terms[:, 3] + lines.values[:, None] * terms[:, 1]
        )  # a missing cell has density 1
        products.exponentiate_rows(self.bands.band, emissions := self.bands.padded(logs, ABSENT), tops)
        return Walker(self.bands, self.parameters, lines.route.recipe, emissions, tops)

    def _pairs(self, rows: slice, chosen: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each cluster with a chosen (feature, choice) pair: the cluster, and those pairs."""
        features, own = chosen.nonzero()
        clusters = choices.cluster_of(self.known, features + rows.start, own)
        return [(u, features[clusters == u], own[clusters == u]) for u in np.unique(clusters)]

    def block(self, piece: Slabs) -> Statistics:
        parameters, lines, states = self.parameters, piece[0], self.parameters.states
        scores, trail = parameters.log_prior(self.known)[piece.rows], aligned(1, self.bands.width + QUAD)
        for cluster, features, own in self._pairs(piece.rows, np.isfinite(scores)):
            ends, message = (
                np.zeros(len(features) * lines.chains + 1),
                self.bands.padded(parameters.opening),
            )
            self._walker(lines, cluster).forward(*_steps_of(lines.route, features), message, trail, ends)
            scores[features, own] += ends[:-1].reshape(len(features), -1).sum(1)
        posterior, loglik = normalised(scores)
        first, flows, moments = (
            np.zeros(states),
            np.zeros((states, states)),
            np.zeros((parameters.clusters, states, 3)),
        )
        for cluster, features, own in self._pairs(
            piece.rows, (posterior > NEGLIGIBLE) & (not self.scores_only)
        ):
            weights = np.repeat(posterior[features, own], lines.chains)
            found = self._sweep(
                self._walker(lines, cluster), *_steps_of(lines.route, features), weights, piece.memory
            )
            first, flows, seen = first + found[0], flows + found[1], ~np.isnan(lines.values)
            moments[cluster, :, 0], moments[cluster, :, 1] = (
                found[2][seen].sum(0),
                lines.values[seen] @ found[2][seen],
            )
        members = choices.draws(self.known, piece.rows, posterior, parameters.clusters)
        transitions = flows * parameters.positive_transition
        return Statistics(float(loglik.sum()), members, first, transitions, moments, posterior)

    def _sweep(
        self, walker: Walker, emitted: np.ndarray, taken: np.ndarray, weights: np.ndarray, memory: int
    ) -> tuple[Any, ...]:
        """The first states, flows and patterns' posteriors of chains with these `weights`."""
        bands, width, ends = self.bands, self.bands.width, np.flatnonzero(taken == steps.END)
        length = min(len(taken), max(1, memory // (8 * (width + QUAD))))
        cuts, entering, unused = [0], [bands.padded(self.parameters.opening)], np.zeros(len(ends) + 1)
        while (stop := cuts[-1] + length) < len(taken):  # a span that ends with a chain needs one sweep less
            last, message = ends[: ends.searchsorted(stop)].max(initial=-1) + 1, entering[0]
            if last <= cuts[-1]:
                span, message, last = slice(cuts[-1], stop), entering[-1].copy(), stop
                walker.forward(emitted[span], taken[span], message, aligned(1, width + QUAD), unused)
            cuts.append(last)
            entering.append(message)
        messages, flows, sums = (
            aligned(2, width),
            walker.new_flows(),
            aligned(len(walker.tops), width),
        )
        with room(length, width + QUAD) as whole:
            for start, stop, message in reversed(
                list(zip(cuts, [*cuts[1:], len(taken)], entering, strict=True))
            ):
                given, trail = (emitted[start:stop], taken[start:stop]), whole[: stop - start]
                walker.forward(*given, message.copy(), trail, unused)
                inside = slice(*ends.searchsorted([start, stop]))
                trail[ends[inside] - start, width] *= weights[inside]  # where each chain's way back begins
                walker.backward(*given, messages, trail, given[0], sums, flows)
        first = (messages[0] + messages[1])[: bands.states] * self.parameters.opening
        return first, walker.unwind(flows, sums), sums[:, : bands.states]


def _steps_of(route: Route, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patterns and the jumps of some features."""
    bounds = np.r_[route.marks, len(route.jumps)]
    if features[-1] - features[0] == len(features) - 1:
        kept: Any = slice(bounds[features[0]], bounds[features[-1] + 1])
    else:
        kept = np.repeat(np.isin(np.arange(len(route.marks)), features), np.diff(bounds))
    return route.patterns[kept], route.jumps[kept]
