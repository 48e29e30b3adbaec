"""Data made ready once: lined up with covariates, cut into chains, staged and checked."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.api.arrays import as_array, place
from twoway_dist.api.models import as_parameters, by_feature, earlier_memberships
from twoway_dist.api.regressors import Regressors
from twoway_dist.api.transforms import apply_transform
from twoway_dist.engine import survey
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.chains import chromosome_runs, coordinate_blocks, find_chains
from twoway_dist.engine.checkpoints import FORMAT_VERSION
from twoway_dist.engine.staging import as_source, keep_if_small
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.likelihoods.scan import Fault, FirstFormatHash
from twoway_dist.model.family import Family
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Chaining


@dataclass
class Prepared:
    """What a selection, a fit and its decoding share. The cells are first read when one needs them."""

    data: xr.DataArray  # from `as_array`, and transformed
    regressors: Regressors
    gaps: str
    _checked: dict[str, Problem[Cells]] = field(default_factory=dict)  # by family

    @classmethod
    def for_model(
        cls, data: xr.DataArray, model: xr.Dataset, covariates: Any, offset: Any, gaps: str | None
    ) -> "Prepared":
        """With the model's transform and its covariates, and by default its rule for gaps."""
        as_parameters(model)
        gaps = Chaining(gaps or model.attrs.get("gaps", Chaining.gaps)).gaps
        data = apply_transform(as_array(data), model.attrs.get("transform", ""))
        if model.attrs.get("transform") == "" and data.attrs.get("transform"):
            warn(f"the data has had the transform {data.attrs['transform']!r}, and the model's data had none")
        return cls(data, Regressors.of_model(data, model, covariates, offset), gaps)

    @property
    def features(self) -> np.ndarray:
        return self.data["feature"].values

    def problem(self, family: Family, states: int, known: np.ndarray) -> Problem[Cells]:
        """The first call makes the pass that checks every cell."""
        checked = self._checked.get(family.name) or self._check(family, states, known)
        self._checked[family.name] = survey.for_states(checked, states)
        return replace(self._checked[family.name], known=known)

    def _check(self, family: Family, states: int, known: np.ndarray) -> Problem[Cells]:
        data, regressors = self.data, self.regressors
        if "control" in data.coords:
            warn("the data's control is unused; it serves --transform poisson-test")
        sources = [keep_if_small(as_source(data.data)), *regressors.sources]
        found = survey.survey(Cells(sources, find_chains(data, self.gaps), states), family, known)
        if isinstance(found, Fault):
            where = f"at feature {str(self.features[found.feature])!r}, {place(data, found.window)}"
            if found.regressor is None:
                raise InputError(
                    f"{family.name} cells must be {family.allowed}; found {found.value:g} {where}"
                )
            fault = "missing" if np.isnan(found.value) else "infinite"
            raise InputError(
                f"{regressors.titles[found.regressor]} is {fault} "
                f"{where}, where the data has a value; fill it in, or make that cell missing too"
            )
        if not found.summary.observed:
            raise InputError(
                f"the data has no observed cell: all {len(data):,} by {data.shape[1]:,} are missing"
            )
        return found

    def identity(self, problem: Problem[Cells], version: int = FORMAT_VERSION) -> dict[str, str]:
        """What tells this data from any other, however it is stored, in a checkpoint of that format."""
        own = problem.summary.digest if version > 1 else problem.cells.run(FirstFormatHash())[0]
        return {
            "data": digest(np.uint64(own), self.features.astype(str), self.data.shape),
            "chains": digest(problem.cells.bounds),
            "transform": self.data.attrs.get("transform", ""),
        }


@dataclass
class Matched:
    """A model beside data that it is to explain, with their features matched by name."""

    prepared: Prepared
    problem: Problem[Cells]
    parameters: Parameters
    earlier: np.ndarray | None  # the fit's own cluster probabilities


def match_model(prepared: Prepared, model: xr.Dataset) -> Matched:
    parameters, features = as_parameters(model), prepared.features
    fixed = by_feature(model, "known_cluster", features)
    if fixed is not None and not fixed.any() and model["known_cluster"].all():
        raise InputError(
            f"the model knows its features by name ({listed(model['feature'].values)}), and the data has "
            f"none of them ({listed(features)})"
        )
    known = np.full(len(features), -1) if fixed is None else fixed.astype(int) - 1
    problem = prepared.problem(parameters.family, parameters.states, known)
    parameters = parameters.replace(shifted=bool(prepared.regressors.sources))
    return Matched(prepared, problem, parameters, earlier_memberships(model, features, known))


def digest(*arrays: Any) -> str:
    joined = b"|".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(joined).hexdigest()[:32]


def parameters_digest(parameters: Parameters) -> str:
    extras = list(parameters.extras.values()) or [0.0]
    return digest(
        parameters.effects, parameters.transition, parameters.weights, *extras, parameters.coefficients
    )


def coordinates_digest(data: xr.DataArray) -> str:
    labels = [digest(data["window"].values.astype(str))] if "window" in data.coords else []
    parts = [
        digest(*(c[n] for n in ("start", "end") if n in c and c[n].dtype != object))
        for _, c in coordinate_blocks(data)
    ]
    return digest(str([chromosome_runs(data), labels, parts]))
