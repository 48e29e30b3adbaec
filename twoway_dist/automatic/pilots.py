"""Small fits of rival treatments, scored on cells that they did not see."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.automatic.excerpts import Excerpt
from twoway_dist.search.em import EMRun
from twoway_dist.search.growth import CHANCE
from twoway_dist.search.held_out import HeldOut, Holding

LEAST_CELLS = 64  # for half of them to be held out
_LEAST_COMPARED = 16  # cells of a feature, for the means of its two halves to be compared
_SIZES = (2, 4, 8)  # clusters and states
_MARGIN = 0.02  # a share of what the plainer rival explains


class Pilot(NamedTuple):
    held: HeldOut
    run: EMRun
    scores: list[float]  # of one state, and then of each size that was tried

    @property
    def score(self) -> float:
        return max(self.scores)

    @property
    def baseline(self) -> float:
        return self.scores[0]

    @property
    def wants_more(self) -> bool:
        """Whether its largest size still gained by the margin."""
        before, last = self.scores[-2:]
        return last - before > max(CHANCE, _MARGIN * (before - self.baseline))


class Pilots:
    """`settings` are the options of a fit that are settled so far, and `excerpt` has had their transform."""

    def __init__(self, excerpt: Excerpt, settings: dict[str, Any], report: Callable[[], None]) -> None:
        self.excerpt = excerpt
        self.settings = settings
        self.report = report
        self._pilots: dict[str, Pilot] = {}
        features, windows = excerpt.data.shape
        most_states = max(windows // 4, 2 if windows >= 4 else 1)
        shapes = ((min(n, -(-features // 2)), min(n, most_states)) for n in _SIZES)
        self.shapes = list(dict.fromkeys(shapes))

    @property
    def are_possible(self) -> bool:
        return bool(self.excerpt.data.count() >= LEAST_CELLS)

    @property
    def cells_a_feature(self) -> float:
        return float(self.excerpt.data.count("window").median())

    def of(self, changes: Mapping[str, Any], holding: Holding = "usual") -> Pilot:
        """A `transform` among the changes is tried, and its scores are densities of the cells before it."""
        settings = {key: x for key, x in self.settings.items() if key != "transform"} | dict(changes)
        key = repr([sorted(settings.items()), self.excerpt.data.attrs.get("transform"), holding])
        if key not in self._pilots:
            self.report()
            self._pilots[key] = self._fitted(settings, holding)
        return self._pilots[key]

    def _fitted(self, settings: dict[str, Any], holding: Holding) -> Pilot:
        name = settings.get("transform", "")
        transformed = self.excerpt.transformed(name)
        held = transformed.held_out(settings, holding=holding)
        stretch = self._log_stretch(transformed, held) if name else 0.0
        scores = [held.baseline]
        for shape in self.shapes:  # the largest would overfit a small array, and each rival differently
            scores.append(held.score(run := held.fit(shape)))
            if len(scores) > 2 and scores[-1] < scores[-2]:
                break
        return Pilot(held, run, [score - stretch for score in scores])

    def _log_stretch(self, transformed: Excerpt, held: HeldOut) -> float:
        """The log Jacobian over the held-out cells, of a transform that is linear within each sample."""
        data = self.excerpt.data
        ratios = self.excerpt.by_sample("std") / transformed.by_sample("std")
        logs = np.log(np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1))
        by_cell = logs[self.excerpt.sample_numbers].T + 0 * data.values
        same = replace(self.excerpt, data=data.copy(deep=False, data=by_cell))
        summary = same.held_out({"seed": held.effort.seed}, holding=held.holding).test.summary
        return float(summary.count @ summary.mean)

    def gain(self, plain: Mapping[str, Any], rival: Mapping[str, Any], holding: Holding = "usual") -> str:
        """What the rival's changes gain over the plain ones, in words, if it is beyond the margin."""
        if not self.are_possible:
            return ""
        one = self.of(plain, holding)
        other = self.of(rival, holding)
        # A feature's own scale has seen the held-out cells, which is worth up to one unit each.
        # Two pilots also overfit unequally, by up to half a unit for each mean.
        scales = len(self.excerpt.data) * len(self.excerpt.samples) if "transform" in rival else 0
        chance = CHANCE + scales + one.run.parameters.emissions.effects.size / 2
        margin = max(_MARGIN * (one.score - one.baseline), chance)
        gain = other.score - one.score
        if gain <= margin and rival.get("levels") == "feature":
            # Enough clusters can stand in for levels, so the rival may also win at a smaller size.
            pairs = zip(one.scores[1:], other.scores[1:], strict=False)
            gain = max((new - old for old, new in pairs if new > one.score + chance), default=0.0)
        if gain <= margin:
            return ""
        return f"(held-out log density {gain / one.held.test.summary.observed:+.2g} a value)"

    def spread_within_clusters(self, changes: Mapping[str, Any], are_logs: bool) -> float:
        """The spread of the features' means within a pilot's clusters, if its two halves agree on it.

        Halves of a few cells cannot agree. It is then the whole spread, if ever more clusters gain.
        """
        if len(self.excerpt.data) < 2 or not self.are_possible:
            return 0.0
        pilot = self.of(changes)
        halves = pilot.held.train.summary, pilot.held.test.summary
        rows = (halves[0].count > 0) & (halves[1].count > 0)
        if rows.sum() < 2:
            return 0.0
        clusters = np.unique(pilot.run.memberships[rows].argmax(1), return_inverse=True)[1]
        means = [np.log(x.mean[rows] + 0.5 / x.count[rows]) if are_logs else x.mean[rows] for x in halves]
        if self.cells_a_feature < _LEAST_COMPARED:
            return float(np.std(means[0] + means[1]) / 2) if pilot.wants_more else 0.0
        one, other = (x - (np.bincount(clusters, x) / np.bincount(clusters))[clusters] for x in means)
        free = max(len(clusters) - clusters.max() - 1, 1)
        shared = one @ other / free
        noise = ((one - other) ** 2).sum() / (2 * free)
        return float(np.sqrt(shared)) if shared > noise * (4 / free**0.5 + 8 / free) else 0.0
