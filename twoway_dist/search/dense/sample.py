"""A part of the array small enough to fit many times over in memory."""

from functools import cached_property
from typing import Any

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.likelihoods.terms import Slab
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.em import EMRun
from twoway_dist.search.feature_levels import matched_to_means
from twoway_dist.search.stretches import stretches

CELLS = 2**20
_FEATURES = 512  # kept at least, of an array with more
_WINDOWS_A_STATE = 200  # that a sample should have
_MOST_GROWTH = 4  # times CELLS, to have them
_COMPONENTS = 48  # principal ones, in which features are compared


def _null_model(problem: Problem, blank: Parameters) -> Parameters:
    """The best model with one state and a cluster for each family, which with covariates is a regression."""
    summary = problem.summary
    count = len(blank.emissions.family.parts)
    family = blank.emissions.family.with_kinds(np.arange(count))
    emissions = blank.emissions.replace(
        family=family, effects=family.first_effects(summary), extras=family.first_extras(summary)
    )
    null = blank.with_values(np.full(count, 1 / count), np.ones((1, 1)), emissions)
    if not emissions.cellwise:
        return null
    kinds = blank.emissions.family.kinds_of(problem.known)
    sources = problem.cells.sources
    for offset in sources[1 + len(emissions.coefficients) : len(sources) - family.has_trials]:
        values = np.broadcast_to(offset[:, :], (len(kinds), offset.shape[1]))
        medians = [[np.nanmedian(values[kinds == n])] for n in range(count)]
        null = null.with_emissions(effects=null.emissions.effects - medians)
    by_family = problem.with_known(kinds)
    run = EMRun.begin(by_family, VARIATIONAL, null, np.ones((len(kinds), 1)))
    return run.iterate(by_family, 100, 1e-6, accelerate=False).parameters


def _principal_components(values: np.ndarray) -> np.ndarray:
    if values.shape[1] <= _COMPONENTS:
        return values
    if len(values) > values.shape[1]:
        return values @ np.linalg.eigh(values.T @ values)[1][:, -_COMPONENTS:]
    sizes, axes = np.linalg.eigh(values @ values.T)
    return (axes * np.sqrt(np.maximum(sizes, 0)))[:, -_COMPONENTS:]


