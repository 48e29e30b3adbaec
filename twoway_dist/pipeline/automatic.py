"""A fit with no statistical choices left to the user."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from twoway_dist.api import fitting
from twoway_dist.automatic import choosing
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.situations import situation
from twoway_dist.data.transforms import transform
from twoway_dist.errors import InputError, listed
from twoway_dist.needs import warn_unused
from twoway_dist.options import PANEL, Fitting, Reading, Resuming, Shifting, Sizing, Transforming
from twoway_dist.pipeline.job import Job
from twoway_dist.pipeline.resolution import Resolution
from twoway_dist.pipeline.running import claimed
from twoway_dist.progress import Progress, Tracking, with_bar
from twoway_dist.readers.covariates import read_regressor_inputs, without_missing_regressors
from twoway_dist.readers.reading import noting_files, read_with
from twoway_dist.readers.spacing import in_memory
from twoway_dist.readers.unused_options import used_by_a_job
from twoway_dist.report.results import Results
from twoway_dist.report.tsv import write_unquoted
from twoway_dist.store.stores import StrPath

_SIZES = "chrom.sizes"
_OPTIONS = {*Sizing.names(), *Fitting.names(), *Shifting.names(), *Transforming.names(), "known_clusters"}


@with_bar
def auto(
    data: xr.DataArray | StrPath | Sequence[StrPath],
    *,
    progress: Progress | bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit a model, with its family, transform, offset, variances and sizes chosen from the data.

    Parameters
    ----------
    data
        Cells over `feature` and `window`; or files, for which the windows are chosen too.
    progress
        As for `fit`.
    **options
        Any of `fit`, `transform` and `transform_by`, and for files any of `read`. Each overrides its choice.

    Returns
    -------
    xarray.Dataset
        A fit, which `decode` applies to the data as it was given. Its attribute `choices` has a line for each
        choice with the reason, and `command` the calls that repeat it. `tried_clusters`, `tried_states` and
        `tried_score` are the sizes that were tried.

    Examples
    --------
    >>> truth = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[1, 9], [7, 2]], family="poisson")
    >>> model = tw.auto(tw.simulate(truth, features=12, windows=500).value)
    >>> model.family, model.means.shape
    ('poisson', (2, 2))
    """
    given = {name: value for name, value in options.items() if value is not None}
    are_files = isinstance(data, str | os.PathLike | list | tuple)
    if unknown := given.keys() - _OPTIONS - set(Reading.names() if are_files else ()):
        raise InputError(
            f"auto has no option {listed(sorted(unknown))} for {'files' if are_files else 'an array'}"
        )
    Fitting.among(given)
    report = Tracking.of(progress, None, False).report
    calls = []
    earlier = []
    if not isinstance(data, xr.DataArray) and are_files:
        paths: Any = [data] if isinstance(data, str | os.PathLike) else data
        resolution = Resolution(list(map(os.fspath, paths)), given)
        data = in_memory(read_with(resolution.sources, resolution.reading))
        given = resolution.given
        earlier = resolution.choices
        calls.append(f"data = tw.read({resolution.sources!r}{_arguments(given, Reading.names())})")
    regressor_inputs = RegressorInputs(*(given.get(name) for name in RegressorInputs._fields))
    cells, chosen = choosing.choose(data, given, regressor_inputs, given.get("known_clusters"), report)  # type: ignore[arg-type]
    chosen.choices[:0] = earlier
    given |= chosen.options
    if "offset" in chosen.options:
        (given["offset"],) = given["offset"]
    steps = Transforming.among(given)
    warn_unused([Transforming], situation(given, cells))
    fit_options = {
        name: value for name, value in given.items() if name in _OPTIONS - set(Transforming.names())
    }
    model = fitting.fit(transform(cells, steps.transform, steps.by), **fit_options, progress=report)
    text = f"tw.transform(data, {steps.transform!r}, by={steps.by!r})"
    calls.append(f"tw.fit({text if steps.transform else 'data'}{_arguments(fit_options, list(fit_options))})")
    return chosen.recorded(model).assign_attrs(command="; ".join(calls))


def _arguments(given: Mapping[str, Any], names: list[str]) -> str:
    """Return the named options as the text of keyword arguments. An array is shown by its option's name."""
    arguments = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in given.items()
        if name in names
    }
    return "".join(
        f", {name}={name if hasattr(value, 'dims') else repr(value)}" for name, value in arguments.items()
    )


def choices_for(
    data: xr.DataArray, given: Mapping[str, Any], known_clusters: Any, progress: Progress
) -> tuple[xr.DataArray, choosing.Chosen]:
    """`choosing.choose`, for options that name their covariates and offsets by file."""
    regressor_inputs = read_regressor_inputs(Shifting.among(given), data)
    data, regressor_inputs = without_missing_regressors(data, regressor_inputs, given.get("missing"))
    return choosing.choose(data, given, regressor_inputs, known_clusters, progress)


@contextmanager
def run_auto(
    sources: Sequence[str],
    output: str,
    given: Mapping[str, Any],
    progress: Progress,
    as_command: Callable[..., str],
    typed: str,
) -> Iterator[tuple[Results, Path]]:
    """Make the choices and run the job. Like `run_job`, it gives the results and their draft folder.

    `as_command` words the fit that repeats it, from its sources, its options and the draft folder. `typed`
    is the command that the user gave.
    """
    first = Job.of(given)
    with claimed(output, given) as out:
        progress("reading", 0, None, None)
        resolution = Resolution(sources, given)
        with noting_files() as files:
            data = read_with(resolution.sources, resolution.reading, used_by_a_job(given))
        data, chosen = choices_for(data, resolution.given, first.known_clusters, progress)
        chosen.choices[:0] = resolution.choices
        shown = whole = resolution.given | chosen.options
        warn_unused(PANEL, situation(whole, data))
        sizes = whole.get("chrom_sizes")
        if isinstance(sizes, Mapping):
            write_unquoted(out.draft / _SIZES, list(sizes.items()))
            shown = whole | {"chrom_sizes": os.path.join(output, _SIZES)}
            chosen.choices = [
                c._replace(value=shown[c.option]) if c.value is sizes else c for c in chosen.choices
            ]
        command = as_command(resolution.sources, shown, out.draft)
        job = Job.of(whole, sources=resolution.sources).made_from(resolution.sources, files, typed)
        remark = lambda model: chosen.recorded(model).assign_attrs(command=command)  # noqa: E731
        yield (
            job.run(
                job.prepare(data),
                out.draft,
                Tracking(progress, out.checkpoint, Resuming.among(given).resume),
                remark,
            ),
            out.draft,
        )
