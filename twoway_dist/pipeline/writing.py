"""A results folder from a notebook."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from twoway_dist.analysis.enrichment import read_annotations
from twoway_dist.data.arrays import as_array
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.errors import InputError, listed
from twoway_dist.options import Applying, Decoding, Reporting
from twoway_dist.pipeline.job import Job
from twoway_dist.progress import Tracking, silent
from twoway_dist.readers.frames import intervals_path
from twoway_dist.report.additions import Additions
from twoway_dist.report.saved import shown_model
from twoway_dist.store.folders import output_folder
from twoway_dist.store.stores import StrPath

_OPTIONS = {
    *Reporting.names(),
    *Decoding.names(),
    *RegressorInputs._fields,
    "gaps",
    "transform_from",
    "chrom_sizes",
}


def write_results(
    data: xr.DataArray, fit: xr.Dataset, folder: StrPath, *, force: bool = False, **options: Any
) -> Path:
    """Label the data, and write the folder that the command writes: stores, BEDs, tables and the report.

    Parameters
    ----------
    data, fit
        As for `decode`.
    folder
        A path on a file system. Earlier results there survive any error.
    force
        Whether to replace earlier results.
    **options
        Any of `decode` but `groups`; `precision`; `chrom_sizes`; and those of a report, such as `export`,
        `genes`, `annotations`, `anchors` and `state_names`. The annotations are as for `enrichment`.

    Returns
    -------
    pathlib.Path
        The folder.

    Examples
    --------
    >>> truth = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> data = tw.simulate(truth, features=6, windows=200).value
    >>> out = tw.write_results(data, tw.fit(data, 1, 2), "out", export="bed9")
    >>> sorted(path.name for path in out.glob("*.bed"))
    ['browser.bed', 'segments.bed']
    """
    if unknown := options.keys() - _OPTIONS:
        raise InputError(f"write_results has no option {listed(sorted(unknown))}")
    given = {name: value for name, value in options.items() if value is not None}
    inputs = RegressorInputs(*(given.pop(name, None) for name in RegressorInputs._fields))
    annotations = read_annotations(given.pop("annotations", ()))
    if isinstance(given.get("anchors"), pd.DataFrame):
        given["anchors"] = intervals_path(given["anchors"], "anchors")
    given = {name: os.fspath(x) if isinstance(x, os.PathLike) else x for name, x in given.items()}
    model = shown_model(fit)
    data = as_array(data)
    additions = Additions.of(given, [model.sizes["state"]], model.sizes["cluster"])
    additions = replace(additions, annotations=annotations)
    additions.check(data)
    job = Job(given, model, False, None, None, additions)
    with output_folder(folder, force=force) as out:
        prepared = PreparedData.for_model(data, model, inputs, Applying.among(given))
        job.run(prepared, out.draft, Tracking(silent, out.checkpoint))
    return Path(folder)