def _smoothed(points: np.ndarray, width: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d  # slow to import, and the sparse search has no use for it

    return uniform_filter1d(points, width)


class Sample:
    """The cells that the starts and moves see, and the summaries that they cluster."""

    def __init__(self, whole: Problem, blank: Parameters, rng: np.random.Generator) -> None:
        """`blank` gives the kind of model."""
        features, windows = whole.shape
        self.rows = np.arange(features)
        self.is_whole = whole.size <= CELLS
        self.problem = whole
        if not (self.is_whole and whole.cells.in_memory()):
            most = max(_FEATURES, CELLS // windows)
            if features > most:
                observed = np.flatnonzero(whole.summary.count)
                examples = np.unique(whole.known, return_index=True)[1]  # of each known cluster and family
                self.rows = np.union1d(rng.permutation(observed)[:most], examples)
            fits = CELLS // len(self.rows)
            states = whole.cells.states
            wanted = max(fits, min(_WINDOWS_A_STATE * states, _MOST_GROWTH * fits), 4 * states)
            self.problem, _ = stretches(whole, self.rows, wanted, rng)
        self.base = _null_model(self.problem, blank)
        if blank.emissions.feature_levels is not None and len(self.rows) < features:
            by_family = whole.with_known(blank.emissions.family.kinds_of(whole.known))
            self.base = matched_to_means(by_family, self.base, ~np.isin(np.arange(features), self.rows))
        self.kinds = blank.emissions.family.kinds_of(self.problem.known)  # each feature's family
        self._points: dict[tuple[bytes, int], np.ndarray] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The cells travel once; what follows from them is made again."""
        sent = {name: self.__dict__[name] for name in ("rows", "is_whole", "problem", "base", "kinds")}
        return sent | {"_points": {}}

    def all_memberships(self, whole: Problem, parameters: Parameters, sampled: np.ndarray) -> np.ndarray:
        """Every feature's memberships from those of the sample's. Any others take a pass to choose."""
        if len(self.rows) == len(whole.known):
            return sampled
        memberships = np.zeros((len(whole.known), sampled.shape[1]))
        memberships[self.rows] = sampled
        return VARIATIONAL.expect(whole, parameters, memberships).memberships

    @cached_property
    def slab(self) -> Slab:
        return self.problem.cells.as_one_piece()[0]

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """Centred cells on a scale where distances make sense, with 0 for the missing; and 1 where seen."""
        slab = self.slab
        family = self.base.emissions.family.with_kinds(self.kinds)
        cells = slab.cells.astype(np.float64)
        if family.has_trials:
            rows = np.array([part.has_trials for part in family.parts])[self.kinds]
            trials = np.broadcast_to(slab.regressors[-1], cells.shape)[rows]
            cells[rows] /= np.where(trials > 0, trials, np.nan)
        values = family.working(cells, self.base.emissions.shift(slab.regressors, slab.features))
        seen = ~np.isnan(values)
        centre = values[seen].mean() if seen.any() else 0
        return np.where(seen, values - centre, 0), seen.astype(np.float64)

    @cached_property
    def feature_points(self) -> np.ndarray:
        """Each feature's leading principal components, with its missing cells filled by its mean."""
        values, seen = self.working
        values = values + (1 - seen) * (values.sum(1) / np.maximum(seen.sum(1), 1))[:, None]
        if self.base.emissions.feature_levels is not None:
            values -= values.mean(1, keepdims=True)
            is_share = np.array([part.mean_range == (0, 1) for part in self.base.emissions.family.parts])
            rows = is_share[self.kinds]  # a level changes the spread of such cells, and not only their mean
            values[rows] /= values[rows].std(1, keepdims=True) + 1e-300
        values -= values.mean(0)
        points = _principal_components(values)
        if self.kinds.any():  # so far apart that no partition joins two families
            by_family = np.eye(self.kinds.max() + 1)[self.kinds] * 1e3 * (np.linalg.norm(points) + 1)
            points = np.c_[points, by_family]
        return np.ascontiguousarray(points)

    @property
    def family_clusters(self) -> np.ndarray:
        """Labels that put each family in one cluster, which is a known one where it has any."""
        known = self.problem.known
        of_family = dict(zip(self.kinds[known >= 0].tolist(), known[known >= 0].tolist(), strict=True))
        unused = (n for n in range(len(known) + known.max() + 2) if n not in known)
        labels = [of_family[n] if n in of_family else next(unused) for n in range(self.kinds.max() + 1)]
        return np.array(labels)[self.kinds]

    def window_points(self, memberships: np.ndarray, clusters: int, smoothing: int = 1) -> np.ndarray:
        """(window, cluster): each window's mean in each cluster, weighted by the cluster's size."""
        key = memberships.tobytes(), smoothing
        if key in self._points:
            return self._points[key]
        known = self.problem.known
        values, seen = self.working
        totals = choices.pool(known, memberships, values, clusters)
        counts = choices.pool(known, memberships, seen, clusters)
        sizes = choices.pool(known, memberships, np.ones((len(seen), 1)), clusters)
        means = totals.sum(1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), 1)
        points = (totals - counts * means) / np.maximum(counts, 1) * np.sqrt(sizes)
        points = np.ascontiguousarray((_smoothed(points, smoothing) if smoothing > 1 else points).T)
        if choices.are_pinned(known):  # then the same few are asked for again and again
            self._points[key] = points
        return points

    def parameters_given(
        self, memberships: np.ndarray, labels: np.ndarray, shape: tuple[int, int]
    ) -> Parameters:
        """The parameters that suit these memberships and these labels of the windows, softened a little."""
        known = self.problem.known
        clusters, states = shape
        sizes = np.bincount(labels, minlength=states) + 0.5
        posterior = (np.eye(states) + 0.02 * sizes / sizes.sum()).take(labels, axis=0) / 1.02
        pairs = np.bincount(labels[:-1] * states + labels[1:], ~self.slab.opens[1:-1], states * states)
        pairs = pairs.reshape(states, states) + 0.5 + 0.02 * np.outer(sizes, sizes / sizes.sum())
        weights = choices.pool(known, memberships, np.ones((len(known), 1)), clusters)[:, 0] + 0.5
        kinds = np.zeros(clusters, int)
        kinds[choices.likeliest(known, memberships)] = self.kinds
        emissions = self.base.emissions.with_components(lambda values: values[kinds].repeat(states, axis=1))
        parameters = self.base.with_values(
            weights / weights.sum(), pairs / pairs.sum(1, keepdims=True), emissions
        )

        softened = np.ones((len(known), 1))
        if not choices.are_pinned(known):
            softened = memberships + 0.01 * np.exp(parameters.log_prior(known))
            softened /= softened.sum(1, keepdims=True)
        sums = None
        for _ in range(3 if emissions.cellwise else 1):  # Newton steps
            averaged = self.problem.averaging(emissions, softened)()
            if sums is None or averaged.sums_depend_on_parameters:
                sums = np.zeros(averaged.sums_shape)
                averaged.add_sums(self.slab, posterior, sums)
            emissions = emissions.maximise(averaged.statistics(sums, softened), self.problem.summary)
        return Parameters(parameters.prior, parameters.chain, emissions)
