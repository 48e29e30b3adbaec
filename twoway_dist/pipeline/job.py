"""One job, from the options that a user gave to a results folder. Every command and panel takes this path."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from twoway_dist.analysis.label_files import LabelFiles
from twoway_dist.api.decoding import decode_applied, predict_applied
from twoway_dist.api.fitting import fit_prepared
from twoway_dist.api.selection import request_grid, select_prepared
from twoway_dist.api.uncertainty import bootstrapped
from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.arrays import as_array
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.requests import Request, grid_axis, is_each, request_model
from twoway_dist.data.transforms import check_transform, transform
from twoway_dist.engine.storage.staging import stage
from twoway_dist.errors import InputError
from twoway_dist.model.conversion import ERROR
from twoway_dist.options import (
    Applying,
    Bootstrapping,
    Decoding,
    Fitting,
    Pinning,
    Selecting,
    Shifting,
    Sizing,
    Transforming,
    Validating,
)
from twoway_dist.pipeline.inputs_record import provenance_of, record_of
from twoway_dist.progress import Tracking
from twoway_dist.readers.covariates import read_known, read_regressor_inputs, without_missing_regressors
from twoway_dist.readers.saved_results import load_model
from twoway_dist.report.additions import Additions
from twoway_dist.report.results import Results, write_results
from twoway_dist.report.tracks import BIGWIG_PRECISION
from twoway_dist.store.stores import EAGER_WINDOWS

_PRECISION = 0.01  # of a large job's probabilities, which then take about a byte a window


class Checkpoints(NamedTuple):
    first: Path  # of a selection, or of a fit that has none
    chosen: Path  # of the fit that follows a selection
    clusters: Path  # of decoding with an earlier model

    @property
    def labels(self) -> Path:
        """A folder of the windows' labels, as far as they are made."""
        return self.first.with_suffix(".labels")

    @classmethod
    def named_after(cls, first: Path) -> "Checkpoints":
        return cls(first, first.with_suffix(".chosen.npz"), first.with_suffix(".clusters.npz"))


@dataclass(frozen=True)
class Job:
    """Checked options, with the small files that they name. An option not `given` has each step's default."""

    given: Mapping[str, Any]
    model: xr.Dataset | None  # to decode with, or else to start from
    is_fitting: bool
    grid: Selecting | None
    known_clusters: dict[str, int] | None
    additions: Additions

    @classmethod
    def of(
        cls, given: Mapping[str, Any], *, is_selecting: bool = False, sources: Sequence[str] = ()
    ) -> "Job":
        """Refuse now whatever would otherwise fail after the work."""
        for group in Fitting, Shifting, Decoding, Selecting, Bootstrapping:
            group.among(given)
        check_transform(Transforming.among(given).transform)
        sizing = Sizing.among(given)
        earlier = Applying.among(given).model
        known = Pinning.among(given).known_clusters
        path = earlier or sizing.init
        model = load_model(path) if (path) else None
        grid = None
        states = [sizing.states or (0 if model is None else model.sizes["state"])]
        if is_selecting:
            if model is not None:
                raise InputError("init is one model, so it cannot start a grid of sizes")
            grid = Selecting.among(given)
            states = grid_axis("states", grid.states)
            grid = replace(grid, clusters=grid_axis("clusters", grid.clusters), states=states)
        is_sized = isinstance(sizing.clusters, int) and not is_selecting
        additions = Additions.of(given, states, sizing.clusters if is_sized else 0)
        additions = additions.after(earlier) if earlier else additions
        additions = replace(additions, inputs=record_of(sources, given) if sources else "")
        return cls(given, model, earlier is None, grid, read_known(known) if known else None, additions)

    def made_from(self, sources: Sequence[str], files: Sequence[str], command: str = "") -> "Job":
        """The job, whose report then names that command and has the checksums of those files."""
        provenance = provenance_of(sources, files, self.given, command).followed_by(self.additions.provenance)
        return replace(self, additions=replace(self.additions, provenance=provenance))

    def prepare(self, data: xr.DataArray) -> PreparedData:
        wanted = Transforming.among(self.given)
        data = as_array(data)
        self.additions.check(data)
        regressor_inputs = read_regressor_inputs(Shifting.among(self.given), data)
        data, regressor_inputs = without_missing_regressors(data, regressor_inputs, self.given.get("missing"))
        data = transform(stage(data) if "scores" in wanted.transform else data, wanted.transform, wanted.by)
        if self.is_fitting:
            return PreparedData.for_fit(data, regressor_inputs, Fitting.among(self.given), self.model)
        assert self.model is not None
        return PreparedData.for_model(data, self.model, regressor_inputs, Applying.among(self.given))

    def first_request(self, prepared: PreparedData) -> Request:
        """Return the request for the model to fit, or for the largest of a grid."""
        if self.grid:
            return request_grid(prepared, Validating.among(self.given), self.grid, self.known_clusters)
        sizing = Sizing.among(self.given)
        return self._request(prepared, sizing.clusters, sizing.states)

    def _request(self, prepared: PreparedData, *sizes: Any) -> Request:
        return request_model(prepared, Fitting.among(self.given), sizes, self.known_clusters, self.model)

    def run(
        self,
        prepared: PreparedData,
        draft: Path,
        tracking: Tracking,
        remark: Callable[[xr.Dataset], xr.Dataset] | None = None,
    ) -> Results:
        """Select, fit and label, as far as the job asks, and write the results into a draft folder.

        `remark` adds to the fitted model how its options were chosen.
        """
        model = self.model
        last = None
        selection = None
        places = Checkpoints.named_after(Path(tracking.checkpoint or draft))
        if self.is_fitting:
            request = self.first_request(prepared)
            if self.grid:
                selection = select_prepared(prepared, request, self.grid, tracking)
                clusters, states = selection.attrs["chosen"]
                request = self._request(prepared, "each" if is_each(self.grid.clusters) else clusters, states)
                tracking = replace(tracking, checkpoint=places.chosen)
            model, last = fit_prepared(prepared, request, tracking)
            model = remark(model) if remark else model
            if (asked := Bootstrapping.among(self.given)).standard_errors:
                errors = bootstrapped(
                    apply_model(prepared, model), model, request.options, asked.bootstraps, tracking.report
                )
                model = model.assign({f"{name}{ERROR}": error for name, error in errors.items()})
        assert model is not None
        tracking.report("labelling", 0, None, None)
        tracking = replace(tracking, checkpoint=None if self.is_fitting else places.clusters)
        case = apply_model(prepared, model)
        files = self._label_files(prepared, places.labels)
        labels = decode_applied(case, Decoding.among(self.given), tracking, last, files)
        predicted = None
        if "predicted" in self.additions.options.export:
            predicted = predict_applied(case, model, Decoding.among(self.given))
        results = write_results(draft, Results(model, labels, selection), self.additions, case, predicted)
        if files:
            files.remove()
        return results

    def _label_files(self, prepared: PreparedData, folder: Path) -> LabelFiles | None:
        precision = Decoding.among(self.given).precision
        if precision is None and prepared.data.sizes["window"] > EAGER_WINDOWS:
            precision = BIGWIG_PRECISION if "bigwig" in self.additions.options.export else _PRECISION
        return None if precision is None else LabelFiles(folder, precision)
