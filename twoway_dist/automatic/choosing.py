"""Every statistical choice of a fit, made from the data."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.automatic import single_cells, value_kinds, wild_cells
from twoway_dist.automatic.excerpts import Excerpt, checked
from twoway_dist.automatic.pilots import LEAST_CELLS
from twoway_dist.automatic.sizes import Sizer
from twoway_dist.automatic.treatments import FAMILIES, Decision, Treating
from twoway_dist.data.arrays import as_array
from twoway_dist.data.family_groups import groups_by
from twoway_dist.data.places import window_width
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.requests import is_each, request_model
from twoway_dist.data.transforms import transform
from twoway_dist.engine.storage.staging import stage, with_one_copy
from twoway_dist.errors import TwowayWarning
from twoway_dist.options import FEATURE_LEVELS, NONE, Fitting, Reporting, Transforming
from twoway_dist.progress import Progress
from twoway_dist.search import growth
from twoway_dist.search.held_out import HeldOut
from twoway_dist.variables import described

_VALUE_KINDS = {family: value_kind for value_kind, family in FAMILIES.items()} | {
    "negative-binomial": value_kinds.COUNTS,
    "beta-binomial": value_kinds.SHARES,
}


@dataclass
class Chosen:
    choices: list[Decision] = field(default_factory=list)
    scores: dict[growth.Shape, float] = field(default_factory=dict)  # of each size tried, a held-out cell

    @property
    def options(self) -> dict[str, Any]:
        return {choice.option: choice.value for choice in self.choices if choice.value not in ("", ())}

    @property
    def lines(self) -> list[str]:
        return [
            f"{option.replace('_', '-')} {_shown(value)}: {reason}" for option, value, reason in self.choices
        ]

    def recorded(self, fit: xr.Dataset) -> xr.Dataset:
        clusters, states = np.array(list(self.scores), int).reshape(-1, 2).T
        tried = {
            "tried_clusters": clusters,
            "tried_states": states,
            "tried_score": list(self.scores.values()),
        }
        fit = fit.assign({name: described(name, x) for name, x in tried.items()} if self.scores else {})
        return fit.assign_attrs(choices=self.lines)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        value = tuple(dict.fromkeys(value.values())) if "*" in value else f"of {len(value):,} chromosome(s)"
    text = (", ".join(value) if isinstance(value, tuple) else str(value)) or NONE
    return text if len(text) < 60 else text[:56] + "..."


def _by_name(features: np.ndarray, families: np.ndarray) -> str | dict[str, str]:
    usual = Counter(families).most_common(1)[0][0]
    pairs = zip(features, families, strict=True)
    others = {_pattern(str(name)): family for name, family in pairs if family != usual}
    return others | {"*": usual} if others else usual


def _pattern(name: str) -> str:
    """The pattern that matches this name alone, and can be written in the text of `--family`."""
    return re.sub(r"[*?[=]|^[\s,]|\s\Z", r"[\g<0>]", name)


def _joined(option: str, choices: list[Decision]) -> Any:
    """One value from those of several families. Each keeps its transform, and all get what any one needs."""
    values = [choice.value for choice in choices]
    if option == "transform":
        return ",".join(filter(None, values))
    return next((value for value in values if value not in ((), "shared")), values[0])


def choose(
    data: xr.DataArray,
    given: Mapping[str, Any],
    regressor_inputs: RegressorInputs,
    known_clusters: Any,
    report: Progress,
) -> tuple[xr.DataArray, Chosen]:
    """The data after any transform that is given or forced on it, and the options that are not `given`."""
    chosen = Chosen()
    data = as_array(data)
    given = dict(given)
    if "method" not in given:
        chosen.choices.append(Decision("method", "variational", "it sees which features move together"))
    if "init" in given:
        return data, chosen
    if given.get("state_names") and "states" not in given:
        given["states"] = len(Reporting.among(given).state_names)
        chosen.choices.append(Decision("states", given["states"], "there are that many names"))
    if "control" in data.coords and not {"transform", "family"} & given.keys():
        chosen.choices.append(Decision("transform", "poisson-test", "the counts come with a control"))
        given["transform"] = "poisson-test"
    report("choosing", 0, None, None)
    if given.get("transform"):
        data = transform(stage(data), given["transform"], Transforming.among(given).by)
    data = with_one_copy(stage(data))
    given |= {"transform": ""} if data.attrs.get("transform") else {}
    given |= {"offset": True} if regressor_inputs.offsets else {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", TwowayWarning)  # the fit gives those that matter
        warnings.simplefilter("ignore", RuntimeWarning)
        _Chooser(data, given, regressor_inputs, known_clusters, report, chosen).run()
    return data, chosen


@dataclass
class _Chooser:
    data: xr.DataArray
    given: dict[str, Any]
    regressor_inputs: RegressorInputs
    known_clusters: Any
    report: Progress
    chosen: Chosen

    def run(self) -> None:
        given = self.given
        features = self.data["feature"].values
        if given.get("family"):
            groups = groups_by(Fitting.among(given).family, features)
            families = np.array([part.name for part in groups.parts], object)[groups.kinds]
        else:
            found = value_kinds.value_kinds_of(self.data, self.regressor_inputs.trials is not None)
            families = np.array([FAMILIES[value_kind] for value_kind in found], object)
        plain = Fitting(family=_by_name(features, families), gaps=Fitting.among(given).gaps)
        self.prepared = PreparedData.for_fit(self.data, self.regressor_inputs, plain)
        sizes = given.get("clusters") or min(len(features), 10**3), given.get("states") or 1
        self.request = request_model(self.prepared, plain, sizes, self.known_clusters)
        self.problem, blank = checked(self.prepared, plain)
        self.excerpt = Excerpt.of(self.prepared, self.problem, blank, Fitting.among(given).seed)
        if len(set(families)) == 1 and self.known_clusters is None:
            value_kind = _VALUE_KINDS.get(families[0], value_kinds.REAL)
            choices = single_cells.clone_choices(
                self.prepared, self.excerpt, value_kind, given, self.regressor_inputs
            )
            if choices is not None:
                self.chosen.choices += choices
                return
        if given.get("reference"):  # which the excerpt may lack, so its windows' levels are fitted
            levels = "both" if given.get("levels") in FEATURE_LEVELS else "window"
            self.given = given | {"levels": levels}
        self._treat(families)
        if not {"clusters", "states"} <= given.keys():
            self._grow()

    def _treat(self, families: np.ndarray) -> None:
        """Features of each kind of value are treated apart, and their choices joined."""
        features = self.data["feature"].values
        found = dict[str, list[Decision]]()
        tries = count(1)
        for family in (kinds := sorted(set(families))):
            rows = families == family
            value_kind = _VALUE_KINDS.get(family, value_kinds.REAL)
            given = self.given | ({"family": family} if "family" in self.given else {})
            part = self.excerpt.only(features[rows], value_kind == value_kinds.SHARES)
            if not len(part.data):
                continue
            if len(kinds) > 1:  # one kind of level would have to serve them all
                given = {"levels": NONE} | given
            whose = f"in {rows.sum():,} feature(s), " * (len(kinds) > 1)
            if clipping := self._clipping(rows, part, value_kind):
                part = part.transformed(clipping.steps)
                found.setdefault("transform", []).append(Decision("transform", *clipping))
            tell = lambda: self.report("choosing", next(tries), None, None)  # noqa: E731
            for option, value, reason in Treating(
                part, value_kind, given, window_width(self.data), tell
            ).run():
                if option == "family":
                    families = np.where(rows, value, families)
                if option == "transform" and value and len(kinds) > 1:
                    value = ",".join(wild_cells.only(step, features[rows]) for step in value.split(","))
                found.setdefault(option, []).append(Decision(option, value, whose + reason))
        for option, choices in found.items():
            value = _by_name(features, families) if option == "family" else _joined(option, choices)
            self.chosen.choices.append(
                Decision(option, value, "; ".join(choice.reason for choice in choices))
            )

    def _clipping(self, rows: np.ndarray, part: Excerpt, value_kind: str) -> wild_cells.Clipping | None:
        if "transform" in self.given or value_kind not in (value_kinds.COUNTS, value_kinds.REAL):
            return None
        data = self.data if rows.all() else self.data.isel(feature=rows)
        return wild_cells.clipping(data, part.data, value_kind == value_kinds.COUNTS)

    @cached_property
    def _treated(self) -> Excerpt:
        options = self.chosen.options
        if "transform" not in options or "transform" in self.given:
            return self.excerpt
        return self.excerpt.transformed(options["transform"], Transforming.among(self.given | options).by)

    def _held_out(self, is_apart: bool) -> HeldOut:
        """If it `is_apart`, each feature has a cluster of its own."""
        settings = {key: x for key, x in self.given.items() if key != "offset"} | self.chosen.options
        settings |= {"method": "variational", "initial": None, "reference": ()}
        if settings.pop("paths", None) == "each":  # the sizes that one path needs are enough for several
            settings["structure"] = None
        return self._treated.held_out(settings, "each" if is_apart else self.known_clusters)

    def _grow(self) -> None:
        known = self.request.known
        features = len(self.data)
        fewest = int(known.max(initial=-1).clip(-1)) + 1 + len(set(known[known < 0]))
        if self.problem.summary.observed < LEAST_CELLS:
            self._sized((fewest, 1), ["there are too few values to tell"] * 2)
            return
        held = self._held_out(is_each(self.given.get("clusters")))
        clusters = self.given.get("clusters")
        states = self.given.get("states")
        rows, windows = held.train.cells.shape
        clusters = rows if is_each(clusters) else fewest if (known >= 0).all() and not clusters else clusters
        least = min(clusters or fewest, rows), min(states or 1, windows)
        most = (
            least[0] if clusters else max(least[0], min(rows, growth.MOST)),
            least[1] if states else int(np.clip(windows // 2, 1, growth.MOST)),
        )
        steps = self._treated.data.attrs.get("transform", "")
        has_depths = "offset" in self.chosen.options
        is_evened = len(self.excerpt.samples) > 1 and (
            has_depths or "by sample" in steps or "background" in steps
        )
        is_corrected = is_evened or held.blank.emissions.has_window_levels
        sizer = Sizer(held, partial(self._held_out, True), least, most, self.report, is_corrected)
        sizer.run(trusts_density="above-background" not in steps)
        shape = sizer.shape
        self.chosen.scores = sizer.scores
        self._sized(shape, sizer.reasons, most)
        if shape[0] == features > 1 and "clusters" not in self.given and self.known_clusters is None:
            at = [choice.option for choice in self.chosen.choices].index("clusters")
            self.chosen.choices[at] = Decision(
                "clusters", "each", "no two features are alike enough to share one"
            )

    def _sized(self, shape: growth.Shape, reasons: list[str], most: growth.Shape = (0, 0)) -> None:
        for option, size, limit, reason in zip(("clusters", "states"), shape, most, reasons, strict=True):
            if option not in self.given:
                capped = "the data has room for no more"
                capped = "no more are tried, unless a flag asks" if size == growth.MOST else capped
                self.chosen.choices.append(Decision(option, int(size), capped if size == limit else reason))
