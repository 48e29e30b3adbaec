"""Covariates and the offset, lined up with the data but never broadcast over it."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.alignment import PLACE, on_windows, shared_place
from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage.sources import Source
from twoway_dist.engine.storage.staging import as_source
from twoway_dist.errors import InputError, listed
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.model.chain import MarkovChain
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.families import family_named
from twoway_dist.model.membership import MembershipPrior
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import derivatives
from twoway_dist.options import BACKGROUND, DEPTH, DEPTHS, NONE

MOST_COVARIATES = 64


def _is_depth(offset: Any) -> bool:
    return isinstance(offset, str) and offset in DEPTHS


def depth_kind(model: xr.Dataset) -> str:
    """Which of DEPTHS a model that has depths was fitted with."""
    return model.attrs.get("depth_kind", DEPTH)


class RegressorInputs(NamedTuple):
    """The covariates, offsets and trials, as a user gives them."""

    covariates: Any = None
    offset: Any = None  # which may be one of DEPTHS, or a list of offsets
    trials: Any = None

    @property
    def offsets(self) -> list[Any]:
        given = self.offset if isinstance(self.offset, list) else [] if self.offset is None else [self.offset]
        return [offset for offset in given if not (isinstance(offset, str) and offset == NONE)]

    @property
    def depth(self) -> str | None:
        """Which of DEPTHS is among the offsets."""
        kinds = {offset for offset in self.offsets if _is_depth(offset)}
        if len(kinds) > 1:
            raise InputError(f"the offsets {listed(DEPTHS)} each stand for the depth; give one")
        return next(iter(kinds), None)

    def for_model(self, model: xr.Dataset) -> "RegressorInputs":
        """With the depth that the model remembers."""
        if "depth" in model:
            others = [offset for offset in self.offsets if not _is_depth(offset)]
            self = self._replace(offset=[*others, depth_kind(model)])
        if len(self.offsets) < model.attrs.get("offset", 0):
            raise InputError("the model was fitted with an offset; give one")
        return self


class Regressors:
    """Covariates, offsets, then any trials. A source has size 1 along an axis that it does not vary on."""

    def __init__(
        self,
        data: xr.DataArray,
        beside: RegressorInputs,
        wanted: list[str] | None = None,
        depth: Source | None = None,
        has_window_levels: bool = False,
    ) -> None:
        """`wanted` names a model's covariates. `depth` stands for an offset among DEPTHS.

        Any windows' levels are one more offset, which is 0 until they are fitted.
        """
        given = _variables("covariates", beside.covariates)
        self.names = list(given) if wanted is None else wanted
        if absent := [name for name in self.names if name not in given]:
            raise InputError(f"the model has coefficients for {listed(absent)}; give them as covariates")
        if given and not self.names:
            raise InputError(
                f"the model has no coefficients, so it cannot use the covariates {listed(given)}"
            )
        if len(self.names) > MOST_COVARIATES:
            raise InputError(f"there are {len(self.names)} covariates, and the limit is {MOST_COVARIATES}")
        arrays = [(f"covariate {name!r}", given[name]) for name in self.names]
        others = (offset for offset in beside.offsets if not _is_depth(offset))
        arrays += [
            ("the offset", array) for offset in others for array in _variables("offset", offset).values()
        ]
        self.offsets = int(len(arrays) > len(self.names)) + (depth is not None)  # the user's count as one
        self.shifted = bool(self.names or self.offsets or has_window_levels)
        self.titles = [title for title, _ in arrays]
        self.sources: list[Source] = [as_source(lined_up(title, array, data)) for title, array in arrays]
        if depth is not None:
            self.sources.append(depth)
            self.titles.append("the depth")
        if has_window_levels:
            self.sources.append(np.broadcast_to(0.0, (1, data.sizes["window"])))
            self.titles.append("the window's level")
        if len(trials := _variables("trials", beside.trials)) > 1:
            raise InputError(f"trials must be one array, not {listed(trials)}")
        self.sources += [as_source(lined_up("trials", array, data)) for array in trials.values()]


def _variables(title: str, given: Any) -> dict[str, xr.DataArray]:
    if given is None:
        return {}
    if isinstance(given, Real) and title != "covariates":
        given = xr.DataArray(given)
    if isinstance(given, xr.DataArray):
        return {str(given.name or title): given}
    if not isinstance(given, xr.Dataset):
        names = f"{BACKGROUND!r}, {DEPTH!r} or " if title == "offset" else ""
        found = repr(given) if isinstance(given, str) else type(given).__name__
        raise InputError(
            f"{title} must be {names}a Dataset or DataArray over window, feature or both, not {found}"
        )
    given = given.set_coords(
        [name for name in PLACE if name in given.data_vars and "chrom" in given.variables]
    )
    return {str(name): array for name, array in given.data_vars.items()}


def lined_up(title: str, array: xr.DataArray, data: xr.DataArray) -> Any:
    if not set(array.dims) <= {"feature", "window"}:
        raise InputError(
            f"{title} runs over {listed(array.dims)}; it may run over 'window', 'feature' or both"
        )
    if array.dtype.kind not in "biuf":
        raise InputError(f"{title} must be numbers, not {array.dtype}; give a category as columns of 0 and 1")
    if shared_place(array, data):
        array = on_windows(array, data, title)
    for dim in array.dims:
        if dim in array.indexes and dim in data.indexes and not array.indexes[dim].equals(data.indexes[dim]):
            labels = pd.Index(array[dim].values.astype(str))
            if not labels.is_unique:
                raise InputError(f"{title} has {dim} {listed(labels[labels.duplicated()])} more than once")
            at = labels.get_indexer(data[dim].values.astype(str))
            if (at < 0).any():
                raise InputError(f"{title} is missing for {dim} {listed(data[dim].values[at < 0])}")
            array = array.isel({dim: at})
        if array.sizes[dim] != data.sizes[dim]:
            raise InputError(f"{title} has {array.sizes[dim]:,} {dim}s and the data has {data.sizes[dim]:,}")
    values = (
        array.variable.set_dims(("feature", "window"))
        if array.ndim < 2
        else array.transpose("feature", "window")
    )
    return values.data


def check_identified(problem: Problem, names: list[str]) -> None:
    """Refuse covariates that the means or the other covariates already explain, over the observed cells."""
    if not names:
        return
    known = problem.known
    planned = problem.cells.workload.emissions
    by_feature = [name for name, x in zip(names, problem.cells.sources[1:], strict=False) if x.shape[1] == 1]
    if by_feature and planned is not None and planned.feature_levels is not None:
        raise InputError(
            f"covariate {listed(by_feature)} is one number for each feature, and so collinear with the "
            "features' levels; drop one or the other"
        )
    groups = np.unique(known, return_inverse=True)[1] if (known >= 0).all() else np.zeros(len(known), int)
    count = groups.max() + 1
    # The curvature of a Gaussian model with one state is each group's Gram matrix of 1 and the covariates.
    emissions = Emissions(
        family_named("gaussian"),
        np.zeros((count, 1)),
        {"variance": 1.0},
        np.zeros(len(names)),
        has_regressors=True,
    )
    flat = Parameters(MembershipPrior(np.full(count, 1 / count)), MarkovChain(np.ones((1, 1))), emissions)
    statistics = VARIATIONAL.expect(problem.with_known(groups), flat, np.ones((len(known), 1)))
    gram = derivatives(statistics.emissions.moments, len(names))[1][:, 0]
    explained = gram[:, 1:, :1] * gram[:, :1, 1:] / np.maximum(gram[:, :1, :1], 1e-300)
    centred = (gram[:, 1:, 1:] - explained).sum(0)
    squares = np.diag(centred)
    raw_squares = np.diag(gram.sum(0))[1:]
    constant = [names[n] for n in np.flatnonzero(squares <= 1e-12 * raw_squares)]
    if constant:
        within = " within each known cluster" if count > 1 else ""
        raise InputError(
            f"covariate {listed(constant)} is constant{within}, or nearly, and so collinear with the "
            "means; drop or centre it"
        )
    sizes, axes = np.linalg.eigh(centred / np.sqrt(np.outer(squares, squares)))
    if sizes[0] < 1e-10:
        involved = [name for name, share in zip(names, axes[:, 0], strict=True) if abs(share) > 1e-4]
        raise InputError(f"covariates {listed(involved)} are collinear; drop one of them")
