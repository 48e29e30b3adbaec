"""Signs that a result is wrong however sure it looks. Each note names its remedy."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import entr

from twoway_dist.analysis import clones
from twoway_dist.data.arrays import place
from twoway_dist.data.preparation import PreparedData
from twoway_dist.engine.problem import Problem
from twoway_dist.errors import few_numbers, listed
from twoway_dist.model import choices
from twoway_dist.model.conversion import by_feature
from twoway_dist.model.family import Family
from twoway_dist.model.parameters import Parameters, Statistics
from twoway_dist.options import BACKGROUND
from twoway_dist.search.stretches import stretches

# The size of a labelled sample.
_CELLS = 2**18
_WINDOWS = (128, 2**15)  # at least and at most
_MOST_CELLS = 2**21  # so that very many features get fewer windows, down to:
_LEAST_WINDOWS = 8

_BY_SAMPLE = 0.4  # of the information that states and samples could share
_DEALS = 16  # that tell what they share by chance
_FEW = 8  # windows of an outlying state
_FAR = 3.0  # its distance, in ranges of the other states' means


class LabelledSample:
    """Stretches of windows spread over the data, labelled under a model."""

    def __init__(
        self,
        prepared: PreparedData,
        problem: Problem,
        parameters: Parameters,
        memberships: np.ndarray,
        paths: np.ndarray | None = None,
    ) -> None:
        """`paths` has each cluster's states from 1 in all windows, if each has its own."""
        self.paths = paths
        self.prepared = prepared
        self.problem = problem
        self.parameters = parameters
        self.memberships = memberships
        self.clusters = choices.likeliest(problem.known, memberships)
        rng = np.random.default_rng(0)
        self.rows = np.flatnonzero(problem.summary.count)
        windows = int(np.clip(_CELLS // len(self.rows), *_WINDOWS))
        windows = min(windows, max(_MOST_CELLS // len(self.rows), _LEAST_WINDOWS))
        part, self.windows = stretches(problem, self.rows, windows, rng)
        self.slab = part.cells.as_one_piece()[0]
        shares = memberships[self.rows]
        if choices.are_pinned(part.known):  # as they may be here, though they are not among all features
            shares = shares.sum(1, keepdims=True)
        chain = part.chain_term(parameters, shares)
        self.states = chain.posterior(part.cells.slab(slice(0, len(self.windows)))).argmax(1)

    @cached_property
    def residuals(self) -> np.ndarray:
        states = np.broadcast_to(self.states, (self.parameters.clusters, len(self.states)))
        cells = self.slab.cells
        if self.paths is not None:
            states = np.maximum(self.paths[:, self.windows] - 1, 0)
            cells = np.where(self.paths[0, self.windows] > 0, cells, np.nan)
        means, variances = clones.means_and_variances(
            self.slab, self.parameters, self.clusters[self.rows], states
        )
        return np.clip((cells - means) / np.sqrt(variances), -clones.CAP, clones.CAP)

    @cached_property
    def misfits(self) -> np.ndarray:
        """By feature; NaN for one with too few cells here."""
        if self.paths is not None:
            return clones.misfits_of(self.problem, self.parameters, self.clusters, self.paths)
        seen = np.count_nonzero(~np.isnan(self.residuals), 1)
        enough = np.where(seen >= min(8, seen.max() / 2), seen, np.nan)
        misfits = np.full(len(self.clusters), np.nan)
        misfits[self.rows] = np.nansum(self.residuals**2, 1) / enough
        return misfits

    @property
    def spreads(self) -> np.ndarray:
        summary = self.problem.summary
        return np.sqrt(summary.squares / np.where(summary.count > 0, summary.count, np.nan))

    def bias(self) -> float:
        """The root mean square over the cells of their component's mean residual, beyond chance."""
        seen = ~np.isnan(self.residuals)
        components = (self.clusters[self.rows, None] * self.parameters.states + self.states)[seen]
        totals = np.bincount(components, self.residuals[seen])
        counts = np.bincount(components)
        return float(
            np.sqrt(max(0, (totals**2 / np.maximum(counts, 1) - 2 * (counts > 0)).sum() / counts.sum()))
        )


def _entropies(samples: np.ndarray, states: np.ndarray) -> tuple[float, float]:
    """The information that the two share, and the most that they could."""
    count = states.max() + 1
    tallies = np.bincount(samples * count + states, minlength=(samples.max() + 1) * count)
    table = tallies.reshape(-1, count) / len(states)
    entropies = entr(table.sum(1)).sum(), entr(table.sum(0)).sum()
    return sum(entropies) - entr(table).sum(), min(entropies)


def _shared_by_chance(samples: np.ndarray, states: np.ndarray, windows: np.ndarray) -> float:
    """With the stretches dealt to the samples at random. A sample of one stretch looks unlike all others."""
    opens = np.r_[True, (np.diff(windows) != 1) | (np.diff(samples) != 0)]
    stretch = opens.cumsum() - 1
    rng = np.random.default_rng(0)
    dealt = (rng.permutation(samples[opens])[stretch] for _ in range(_DEALS))
    return float(np.mean([_entropies(others, states)[0] for others in dealt]))


def about_samples(labelled: LabelledSample) -> list[str]:
    prepared = labelled.prepared
    places = prepared.places
    if len(places.samples) < 2 or labelled.parameters.states < 2:
        return []
    seen = labelled.slab.has_data()
    samples = places.sample_of[places.bounds.searchsorted(labelled.windows, "right") - 1][seen]
    states = labelled.states[seen]
    shared, most = _entropies(samples, states)
    is_small_part = 4 * len(labelled.windows) < labelled.problem.shape[1]
    chance = _shared_by_chance(samples, states, labelled.windows[seen]) if is_small_part else 0.0
    if most - chance < 0.05:
        return []
    share = (shared - chance) / (most - chance)
    if share < _BY_SAMPLE:
        return []
    return [
        f"the states largely separate the samples ({share:.0%} of the information that they could share); "
        + _remedy_for_samples(prepared, labelled.parameters.emissions.family)
    ]


def _remedy_for_samples(prepared: PreparedData, family: Family) -> str:
    transform = prepared.data.attrs.get("transform", "")
    has_depths = prepared.depths is not None
    if "background" in transform or "poisson-test" in transform or prepared.depth_kind == BACKGROUND:
        return "their backgrounds were evened out, so check that they are of like quality, or fit each alone"
    if " by sample" in transform or has_depths:
        other = "--offset background" if has_depths else "--transform background-scores"
        return (
            "evening them out by their means does that where the states' shares differ, so leave it out or "
            f"give {other}"
        )
    scores = "" if "scores" in transform else "--transform normal-scores "
    remedy = f"take scores within each ({scores}--transform-by sample, or --transform background-scores)"
    if family.counts:
        remedy = "give --offset depth, or --offset background"
    elif family.name == "bernoulli":
        remedy = "binarise each on its own (--transform poisson-test)"
    return f"if the samples differ in depth or scale, {remedy}"


def about_depth(labelled: LabelledSample, statistics: Statistics) -> list[str]:
    """Clusters that differ in level more than in shape, where levels vary within a cluster too."""
    prepared = labelled.prepared
    emissions = labelled.parameters.emissions
    family = emissions.family
    summary = labelled.problem.summary
    cells = np.nan_to_num(labelled.slab.cells)
    are_counts = (
        family.kinds is None and family.mean_range[1] > 1 and (cells >= 0).all() and not (cells % 1).any()
    )
    rows = np.flatnonzero((summary.mean > 0) & (summary.count > 1))
    used, labels, sizes = np.unique(labelled.clusters[rows], return_inverse=True, return_counts=True)
    if (
        not are_counts
        or cells.max() <= 1
        or prepared.regressors.offsets
        or emissions.feature_levels is not None
        or choices.are_pinned(labelled.problem.known)
        or len(used) < 2
    ):
        return []
    depths = np.log(summary.mean[rows])
    within = np.mean((depths - (np.bincount(labels, depths) / sizes)[labels]) ** 2)
    chance = np.mean(summary.squares[rows] / (summary.count[rows] * summary.mean[rows]) ** 2)
    shares = statistics.emissions.cells.sum(0) / statistics.emissions.cells.sum()
    means = np.maximum(emissions.means[used], 0)
    logs = np.log(means + 0.05 * (means @ shares)[:, None] + 1e-300)
    logs -= np.average(logs, 0, sizes)
    levels = sizes @ (logs @ shares) ** 2
    whole = sizes @ logs**2 @ shares
    if within < 4 * chance or within > depths.var() / 2 or levels < whole / 2:
        return []
    remedy = "--offset depth" if family.counts else "--family negative-binomial --offset depth"
    return [
        f"the clusters mostly sort the features by depth: they explain {1 - within / depths.var():.0%} of "
        f"the variance of the log totals; give {remedy}"
    ]


def about_outliers(labelled: LabelledSample, statistics: Statistics) -> list[str]:
    """A state of a few windows, whose means lie far outside those of all the others."""
    parameters = labelled.parameters
    problem = labelled.problem
    counts = statistics.emissions.cells
    sizes = counts.sum(0) / counts.sum() * problem.summary.observed / np.count_nonzero(problem.summary.count)
    few = sizes <= min(_FEW, 0.02 * sizes.sum())
    unbounded = np.array([part.mean_range[1] > 1 for part in parameters.emissions.family.parts])
    kinds = parameters.emissions.family.kinds
    rows = (counts.sum(1) > 0.5) & unbounded[0 if kinds is None else kinds]
    if not parameters.chain.is_shared or not few.any() or few.all() or not rows.any():
        return []
    family, means, extras = parameters.emissions.of_cells(
        np.flatnonzero(rows),
        np.arange(parameters.states),
        [np.ones((1, 1))] * parameters.emissions.family.has_trials,
    )
    noise = np.sqrt(
        np.broadcast_to(family.cell_variance(means, extras), means.shape)[:, ~few].max(1, keepdims=True)
    )
    low = means[:, ~few].min(1, keepdims=True)
    high = means[:, ~few].max(1, keepdims=True)
    is_far = np.maximum(low - means, means - high) > _FAR * np.maximum(high - low, 2 * noise)
    wild = np.flatnonzero((is_far & (counts[rows] > 0.01)).any(0))
    if not len(wild):
        return []
    path = problem.best_path(parameters, labelled.memberships)
    remedy = {"gaussian": "--family student-t, or ", "poisson": "--family negative-binomial, or "}.get(
        family.name, ""
    )
    at = np.flatnonzero(np.isin(path, wild))
    if not len(at):
        return []
    states = np.unique(path[at]) + 1
    subject = f"state {states[0]} is" if len(states) == 1 else f"states {few_numbers(states)} are"
    return [
        f"{subject} only {len(at)} outlying window(s), which can spoil the clusters and the other "
        f"states: {', '.join(place(labelled.prepared.data, j) for j in at[:3])}; give {remedy}a --blacklist"
    ]


def about_likeness(labelled: LabelledSample, model: xr.Dataset) -> list[str]:
    """Whether the data lies further from the model than the data that it was fitted on."""
    prepared = labelled.prepared
    now = labelled.misfits
    before = np.full(len(now), 1.0 if labelled.parameters.emissions.family.name != "poisson" else np.inf)
    if (kept := by_feature(model, "feature_misfit", prepared.features)) is not None:
        before = np.where(kept > 0, kept, np.nanmean(model["feature_misfit"].values))
    seen = ~np.isnan(now)
    usual = max(before[seen].mean(), 0.5)
    ratio = now[seen].mean() / usual
    faults = []
    if ratio > 3:
        faults.append(f"its values lie {ratio**0.5:.1f} times as far from the means, or more")
    elif (bias := labelled.bias() / usual**0.5) > 1:
        faults.append(f"its values miss their means by {bias:.1f} standard deviations, all to one side")
    elif (
        kept is not None
        and labelled.paths is None
        and len(odd := prepared.features[seen & (now > 8 * np.maximum(before, usual))])
    ):
        faults.append(f"{listed(odd)} fit it far worse")
    spreads = by_feature(model, "feature_sd", prepared.features)
    if spreads is not None and prepared.matched and prepared.matched.is_on_fitted and prepared.depths is None:
        ratios = labelled.spreads[spreads > 0] / spreads[spreads > 0]
        if len(ratios := ratios[~np.isnan(ratios)]) and not 1 / 2.5 < (scale := np.median(ratios)) < 2.5:
            faults.append(f"its features' spreads are {scale:.2g} times as wide")
    remedy = "fit with --transform normal-scores, or for counts --offset depth, to make a model that travels"
    if prepared.matched and prepared.matched.attrs.get("transform_from") == "model":
        remedy = "if it is another sample, give --transform-from data"
    if not faults:
        return []
    told = " and ".join(faults)
    return [
        f"the data is unlike what the model was fitted on, so sure labels mean little: {told}. Check its "
        f"scale and its features' names; {remedy}"
    ]
