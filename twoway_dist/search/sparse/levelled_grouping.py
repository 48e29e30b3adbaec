"""Groups of features that each have a level, so that a group shares only the shape of its means.

A group's means then have no closed form, and come from a few Newton steps on the sums. To score a merge or a
move, a group's pooled sums stand for one feature. That is near enough to propose one, and EM judges it.
"""

import numpy as np
from scipy.special import xlogy

from twoway_dist.model.emissions import Emissions
from twoway_dist.model.structures import conform, limited_step
from twoway_dist.search.sparse.grouping import Grouping

_STEPS = 3  # of Newton's, to score a pair
_FITTING_STEPS = 12
_TRIED = 2  # groups that each feature may move to


class LevelledGrouping(Grouping):
    def _heights(self, sums: np.ndarray) -> np.ndarray:
        """The link of the mean over all columns, (..., 1)."""
        return self.effects(sums.sum(-2, keepdims=True))

    def _first_effects(self, sums: np.ndarray) -> np.ndarray:
        """From sums whose cells are weighted by the exp of their levels. That is exact for Poisson counts,
        and for binary cells a start, which must not be at the edge of their range."""
        highest = 0.99 * self.like.family.mean_range[1]
        return self.like.family.bounded(np.minimum(sums[..., 1] / np.maximum(sums[..., 0], 1e-300), highest))

    def _derivatives(self, sums: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the curvature of the log density of the sums' cells, in these effects."""
        family = self.like.family
        natural, rate = family.information(effects, self.like.extras)
        return natural * (sums[..., 1] - sums[..., 0] * family.mean(effects)), natural * rate * sums[..., 0]

    def _level_step(self, sums: np.ndarray, effects: np.ndarray) -> np.ndarray:
        gradient, curvature = (x.sum(-1, keepdims=True) for x in self._derivatives(sums, effects))
        return limited_step(gradient, curvature, self.like.family.reach)

    def _density(self, sums: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return (self.like.family.lines(effects, self.like.extras) * sums).sum((-2, -1))

    def losses(self, sums: np.ndarray) -> np.ndarray:
        """(item, group): what each item loses under each group's means, at the level that suits it."""
        softened = self.softened(sums)
        items = self.sums[:, None]
        effects = self.effects(softened) + self._heights(items) - self._heights(softened)
        for _ in range(_STEPS):
            effects += self._level_step(items, effects)
        return np.maximum(self._alone[:, None] - self._density(items, effects), 0)

    def joined_value(self, one: np.ndarray, other: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        reach = self.like.family.reach
        gap = self._heights(other) - self._heights(one)
        scale = np.concatenate([np.exp(gap), np.ones(gap.shape)], -1)[..., None, :]
        effects = self._first_effects(one + other * scale)  # the one's
        for _ in range(_STEPS):
            gradient, curvature = self._derivatives(one, effects)
            other_gradient, other_curvature = self._derivatives(other, effects + gap)
            step = limited_step(gradient + other_gradient, curvature + other_curvature, reach)
            share = other_curvature / (curvature + other_curvature + 1e-300)
            slope = (other_gradient - other_curvature * step).sum(-1, keepdims=True)
            change = limited_step(slope, (share * curvature).sum(-1, keepdims=True), reach)
            effects = effects + step - share * change
            gap = gap + change
        return self._density(one, effects) + self._density(other, effects + gap) + xlogy(sizes, sizes)

    def gains(self, labels: np.ndarray, groups: int) -> np.ndarray:
        """(item, group): the gain from moving that item alone, to one of the groups that suit it best."""
        sums, sizes = self.pooled(labels, groups)
        items = np.arange(len(labels))
        losses = self.losses(sums)
        losses[items, labels] = np.inf
        tried = np.argsort(losses, 1, kind="stable")[:, : min(_TRIED, groups - 1)]
        rest = np.maximum(sums[labels] - self.sums, 0)
        staying = self.joined_value(rest, self.sums, sizes[labels]) - self.value(rest, sizes[labels] - 1)
        joining = self.joined_value(sums[tried], self.sums[:, None], sizes[tried] + 1)
        gains = np.full(losses.shape, -np.inf)
        gains[items[:, None], tried] = joining - self.value(sums, sizes)[tried] - staying[:, None]
        gains[self.known >= 0] = -np.inf
        return gains

    def emissions(self, labels: np.ndarray, groups: int) -> Emissions:
        """Each level begins at its feature's height, so that a feature can change its cluster and keep it."""
        sums = self.softened(self.sums)
        levels = self._heights(sums) - self._heights(sums.sum(0))
        members = np.eye(groups)[labels].T
        exposed = np.stack([sums[..., 0] * np.exp(levels), sums[..., 1]], -1)
        effects = self._first_effects(self.softened(np.tensordot(members, exposed, 1)))
        for _ in range(_FITTING_STEPS):
            gradient, curvature = self._derivatives(sums, effects[labels] + levels)
            effects = effects + limited_step(members @ gradient, members @ curvature, self.like.family.reach)
            levels = levels + self._level_step(sums, effects[labels] + levels)
        emissions = self.like.with_feature_levels(slice(None), levels[:, 0])
        return emissions.replace(effects=conform(emissions.structure, effects))
