"""Groups of features, or of states, from their sums.

With the chain's posterior held, the bound sees a feature through its cells and their total in each state.
So features can be regrouped many times over for less than a pass, and any gain is a gain in the bound.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from twoway_dist.kernels.optimisation.k_means import draw_index
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.structures import conform

_ROUNDS = 12
_MOST_EXACT = 2**17  # sums times groups, up to which a single move is scored with the means fitted again


@dataclass
class Grouping:
    """`sums` is (item, column, 2): the expected observed cells, and their total. Labels group the items."""

    like: Emissions  # gives the family and the extras
    sums: np.ndarray
    known: np.ndarray  # each item's fixed group, or -1
    has_weights: bool = True  # whether the groups have weights, as clusters do

    def effects(self, sums: np.ndarray) -> np.ndarray:
        return self.like.family.bounded(sums[..., 1] / np.maximum(sums[..., 0], 1e-300))

    def _lines(self, sums: np.ndarray) -> np.ndarray:
        """The log density's intercept and slope at the means of these sums."""
        return self.like.family.lines(self.effects(sums), self.like.extras)

    def value(self, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """What groups with these sums and sizes add to the bound, but for a constant."""
        return np.einsum("...vm,...vm->...", self._lines(sums), sums) + self.has_weights * xlogy(sizes, sizes)

    def joined_value(self, one: np.ndarray, other: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The `value` of groups with these two sums as one group, which has these sizes."""
        return self.value(one + other, sizes)

    @cached_property
    def _alone(self) -> np.ndarray:
        return self.value(self.sums, np.ones(len(self.sums)))

    def pooled(self, labels: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
        """The groups' sums and sizes."""
        sums = choices.pool(labels, np.ones((len(labels), 1)), self.sums.reshape(len(labels), -1), groups)
        return sums.reshape(groups, -1, 2), np.bincount(labels, minlength=groups).astype(np.float64)

    def softened(self, sums: np.ndarray) -> np.ndarray:
        """With a trace of the usual item, so that no mean is at the edge of its range."""
        return (
            sums + 1e-4 * self.sums.mean(0) + 1e-4 * self.sums.mean((0, 1)) / max(self.sums[..., 0].mean(), 1)
        )

    def losses(self, sums: np.ndarray) -> np.ndarray:
        """(item, group): what each item loses under each group's means, against its own."""
        lines = self._lines(self.softened(sums)).reshape(len(sums), -1)
        return np.maximum(self._alone[:, None] - self.sums.reshape(len(self.sums), -1) @ lines.T, 0)

    def emissions(self, labels: np.ndarray, groups: int) -> Emissions:
        """The emissions that suit the items, if they are features and their groups are clusters."""
        effects = self.effects(self.softened(self.pooled(labels, groups)[0]))
        return self.like.replace(effects=conform(self.like.structure, effects))

    def with_known(self, labels: np.ndarray) -> np.ndarray:
        """The labels, with each known item in its group."""
        return np.where(self.known < 0, labels, self.known)

    def seeded(self, groups: int, rng: np.random.Generator) -> np.ndarray:
        """Labels from seeds that are far apart, as in k-means++. Known items seed their own groups."""
        labels = np.zeros(len(self.known), int)
        least = np.full(len(self.known), 1e100)
        for group in np.argsort(~np.isin(np.arange(groups), self.known), kind="stable"):
            seeds = np.flatnonzero(self.known == group)
            seeds = seeds if len(seeds) else np.r_[draw_index(least * (self.known < 0), rng.random())]
            losses = self.losses(self.sums[seeds].sum(0, keepdims=True))[:, 0]
            labels[losses < least] = group
            least = np.minimum(least, losses)
        return self.converged(self.with_known(labels), groups)

    def converged(self, labels: np.ndarray, groups: int) -> np.ndarray:
        """Send every item to the group whose means suit it best, until none moves."""
        for _ in range(_ROUNDS):
            sums, sizes = self.pooled(labels, groups)
            before = labels
            labels = self.with_known((self.losses(sums) - np.log(sizes + 1e-300)).argmin(1))
            if (before == labels).all():
                break
        return labels

    def gains(self, labels: np.ndarray, groups: int) -> np.ndarray:
        """(item, group): the gain from moving that item alone."""
        sums, sizes = self.pooled(labels, groups)
        everyone = np.arange(len(labels))
        if self.sums[..., 0].size * groups > _MOST_EXACT:
            losses = self.losses(sums) - np.log(sizes + 0.5)
            gains = losses[everyone, labels, None] - losses
        else:
            now = self.value(sums, sizes)
            leaving = self.value(np.maximum(sums[labels] - self.sums, 0), sizes[labels] - 1) - now[labels]
            gains = self.value(sums + self.sums[:, None], sizes + 1) - now + leaving[:, None]
        gains[everyone, labels] = gains[self.known >= 0] = -np.inf
        return gains

    def polished(self, labels: np.ndarray, groups: int) -> np.ndarray:
        """Move single items while that gains. EM does not, as an item pulls its group's means to itself."""
        if choices.are_pinned(self.known):
            return labels
        labels = self.converged(labels, groups)
        for _ in range(_ROUNDS):
            gains = self.gains(labels, groups)
            best = gains.max(1)
            targets = gains.argmax(1)
            touched: set[int] = set()
            for i in np.argsort(-best, kind="stable")[: np.count_nonzero(best > 1e-3)]:
                pair = {labels[i], targets[i]}
                if not touched & pair:  # so that the gains add up
                    labels[i] = targets[i]
                    touched |= pair
            if not touched:
                break
        return labels

    def merged(self, labels: np.ndarray, groups: int, wanted: int) -> np.ndarray:
        """Each group's new label, after merging the two that lose least until `wanted` are left.

        A group with a known item keeps its label.
        """
        if groups == wanted:
            return np.arange(groups)
        sums, sizes = self.pooled(labels, groups)
        values = self.value(sums, sizes)
        into = np.arange(groups)
        fixed = np.isin(into, self.known)
        alive = np.ones(groups, bool)
        losses = np.full((groups, groups), np.inf)

        def score(group: int, others: np.ndarray) -> None:
            others = others[(others != group) & ~(fixed[others] & fixed[group])]
            both = self.joined_value(sums[others], sums[group], sizes[others] + sizes[group])
            losses[group, others] = losses[others, group] = values[others] + values[group] - both

        for group in range(1, groups):
            score(group, into[:group])
        for _ in range(groups - wanted):
            kept, freed = sorted(divmod(int(losses.argmin()), groups), key=lambda group: ~fixed[group])
            sums[kept] += sums[freed]
            sizes[kept] += sizes[freed]
            values[kept] = self.value(sums[kept], sizes[kept])
            alive[freed] = False
            into[into == freed] = kept
            losses[freed] = losses[:, freed] = losses[kept] = losses[:, kept] = np.inf
            score(kept, np.flatnonzero(alive))
        names = np.arange(groups)
        names[wanted:][alive[wanted:]] = np.flatnonzero(~alive[:wanted])
        return names[into]
