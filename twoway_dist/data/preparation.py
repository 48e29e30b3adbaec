"""Data made ready once: lined up with covariates, cut into chains, staged and checked."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data import applying, depths
from twoway_dist.data.arrays import as_array, place
from twoway_dist.data.chains import chromosome_runs, coordinate_blocks, find_chains
from twoway_dist.data.family_groups import FeatureFamilies, groups_by, groups_of
from twoway_dist.data.places import WindowLayout
from twoway_dist.data.regressors import RegressorInputs, Regressors, depth_kind
from twoway_dist.data.situations import situation
from twoway_dist.data.transforms import apply_transform
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.checkpoints import FORMAT_VERSION
from twoway_dist.engine.problem import Problem, first_pass
from twoway_dist.engine.storage.sources import Source
from twoway_dist.engine.storage.staging import as_source, keep_if_small
from twoway_dist.errors import InputError, warn
from twoway_dist.likelihoods.scan import BadCell, FirstFormatHash
from twoway_dist.model.conversion import as_parameters, covariate_names
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary
from twoway_dist.needs import warn_unused
from twoway_dist.options import DEPTH, FAMILY, FEATURE_LEVELS, WINDOW_LEVELS, Applying, Chaining, Fitting

_LEAST_SIZE = 1e-100  # as the largest is 1e100: squares and their inverses stay far within a float's range


@dataclass
class PreparedData:
    """What a selection, a fit and its decoding share. The cells are first read when one needs them."""

    given: xr.DataArray  # from `as_array`, and transformed
    gaps: str
    groups: FeatureFamilies
    matched: applying.MatchedData | None = None  # of a model that was fitted on other data
    _checked: dict[tuple[Any, ...], Problem] = field(default_factory=dict)  # by kind of emissions
    data: xr.DataArray = field(init=False)  # the cells that the families take
    regressors: Regressors = field(init=False)
    depths: xr.DataArray | None = field(init=False, default=None)
    levels: str | None = field(init=False, default=None)  # as the option
    depth_kind: str = field(init=False, default=DEPTH)
    regressor_inputs: RegressorInputs = field(init=False)

    @classmethod
    def for_fit(
        cls,
        data: xr.DataArray,
        regressor_inputs: RegressorInputs,
        options: Fitting,
        init: xr.Dataset | None = None,
    ) -> "PreparedData":
        """The data gets any transform of `init`'s that it has not had, and by default its families."""
        data = as_array(data)
        if init is not None:
            as_parameters(init)
            data = apply_transform(data, init.attrs.get("transform", ""))[0]
            regressor_inputs = (
                regressor_inputs._replace(offset=depth_kind(init))
                if "depth" in init and not regressor_inputs.offsets
                else regressor_inputs
            )
        if init is None or options.family:
            groups = groups_by(options.family or FAMILY, data["feature"].values)
        else:
            groups = groups_of(init, data)
        levels = options.levels or (None if init is None else init.attrs.get("levels"))
        if options.reference:
            levels = "both" if levels in FEATURE_LEVELS else "window"
        return cls(data, options.gaps, groups)._with(regressor_inputs, levels)

    @classmethod
    def for_model(
        cls, data: xr.DataArray, model: xr.Dataset, regressor_inputs: RegressorInputs, options: Applying
    ) -> "PreparedData":
        """With the model's features, transform and covariates, and by default its rule for gaps."""
        gaps = Chaining(options.gaps or getattr(model, "attrs", {}).get("gaps", Chaining.gaps)).gaps
        matched = applying.MatchedData(as_array(data), model, options.transform_from)
        warn_unused([Applying], situation(vars(options), matched.data, model))
        prepared = cls(matched.data, gaps, groups_of(model, matched.data), matched)
        return prepared._with(
            regressor_inputs.for_model(model), model.attrs.get("levels"), covariate_names(model)
        )

    def _with(
        self, regressor_inputs: RegressorInputs, levels: str | None, covariates: list[str] | None = None
    ) -> "PreparedData":
        self.levels = levels
        self.regressor_inputs = regressor_inputs
        self.data, trials = _successes(self.given, self.groups, regressor_inputs.trials)
        if regressor_inputs.depth:
            rows = self.groups.rows("has_depth")
            if not rows.any():
                raise InputError(
                    f"an offset of {regressor_inputs.depth} is for counts; give --family negative-binomial "
                    "or poisson"
                )
            self.depths = depths.depths_of(
                self._source, self.features, self.places, rows, regressor_inputs.depth
            )
            self.depths = self.matched.depths(self.depths) if self.matched else self.depths
            self.depth_kind = regressor_inputs.depth
        depth = None if self.depths is None else depths.as_offset(self.depths, self.places)
        self.regressors = Regressors(
            self.data,
            regressor_inputs._replace(trials=trials),
            covariates,
            depth,
            has_window_levels=levels in WINDOW_LEVELS,
        )
        return self

    @cached_property
    def _source(self) -> Source:
        return keep_if_small(as_source(self.data.data))

    @cached_property
    def places(self) -> WindowLayout:
        return self.matched.places if self.matched else WindowLayout.of(self.given)

    @property
    def features(self) -> np.ndarray:
        return self.data["feature"].values

    def problem(self, emissions: Emissions, states: int, known: np.ndarray) -> Problem:
        """The cells, planned for a model of that kind. The first call makes the pass that checks them all."""
        family = emissions.family
        kind = family.name, family.linear, family.has_lines, emissions.cellwise, bool(emissions.mean_terms)
        checked = self._checked.get(kind) or self._check(emissions, states, known)
        self._checked[kind] = checked.for_states(states)
        return self._checked[kind].with_known(known)

    def _check(self, emissions: Emissions, states: int, known: np.ndarray) -> Problem:
        data = self.data
        if "control" in data.coords:
            warn("the data's control is unused; it serves --transform poisson-test")
        cells = Cells([self._source, *self.regressors.sources], find_chains(data, self.gaps), states)
        problem = first_pass(cells, emissions, known)
        if isinstance(problem, BadCell):
            raise self._refusal(problem)
        if not problem.summary.observed:
            raise InputError(
                f"the data has no observed cell: all {len(data):,} by {data.shape[1]:,} are missing"
            )
        if self.matched is None:
            self._check_size(problem.summary)
        return problem

    def _refusal(self, cell: BadCell) -> InputError:
        where = f"at feature {str(self.features[cell.feature])!r}, {place(self.data, cell.window)}"
        if cell.regressor is None:
            family = self.groups.parts[self.groups.kinds[cell.feature]]
            return InputError(f"{family.name} cells must be {family.allowed}; found {cell.value:g} {where}")
        if cell.regressor == len(self.regressors.titles):
            return InputError(
                f"trials must be whole numbers, and no fewer than the successes; found {cell.value:g} {where}"
            )
        fault = "missing" if np.isnan(cell.value) else "infinite"
        return InputError(
            f"{self.regressors.titles[cell.regressor]} is {fault} "
            f"{where}, where the data has a value; fill it in, or make that cell missing too"
        )

    def _check_size(self, summary: Summary) -> None:
        """Refuse cells so small that a variance of theirs could not be held."""
        rows = np.array([part.spread == "variance" for part in self.groups.parts])[self.groups.kinds]
        sizes = np.abs(summary.mean) + np.sqrt(summary.squares / np.maximum(summary.count, 1))
        size = sizes[rows].max(initial=0)
        if 0 < size < _LEAST_SIZE:
            raise InputError(
                f"the cells are about {size:.0e} in size, and a variance needs {_LEAST_SIZE:g} or more; "
                "rescale them, or give --transform z-scores"
            )

    def identity(self, problem: Problem, version: int = FORMAT_VERSION) -> dict[str, str]:
        """What tells this data from any other, however it is stored, in a checkpoint of that format."""
        cells = problem.summary.digest if version > 1 else problem.run(FirstFormatHash())[0]
        return {
            "data": digest(np.uint64(cells), self.features.astype(str), self.data.shape),
            "chains": digest(problem.cells.bounds),
            "transform": self.data.attrs.get("transform", ""),
        }


