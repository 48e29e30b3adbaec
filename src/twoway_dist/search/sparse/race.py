"""Many candidates improve on a small sample. The better half go on to a larger one, and the last to the whole."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.engine.cells import Cells
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.model import choices
from twoway_dist.search.ascent import Ascent
from twoway_dist.search.effort import STARTS, Effort, Trial
from twoway_dist.search.sparse.samples import Samples
from twoway_dist.search.sparse.trials import Candidate, Trials

_PASSES = 30  # over the whole array, whose work the moves may take for each start
_LEAST_SECONDS = 0.05  # of estimated work, for each start
_PATIENCE = 8, 4  # rounds in a row in which the leader may gain nothing: on the first sample, and after it
_SAME = 3e-5  # of the objective: optima closer than this are taken for one


@dataclass
class Race:
    problem: Problem[Cells]
    samples: Samples
    method: str
    shape: tuple[int, int]
    effort: Effort
    progress: Callable[..., None]
    record: list[Trial] = field(default_factory=list)

    def run(self) -> Ascent:
        """The winner, on the last sample if that is the whole array and else on the array itself."""
        starts, stages = self.effort.starts or STARTS, [*self.samples.problems]
        stages += [] if self.samples.is_whole else [self.problem]
        field_: list[Candidate] = []
        for n, stage in enumerate(stages):
            trials = Trials(
                stage, self.samples.windows, self.samples.blank, self.method, self.shape, self.effort
            )
            if n:
                kept = _distinct(field_)[: max(2, starts >> n) if n < len(stages) - 1 else 2]
                field_ = self._all(trials, [partial(trials.carried, candidate) for candidate in kept])
            else:
                field_ = self._starts(trials, starts)
                whole = self.problem.seconds(self.method, field_[0].run.parameters)
                self._seconds = starts * max(_PASSES * whole, _LEAST_SECONDS)
                self._moves = self.effort.moves
            if n and n == len(stages) - 1:
                field_ = _distinct(field_)
            self._improve(
                trials, field_, _PATIENCE[n > 0], 0.55 if n == 0 < len(stages) - 1 else 1 / (len(stages) - n)
            )
        return _distinct(field_)[0].run

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.effort.seed, 1, len(self.record) + number])

    def _all(self, trials: Trials, jobs: list[Callable[[], Candidate]]) -> list[Candidate]:
        """A sample's jobs share the threads here. The array's go one by one, since each pass is shared out."""
        if not trials.problem.cells.is_local:
            return [job() for job in jobs]
        return graphs.compute([graphs.Call("trial", job) for job in jobs], here=True)

    def _scaled(self, trials: Trials, candidate: Candidate) -> float:
        return candidate.loglik * self.problem.summary.observed / trials.problem.summary.observed

    def _tried(
        self, trials: Trials, kinds: list[str], jobs: list[Callable[[], Candidate]]
    ) -> list[Candidate]:
        found = self._all(trials, jobs)
        self.record += [
            Trial(k, self._scaled(trials, c), c.passes) for k, c in zip(kinds, found, strict=True)
        ]
        return found

    def _starts(self, trials: Trials, count: int) -> list[Candidate]:
        self.progress("starts", 0, count, None)
        kinds = ["random" if n % 2 and self.method != "variational" else "k-means" for n in range(count)]
        found = self._tried(
            trials, kinds, [partial(trials.start, k, self._rng(n)) for n, k in enumerate(kinds)]
        )
        self.progress("starts", count, count, self._scaled(trials, _distinct(found)[0]))
        return found

    def _kinds(self, rivals: bool) -> list[str]:
        free = self.shape[0] > 1 and not choices.are_pinned(self.problem.known)
        kinds = ["grow and merge", "move features", "cross", "grow and merge", "reseed clusters", "cross"]
        wanted = {"grow and merge": free or self.shape[1] > 1, "cross": rivals}
        return [kind for kind in kinds if wanted.get(kind, free)]

    def _improve(self, trials: Trials, field_: list[Candidate], patience: int, share: float) -> None:
        """Give every candidate a move in each round, with that share of the moves or of the work that is left."""
        seconds, starts = (
            trials.problem.seconds(self.method, field_[0].run.parameters),
            self.effort.starts or STARTS,
        )
        floor = self._seconds * (1 - share)
        moves = None if self._moves is None else int(np.ceil(self._moves * share))
        kinds, rounds, failures = self._kinds(len(_distinct(field_)) > 1), 0, 0
        while kinds:
            best = max(candidate.loglik for candidate in field_)
            agreed = sum(best - c.loglik <= _SAME * abs(best) for c in field_) > max(2, len(field_) // 2)
            if moves is None:
                count = len(field_) * (starts > 1 and failures < patience and not agreed)
                count *= self._seconds - 10 * count * seconds > floor
            else:
                count = min(len(field_), moves)
                moves, self._moves = moves - count, (self._moves or 0) - count
            if not count:
                return
            field_.sort(key=lambda candidate: -candidate.loglik)
            self._seconds -= seconds * self._round(trials, field_, kinds[rounds % len(kinds)], count)
            leader = _distinct(field_)[0]
            rounds, failures = rounds + 1, 0 if leader.loglik - best > _SAME * abs(best) else failures + 1
            self.progress("moves", len(self.record) - starts, self.effort.moves, self._scaled(trials, leader))

    def _round(self, trials: Trials, field_: list[Candidate], kind: str, count: int) -> int:
        """Move the first `count`, and return the passes made.

        A cross replaces only the parent that it is more like, so that unlike candidates stay in the field.
        """
        rngs, size = [self._rng(n) for n in range(count)], len(field_)
        pairs = [
            (n, (n + rng.integers(1, size)) % size if kind == "cross" else n) for n, rng in enumerate(rngs)
        ]
        jobs: list[Callable[[], Candidate]] = [
            partial(
                trials.move,
                kind,
                field_[a].draft,
                field_[b].draft,
                min(field_[a].loglik, field_[b].loglik),
                rng,
            )
            for (a, b), rng in zip(pairs, rngs, strict=True)
        ]
        children = self._tried(trials, [kind] * count, jobs)
        for pair, child in zip(pairs, children, strict=True):
            if child.draft is not None:
                nearer = min(pair, key=lambda n: child.draft.gaps_to(field_[n].draft).min(1).sum())
                if child.loglik > field_[nearer].loglik + 1e-10 * abs(child.loglik):
                    field_[nearer] = child
        return sum(child.passes for child in children)


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """From the best, with one for each optimum."""
    found: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.loglik):
        if not found or found[-1].loglik - candidate.loglik > _SAME * abs(candidate.loglik):
            found.append(candidate)
    return found
