"""Whether the features are single cells' copy numbers, and if so all the choices for their clones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.automatic import value_kinds
from twoway_dist.automatic.excerpts import Excerpt, checked
from twoway_dist.automatic.treatments import Decision, dispersion_of_levels
from twoway_dist.data.places import window_width
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.transforms import transform
from twoway_dist.options import ABSOLUTE, COPY_NUMBERS, DEPTH, Fitting
from twoway_dist.search.clones import bins, copy_numbers
from twoway_dist.search.clones.splitting import Splitter
from twoway_dist.search.dense.sample import Sample

STATES = 12  # from 0 to 11 copies, as in HMMcopy
MOST_CLONES = 40
_LEAST_WIDTH = 20_000  # bases of a window
_LEAST_FEATURES = 10
_LEAST_WINDOWS = 50
_EVEN = 0.25  # the usual step of the pooled log signal between bins. DNA's is near 0.1, and RNA's over 0.5.
_OWN = 0.15  # the share of the genome on which the usual feature may differ from its clone
_LASTING = 5  # bins, over which it must differ
_CLEAR = 3.0  # standard deviations, by which it must


class Scale(NamedTuple):
    """What the cells are, and how they come to be counts over a depth or log2 values."""

    name: str
    family: str
    transform: str
    is_absolute: bool = False


_COUNTS = Scale("read counts", "negative-binomial", "")
_COPIES = Scale("copy numbers", "student-t", "log2", True)
_RATIOS = Scale("ratios", "student-t", "log2")
_LOG_RATIOS = Scale("log2 ratios", "student-t", "")


def is_asked(given: Mapping[str, Any]) -> bool:
    return given.get("structure") == COPY_NUMBERS or "ploidy" in given


def _is_ruled_out(given: Mapping[str, Any]) -> bool:
    """Whether the user's options are those of another model."""
    others = {"structure", "family", "states", "transform", "variances"} & given.keys()
    if given.get("paths") == "each":
        others &= {"structure"}
    return (
        bool(others)
        or given.get("paths") == "shared"
        or given.get("method", "variational") != "variational"
        or given.get("levels", "window") != "window"
        or given.get("clusters") == "each"
    )


def _scale_of(excerpt: Excerpt, value_kind: str) -> Scale | None:
    cells = excerpt.data.values
    low, middle, high = np.nanquantile(cells, [0.02, 0.5, 0.98])
    if value_kind == value_kinds.COUNTS:
        return _COUNTS if dispersion_of_levels(excerpt) is None else _COPIES
    if value_kind != value_kinds.REAL:
        return None
    if low < 0:
        return _LOG_RATIOS if abs(middle) < 0.3 and high < 2.5 else None
    if 0.75 < middle < 1.3:
        return _RATIOS if high > 1 else None
    return _COPIES if 1.3 <= middle < STATES else None


def _has_own_changes(binned: bins.Binned, labels: np.ndarray) -> bool:
    """Whether the usual feature differs at length from its cluster, as the tumours of many patients do."""
    from scipy.ndimage import median_filter  # slow to import

    rows = np.unique(np.linspace(0, len(labels) - 1, 200).astype(int))
    values = binned.values[:, binned.bin_weights > 0]
    profiles = np.array([np.median(values[labels == u], 0) for u in range(labels.max() + 1)])
    lasting = np.abs(median_filter(values[rows] - profiles[labels[rows]], (1, _LASTING)))
    noise = 1.25 / np.sqrt(_LASTING * binned.feature_weights[rows, None])
    is_own = lasting > np.maximum(_CLEAR * noise, copy_numbers.LEAST_CHANGE)
    return bool(np.median(is_own.mean(1)) > _OWN)


def _whence_levels(given: Mapping[str, Any], inputs: RegressorInputs) -> str:
    if given.get("reference"):
        return "the reference sets each window's level"
    rest = (
        "from the data: what all cells share over a few windows is a level, and what lasts longer is copies"
    )
    if inputs.covariates is not None and len(inputs.covariates):
        return f"the windows' levels come from the covariates, and the rest of them {rest}"
    return f"with no reference, the windows' levels come {rest}"


def clone_choices(
    prepared: PreparedData,
    excerpt: Excerpt,
    value_kind: str,
    given: Mapping[str, Any],
    inputs: RegressorInputs,
) -> list[Decision] | None:
    """None unless the user asks for copy numbers, or the cells look like those of one tumour's genomes."""
    data: xr.DataArray = prepared.data
    is_optional = not is_asked(given)
    if is_optional and (
        _is_ruled_out(given)
        or len(prepared.places.samples) > 1
        or window_width(data) < _LEAST_WIDTH
        or data.shape[0] < _LEAST_FEATURES
        or data.shape[1] < _LEAST_WINDOWS
    ):
        return None
    is_transformed = "transform" in given and value_kind == value_kinds.REAL
    scale = _LOG_RATIOS if is_transformed else _scale_of(excerpt, value_kind)
    if scale is None and is_optional:
        return None
    scale = scale or _RATIOS
    has_depths = scale is _COUNTS and not given.get("offset")
    options = Fitting(family=given.get("family", scale.family), gaps=prepared.gaps)
    inputs = inputs._replace(offset=DEPTH) if has_depths else inputs
    problem, blank = checked(PreparedData.for_fit(transform(data, scale.transform), inputs, options), options)
    seed = Fitting.among(given).seed
    null = Sample(problem, blank, np.random.default_rng([seed, 0])).base.emissions
    binned = bins.binned(problem, null)
    if is_optional and null.log_unit * bins.noise_of(binned.medians[binned.bin_weights > 0]) > _EVEN:
        return None
    splitter = Splitter(binned, copy_numbers.LEAST_CHANGE / null.log_unit, np.random.default_rng([seed, 6]))
    labels = splitter.clusters(1, MOST_CLONES)
    if is_optional and _has_own_changes(binned, labels):
        return None

    choices = [
        Decision("paths", "each", f"the values look like single cells' {scale.name}, so clones are sought"),
        Decision("structure", COPY_NUMBERS, "a state is a whole number of copies"),
        Decision("family", scale.family, f"the values are {scale.name}, some of them far out"),
    ]
    if scale.transform:
        choices.append(Decision("transform", scale.transform, "a gain or a loss multiplies the signal"))
    if has_depths:
        choices.append(Decision("offset", (DEPTH,), "each cell has its own depth"))
    if scale.is_absolute and not given.get("reference"):
        choices.append(
            Decision("ploidy", ABSOLUTE, "the values are copy numbers already, and need no levels")
        )
    else:
        choices.append(Decision("levels", "window", _whence_levels(given, inputs)))
    count = int(labels.max()) + 1
    reason = (
        "no more are tried, unless a flag asks" if count == MOST_CLONES else "no clone splits any further"
    )
    choices += [
        Decision("clusters", count, reason),
        Decision("states", STATES, f"they stand for 0 to {STATES - 1} copies"),
    ]
    return [choice for choice in choices if choice.option not in given]