def _successes(data: xr.DataArray, groups: FeatureFamilies, trials: Any) -> tuple[xr.DataArray, Any]:
    """The cells and any trials. Percentages that were read with their counts give way to those."""
    rows = groups.rows("has_trials")
    if not any(part.has_trials for part in groups.parts):
        if trials is not None:
            raise InputError("trials serve only the families 'binomial' and 'beta-binomial'")
        return data, None
    if trials is not None:
        return data, trials
    if "trials" not in data.coords:
        if not rows.any():
            return data, 0
        name = groups.parts[groups.kinds[rows.argmax()]].name
        raise InputError(
            f"{name} cells need their trials; give trials= (--trials), or a Bismark coverage file"
        )
    trials = xr.DataArray(data["trials"].variable)
    if "successes" not in data.coords:
        return data, trials
    counts = data["successes"].transpose(*data.dims).data
    cells = np.where(rows[:, None] & ~np.isnan(data.data) & ~np.isnan(counts), counts, data.data)
    return data.copy(deep=False, data=cells), trials


def digest(*arrays: Any) -> str:
    joined = b"|".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(joined).hexdigest()[:32]


def parameters_digest(parameters: Parameters) -> str:
    """Checkpoints hold it, so the order of the arrays stays as it is."""
    chain = parameters.chain
    emissions = parameters.emissions
    arrays = [emissions.effects, chain.transition, parameters.prior.weights]
    arrays += [*(emissions.extras.values() or [0.0]), emissions.coefficients]
    if chain.initial is not None:
        arrays.append(chain.initial)
    return digest(*arrays, *(term.values for term in emissions.mean_terms))


def coordinates_digest(data: xr.DataArray) -> str:
    labels = [digest(data["window"].values.astype(str))] if "window" in data.coords else []
    parts = [
        digest(*(c[n] for n in ("start", "end") if n in c and c[n].dtype != object))
        for _, c in coordinate_blocks(data)
    ]
    return digest(str([chromosome_runs(data), labels, parts]))
