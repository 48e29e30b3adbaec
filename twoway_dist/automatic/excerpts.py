"""A part of the data that is small enough to try many treatments on."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.floors import with_floors
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.requests import request_model
from twoway_dist.data.transforms import transform
from twoway_dist.engine.problem import Problem
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import WINDOW_LEVELS, Fitting
from twoway_dist.search.dense.sample import CELLS
from twoway_dist.search.held_out import HeldOut, Holding, is_sparse
from twoway_dist.search.stretches import stretches

_FEATURES = 512  # kept at least, of an array with more
_STATES = 16  # that the passes are planned for


def checked(
    prepared: PreparedData, options: Fitting, known_clusters: Any = None
) -> tuple[Problem, Parameters]:
    """The cells and the kind of model, for any size. `known_clusters` may be "each"."""
    features, windows = prepared.data.shape
    is_each = isinstance(known_clusters, str)
    sizes = "each" if is_each else min(features, 10**3), min(windows, _STATES)
    request = request_model(prepared, options, sizes, None if is_each else known_clusters)
    problem = prepared.problem(request.blank.emissions, sizes[1], request.known)
    return problem, with_floors(request.blank, problem, options.variance_floor)


@dataclass(frozen=True)
class Excerpt:
    data: xr.DataArray  # in memory, with a `chrom` for each chain
    regressor_inputs: RegressorInputs
    whole: PreparedData | None = None  # if its cells are sparse, since these would hold too few that count

    @classmethod
    def of(cls, prepared: PreparedData, problem: Problem, blank: Parameters, seed: int) -> "Excerpt":
        rng = np.random.default_rng([seed, 5])
        rows = np.flatnonzero(problem.summary.count)
        if not (problem.known >= 0).all():
            most = max(_FEATURES, CELLS // problem.cells.shape[1])
            examples = rows[np.unique(problem.known[rows], return_index=True)[1]]  # of each family too
            rows = np.union1d(rng.permutation(rows)[:most], examples)
        part, columns = stretches(problem, rows, max(256, CELLS // len(rows)), rng)
        places = prepared.places
        bounds = part.cells.bounds
        coords = {
            "feature": prepared.features[rows],
            "chrom": ("window", np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))),
            "sample": ("window", places.sample_of[places.bounds.searchsorted(columns, "right") - 1]),
        }
        cells, *others = (xr.DataArray(x[:, :], dims=("feature", "window")) for x in part.cells.sources)
        others = [x.squeeze([dim for dim in x.dims if x.sizes[dim] < cells.sizes[dim]]) for x in others]
        names = prepared.regressors.names
        trials = others.pop() if blank.emissions.family.has_trials else None
        covariates = xr.Dataset(dict(zip(names, others, strict=False)))
        inputs = RegressorInputs(covariates, others[len(names) :], trials)
        return cls(cells.assign_coords(coords), inputs, prepared if is_sparse(problem) else None)

    @cached_property
    def sample_numbers(self) -> np.ndarray:
        """Each window's sample, counted from 0 among those that are here."""
        return np.unique(self.data["sample"].values, return_inverse=True)[1]

    @cached_property
    def samples(self) -> list[np.ndarray]:
        """Each sample's windows."""
        return [np.flatnonzero(self.sample_numbers == n) for n in range(self.sample_numbers.max() + 1)]

    def by_sample(self, figure: str) -> np.ndarray:
        """(sample, feature): the "mean" or the "std" of the cells."""
        function: Any = np.nanmean if figure == "mean" else np.nanstd
        return np.array([function(self.data.values[:, windows], 1, np.float64) for windows in self.samples])

    def only(self, names: np.ndarray, has_trials: bool) -> "Excerpt":
        rows = {"feature": np.isin(self.data["feature"].values, names)}
        covariates, *offsets, trials = (
            None if x is None else x.isel(rows, missing_dims="ignore")
            for x in (
                self.regressor_inputs.covariates,
                *self.regressor_inputs.offsets,
                self.regressor_inputs.trials if has_trials else None,
            )
        )
        whole = self.whole if rows["feature"].all() else None
        return Excerpt(self.data.isel(rows), RegressorInputs(covariates, offsets, trials), whole)

    def transformed(self, name: str, by: str | None = None) -> "Excerpt":
        return replace(self, data=transform(self.data, name, by), whole=None) if name else self

    def held_out(
        self, settings: dict[str, Any], known_clusters: Any = None, holding: Holding = "usual"
    ) -> HeldOut:
        """`settings` are options of a fit, among which an `offset` is one of the depths."""
        options = Fitting.among(settings)
        depths = list(settings.get("offset", ()))
        if self.whole and not depths and holding == "usual" and options.levels not in WINDOW_LEVELS:
            whole = copy(self.whole)  # the features' levels need nothing more prepared
            whole.levels = options.levels
            if options.family != whole.groups.parts[0].name:
                whole = PreparedData.for_fit(
                    whole.given, RegressorInputs(), replace(options, gaps=whole.gaps)
                )
            problem, blank = checked(whole, options, known_clusters)
            if is_sparse(problem):
                return HeldOut(problem, blank, options.seed)
        inputs = self.regressor_inputs._replace(offset=[*self.regressor_inputs.offsets, *depths])
        if known_clusters is not None and not isinstance(known_clusters, str):
            names = set(self.data["feature"].values.astype(str))
            known_clusters = {name: n for name, n in known_clusters.items() if str(name) in names}
        problem, blank = checked(PreparedData.for_fit(self.data, inputs, options), options, known_clusters)
        return HeldOut(problem, blank, options.seed, holding, max(self.samples, key=len))
