"""The numbers of clusters and states, from growing a model until held-out cells stop gaining.

Each number grows by half at a time, to one size too many. The closest clusters or states are then merged one
by one, which visits the sizes between at a few passes each. Every cluster and state has a price, and the size
with the best held-out score after its price is chosen.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from twoway_dist.search import redundancy
from twoway_dist.search.em import EMRun
from twoway_dist.search.held_out import HeldOut

SHARE = 0.01  # of the whole gain: the price of a state, where gains never end
CHANCE = 6.0  # in log density: the least price. A wrong model gains this on held-out cells once in e^6 times.
MOST = 40  # clusters or states
_PAIRS = 3  # that are tried for a merge
_ITERATIONS = 12  # that follow it
_TOGETHER = 3  # times that both numbers grow at first
_STEEP = 2  # prices, a loss from which merging never recovers

Shape = tuple[int, int]


@dataclass
class Growth:
    held: HeldOut
    least: Shape
    most: Shape
    report: Callable[..., None]
    # Whether samples or windows were evened out. States gain from any error in that, so none is cheap.
    is_corrected: bool = False
    scores: dict[Shape, float] = field(default_factory=dict)  # less the baseline's
    _runs: dict[Shape, EMRun] = field(default_factory=dict)
    _searched: set[Shape] = field(default_factory=set)

    def run(self) -> None:
        here = self._note(self.held.fit(self.least))
        for _ in range(_TOGETHER):  # a cluster can be worth nothing without a state, and a state likewise
            here = self._fitted(self._larger(here, (0, 1)))
        here = self._best(self._price(SHARE))
        stalled: set[int] = set()
        while axes := [n for n in (0, 1) if n not in stalled]:
            for axis in axes:
                larger = self._fitted(self._larger(here, (axis,)))
                price = self._price(SHARE)
                if self._net(larger, price) > self._net(here, price):
                    here = larger
                else:
                    stalled.add(axis)
        while True:  # until the choice has something larger beside it, in both numbers
            top = self._fitted(self._larger(here, (0, 1)))
            self._shrink(top)
            best = self._best(self._price(SHARE))
            if all(np.less(best, top) | np.equal(top, self.most)):
                break
            here = max(here[0], best[0]), max(here[1], best[1])
        self._shrink(max(self.scores, key=lambda shape: self._net(shape, self._price(SHARE / 20))))

    def run_at(self, shape: Shape) -> EMRun:
        """The best run of that size, which is searched for unless it has been."""
        return self._runs[self._fitted(shape)]

    @property
    def beyond_chance(self) -> Shape:
        """The best size if each cluster and state has only the least price."""
        return self._best(CHANCE)

    def _larger(self, shape: Shape, axes: tuple[int, ...]) -> Shape:
        clusters, states = (min(self.most[n], shape[n] + (n in axes) * -(-shape[n] // 2)) for n in (0, 1))
        return clusters, states

    def _fitted(self, shape: Shape) -> Shape:
        if shape not in self._searched:
            self._searched.add(self._note(self.held.fit(shape)))
        return shape

    def _note(self, run: EMRun) -> Shape:
        """Keep the run if it is the best of its size on the cells that were fitted."""
        shape = run.parameters.shape
        if shape not in self._runs or run.loglik > self._runs[shape].loglik:
            self._runs[shape] = run
            self.scores[shape] = self.held.score(run) - self.held.baseline
        self.report("growing", len(self.scores), None, None)
        return shape

    def _merged(self, run: EMRun, axis: int) -> EMRun:
        family = run.parameters.emissions.family
        means = run.parameters.emissions.means
        means = np.sqrt(means) if family.kinds is None and family.mean_range[0] == 0 else means
        pairs = redundancy.closest(run, axis, means)[:_PAIRS]
        tries = [self.held.run_from(*redundancy.merged(run, axis, *pair)[:2], 0) for pair in pairs]
        best = max(tries, key=lambda tried: tried.loglik)
        return self.held.run_from(best.parameters, best.memberships, _ITERATIONS)

    def _shrink(self, shape: Shape) -> None:
        """What a merge on one axis last lost stands for its next, until the other axis loses more."""
        is_free = (self.held.train.known < 0).all()
        losses = [-np.inf, -np.inf]
        while axes := [n for n in (0, 1) if shape[n] > self.least[n] and (n or is_free)]:
            tried: dict[int, Shape] = {}
            while (axis := min(axes, key=losses.__getitem__)) not in tried:
                tried[axis] = self._note(self._merged(self._runs[shape], axis))
                losses[axis] = max(self.scores[shape] - self.scores[tried[axis]], 0)
            shape = tried[axis]
            price = self._price(SHARE)
            best = self._best(price)
            if sum(shape) < sum(best) and self._net(shape, price) < self._net(best, price) - _STEEP * price:
                break

    def _price(self, share: float) -> float:
        return max(CHANCE, share * max(self.scores.values()))

    @property
    def discount(self) -> float:
        """A cluster concerns only some features, so it costs half, unless it has variances of its own too."""
        return 1.0 if self.held.blank.emissions.family.variances in ("cluster", "both") else 0.5

    def _net(self, shape: Shape, price: float) -> float:
        return self.scores[shape] - max(CHANCE, price * self.discount) * shape[0] - price * shape[1]

    def _best(self, price: float) -> Shape:
        return max(self.scores, key=lambda shape: self._net(shape, price))

    @property
    def has_plateau(self) -> bool:
        """Whether the gains end altogether, well below the largest size tried, as when the model is true."""
        top = self._best(self._price(SHARE / 20))
        usual = self._best(self._price(SHARE))
        is_passed = any(
            all(np.greater(shape, top) | np.equal(shape, self.most)) for shape in self.scores if shape != top
        )
        return is_passed and sum(top) <= sum(usual) + 2

    @property
    def chosen(self) -> Shape:
        return self._best(self._price(SHARE / 20 if self.has_plateau and not self.is_corrected else SHARE))
