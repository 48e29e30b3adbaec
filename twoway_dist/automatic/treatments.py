"""A family, a transform, an offset, levels and a kind of variance for features of one kind of value.

The plainer of two rivals stays unless the other's pilot wins by a margin.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.automatic import scales, value_kinds
from twoway_dist.automatic.excerpts import Excerpt
from twoway_dist.automatic.pilots import LEAST_CELLS, Pilots
from twoway_dist.data.transforms import transform
from twoway_dist.model.families import family_named
from twoway_dist.options import BACKGROUND, DEPTH, NONE
from twoway_dist.search.recurrence import FEW_FEATURES

FAMILIES = {
    value_kinds.BINARY: "bernoulli",
    value_kinds.COUNTS: "poisson",
    value_kinds.SHARES: "binomial",
    value_kinds.REAL: "gaussian",
}
_HOLDING = {
    value_kinds.BINARY: "the values are 0 or 1",
    value_kinds.COUNTS: "the values are counts",
    value_kinds.SHARES: "the values are successes out of trials",
    value_kinds.REAL: "the values are real numbers",
}
_WIDER = {"poisson": "negative-binomial", "binomial": "beta-binomial", "gaussian": "student-t"}
_DEPTHS = 0.01  # the least spread of log depths within a cluster that is worth an offset
_MOST_ROBUST = 2**19  # cells; a pass of student-t costs a logarithm for each cell, cluster and state
# Of Poisson's dispersion. Windows that shared half of their reads with each neighbour would have a half.
_STEADY = 0.4
_HIGHEST_LEVEL = 10  # for the median cell; a genome's usual copy number is lower, and its coverage higher
_LEAST_TOGETHER = 0.2  # the usual correlation of two features, for windows' levels to be tried
_LEAST_FOR_WINDOWS = 3  # features, likewise
_MOST_CORRELATED = 64  # features that are looked at for it
_LASTING = 0.4  # the correlation of neighbouring windows' heights, from which they are segments


class Decision(NamedTuple):
    option: str
    value: Any
    reason: str


def dispersion_of_levels(excerpt: Excerpt) -> float | None:
    """The usual feature's dispersion along the windows, if the cells are levels rather than counts.

    Two Poisson counts differ in square by at least their sum on average, whatever their rates. Counts of
    intervals that span several windows can differ by less, but they are mostly zeros, or else are large.
    """
    cells = excerpt.data.values
    sums = cells[:, 1:] + cells[:, :-1]
    is_pair = ~np.isnan(sums) & (np.diff(excerpt.data["chrom"].values) == 0)
    totals = sums.sum(1, np.float64, where=is_pair)
    squares = (np.diff(cells) ** 2).sum(1, np.float64, where=is_pair)
    rows = totals > 0
    if is_pair.sum() < LEAST_CELLS or not squares.any() or not 0 < np.nanmedian(cells) <= _HIGHEST_LEVEL:
        return None
    # One pair's ratio has a median of 0.45 for Poisson counts too, so short features are pooled.
    is_short = np.median(is_pair[rows].sum(1)) < LEAST_CELLS
    dispersion = squares.sum() / totals.sum() if is_short else np.median(squares[rows] / totals[rows])
    return float(dispersion) if dispersion < _STEADY else None


class Treating:
    """`given` holds the user's options, which are never chosen again."""

    def __init__(
        self,
        excerpt: Excerpt,
        value_kind: str,
        given: Mapping[str, Any],
        width: int,
        report: Callable[[], None],
    ) -> None:
        self.value_kind = value_kind
        self.given = given
        self.width = width
        names = "variances", "variance_floor", "levels", "seed"
        self.settings = {name: given[name] for name in names if name in given}
        self.settings["family"] = given.get("family") or FAMILIES[value_kind]
        self.choices: dict[str, Decision] = {}
        self.pilots = Pilots(excerpt, self.settings, report)

    @property
    def excerpt(self) -> Excerpt:
        return self.pilots.excerpt

    def run(self) -> list[Decision]:
        if not family_named(self.settings["family"]).spread:
            self.settings.pop("variances", None)
        if family_named(self.settings["family"]).spread != "variance":
            self.settings.pop("variance_floor", None)
        is_open = "family" not in self.given and self.given.get("offset") in (None, (), NONE, (NONE,))
        may_be_levels = is_open and self.value_kind == value_kinds.COUNTS
        if may_be_levels and (dispersion := dispersion_of_levels(self.excerpt)) is not None:
            reason = (
                "the values are whole numbers such as copy numbers, and no counts: neighbouring windows vary "
                f"{dispersion:.2g} times as much as Poisson counts would"
            )
            return [Decision("family", "gaussian", reason)]
        self._choose("family", self.settings["family"], _HOLDING[self.value_kind])
        if self.value_kind == value_kinds.REAL and "transform" not in self.given:
            self._scale()
        if "above-background" in self.excerpt.data.attrs.get("transform", ""):
            self._choose(
                "variances", "shared", "a state's own variance would shrink onto the background's zeros"
            )
            return list(self.choices.values())
        if self.value_kind == value_kinds.COUNTS and not self.given.get("offset"):
            self._depth()
        if "levels" not in self.given:
            self._levels()
        if self.value_kind == value_kinds.REAL:
            self._variances()
        if "family" not in self.given:
            self._widen()
        return list(self.choices.values())

    @property
    def _for_counts(self) -> dict[str, str]:
        """The family for a pilot of anything but the family. Overdispersion would pass for any fault."""
        is_open = self.value_kind == value_kinds.COUNTS and "family" not in self.given
        return {"family": "negative-binomial"} if is_open else {}

    @property
    def _may_have_feature_levels(self) -> bool:
        """A few features can each have a cluster instead."""
        return "levels" not in self.given and len(self.excerpt.data) > FEW_FEATURES

    def _widen(self) -> None:
        wider = _WIDER.get(self.settings["family"])
        is_ranked = "normal-scores" in self.excerpt.data.attrs.get("transform", "")
        is_expensive = wider == "student-t" and self.excerpt.data.size > _MOST_ROBUST
        if wider and not (is_ranked or is_expensive) and (gain := self.pilots.gain({}, {"family": wider})):
            is_real = self.value_kind == value_kinds.REAL
            how = "with heavy tails" if is_real else "that vary more than chance allows"
            self._choose("family", wider, f"{_HOLDING[self.value_kind]} {how} {gain}")

    def _choose(self, option: str, value: Any, reason: str) -> None:
        if option not in self.given:
            self.choices[option] = Decision(option, value, reason)
            self.settings[option] = value

    def _scale(self) -> None:
        is_by_sample = bool(self.given.get("transform_by"))
        scaling = scales.for_peaks(self.excerpt, self.width)
        scaling = scaling or scales.for_others(self.pilots, is_by_sample, self._may_have_feature_levels)
        steps = ",".join(scaling.steps)
        self.pilots.excerpt = self.excerpt.transformed(steps, "sample" if scaling.is_by_sample else None)
        self._choose("transform", steps, scaling.reason)
        if scaling.is_by_sample:
            self._choose("transform_by", "sample", "so that states do not merely tell the samples apart")

    def _depth(self) -> None:
        """Features of several samples that differ only among themselves get levels, and no depths."""
        if not family_named(self.settings["family"]).has_depth:
            return
        family = self._for_counts
        has_samples = len(self.excerpt.samples) > 1
        if scales.samples_differ(np.log(self.excerpt.by_sample("mean"))):
            plain = [family, family | {"levels": "feature"}]
            rivals = [family | {"offset": (kind,)} for kind in (DEPTH, BACKGROUND)]
            if offset := scales.best_across_samples(self.pilots, plain, rivals).get("offset"):
                shared = ", and share their background" if BACKGROUND in offset else ""
                self._choose("offset", offset, f"the samples differ in depth{shared}")
                return
        may_have_levels = has_samples and "levels" not in self.given
        spread = 0.0 if may_have_levels else self.pilots.spread_within_clusters(family, True)
        if spread > _DEPTHS:
            self._choose("offset", (DEPTH,), f"alike features differ in depth, by about {spread:.0%}")
        else:
            reason = (
                "the samples share one depth"
                if has_samples
                else "depths would explain nothing that clusters do not"
            )
            self.choices["offset"] = Decision("offset", (), reason)

    def _levels(self) -> None:
        plain = self._for_counts
        reasons = {}
        is_even = "scores" in self.excerpt.data.attrs.get("transform", "") or self.settings.get("offset")
        may_differ = (
            not is_even
            and self._may_have_feature_levels
            and self.pilots.spread_within_clusters(plain, self.value_kind != value_kinds.REAL)
        )
        if may_differ and (gain := self.pilots.gain(plain, plain | {"levels": "feature"})):
            reasons["feature"] = f"features of one shape differ in height {gain}"
            plain = plain | {"levels": "feature"}
        both = plain | {"levels": "both" if reasons else "window"}
        if self._jump_together() and (gain := self.pilots.gain(plain, both, "stretches")):
            reasons["window"] = (
                f"each window has a height that its features share, and its neighbours do not {gain}"
            )
        if reasons:
            self._choose(
                "levels", "both" if len(reasons) > 1 else next(iter(reasons)), "; ".join(reasons.values())
            )

    def _jump_together(self) -> bool:
        """Whether the features rise and fall together from one window to the next, by their ranks.

        A height that lasts over many windows is a segment, and is left to the states.
        """
        data = self.excerpt.data
        is_graded = self.value_kind in (value_kinds.COUNTS, value_kinds.REAL)
        if not is_graded or min(data.shape) < _LEAST_FOR_WINDOWS or data.shape[1] < LEAST_CELLS:
            return False
        scores = transform(data[:_MOST_CORRELATED], "normal-scores", "sample").values
        scores = np.nan_to_num(scores)
        together = np.nanmedian(np.corrcoef(scores)[np.triu_indices(len(scores), 1)])
        heights = scores.mean(0)
        return bool(together > _LEAST_TOGETHER and np.corrcoef(heights[1:], heights[:-1])[0, 1] < _LASTING)

    def _variances(self) -> None:
        if "variances" in self.given or family_named(self.settings["family"]).spread != "variance":
            return
        if gain := self.pilots.gain({}, {"variances": "both"}):
            self._choose("variances", "both", f"the spread differs by cluster and state {gain}")
        else:
            self.choices["variances"] = Decision("variances", "shared", "more variances would gain little")
