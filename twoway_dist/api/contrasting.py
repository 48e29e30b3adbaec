"""Where two groups of samples differ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.differences.calling import RegionTests
from twoway_dist.analysis.differences.disagreements import GroupPaths, state_distances
from twoway_dist.analysis.differences.noise import CountNoise
from twoway_dist.analysis.differences.profiles import Profiles
from twoway_dist.analysis.gene_states import with_nearest_genes
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.api.decoding import decode_groups
from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.groups import Groups, carried_groups, checked_groups, has_replicates
from twoway_dist.data.places import WindowLayout, window_width
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.sample_grid import SampleGrid
from twoway_dist.engine.storage.staging import as_source
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Applying, Contrasting
from twoway_dist.readers.files import local_file
from twoway_dist.readers.named_genes import read_genes
from twoway_dist.store.stores import StrPath

COLUMNS = ["chrom", "start", "end", "state_a", "state_b", "score", "q"]
_DETAILS = ["feature", "change"]
_NOTES = {
    "replicates": "the noise comes from the replicates",
    "split counts": "there are no replicates, so the noise is that of splitting the counts at random, which "
    "leaves out biological variation: q says that the libraries differ, and not the conditions; give "
    "replicates for that",
    "none": "there are neither replicates nor counts, so every disagreement is ranked, untested and with no "
    "q; give replicates, or the reads",
}


def differences(
    data: xr.DataArray,
    fit: xr.Dataset,
    groups: Mapping[str, Sequence[str]] | None = None,
    fdr: float = Contrasting.fdr,
    *,
    details: bool = False,
    genes: StrPath | None = None,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
) -> pd.DataFrame:
    """Call the regions where two groups of samples differ, at a false discovery rate.

    Parameters
    ----------
    data
        Samples on a genome. Give counts as they were read, and not after a transform.
    fit
        A model of them.
    groups
        Two names, each with its samples. By default a sample sheet's groups, or the data's two samples.
    fdr
        The expected share of false regions.
    details
        Whether to add the `feature` that differs most surely, and its `change` from the first group to the
        second: the log2 of a ratio of counts, and else a difference of means.
    genes
        A GTF or GFF3, from which each region gets its nearest gene.
    covariates, offset, trials
        As for `decode`.

    Returns
    -------
    pandas.DataFrame
        `chrom`, `start`, `end`, `state_a`, `state_b`, `score` and `q`, from the highest score. In `attrs`,
        `noise` is "replicates", "split counts" or "none", and `note` says what that means. With "none", every
        disagreement is listed and `q` is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> model = tw.make_model([1], [[0.99, 0.01], [0.01, 0.99]], [[5, 40]], family="poisson")
    >>> means = np.full((4, 500), 5)
    >>> means[2:, 100:120] = 40
    >>> empty = tw.simulate(model, 1, 500).value
    >>> counts = np.random.default_rng(0).poisson(means)
    >>> data = xr.concat([empty.copy(data=[y]) for y in counts], "window")
    >>> data = data.assign_coords(sample=("window", np.repeat(["a1", "a2", "b1", "b2"], 500)))
    >>> found = tw.differences(data, model, groups={"A": ["a1", "a2"], "B": ["b1", "b2"]})
    >>> found[["start", "end", "state_a", "state_b"]].values.tolist()
    [[20000, 24000, 1, 2]]
    """
    options = Contrasting(fdr=fdr)
    named = None if genes is None else read_genes(local_file(genes)).genes
    prepared = PreparedData.for_model(data, fit, RegressorInputs(covariates, offset, trials), Applying())
    pair = two_groups(groups, prepared.data)
    regions = differences_applied(apply_model(prepared, fit), pair, options.fdr)
    regions = regions if details else regions[COLUMNS]
    return regions if named is None else with_nearest_genes(regions, named)


def two_groups(given: Any, windows: xr.DataArray | xr.Dataset, between: Sequence[str] = ()) -> Groups:
    """The groups to compare: those given, or else those that the windows carry, or else their samples."""
    if not is_genomic(windows):
        raise InputError("differences need windows with chrom, start and end")
    if given is None:
        given = carried_groups(windows) or {sample: [sample] for sample in WindowLayout.of(windows).samples}
    groups = checked_groups(given, windows)
    if absent := [name for name in between if name not in groups]:
        raise InputError(f"there is no group {listed(absent)}; the groups are {listed(groups)}")
    groups = {name: groups[name] for name in between or groups}
    if len(groups) != 2:
        raise InputError(
            f"differences are between two groups, not {listed(groups)}; give two as groups= (--groups), or "
            "choose two with --between A,B"
        )
    return groups


def _paths(model: xr.Dataset, labels: xr.Dataset, groups: Groups) -> GroupPaths:
    """The labels are those of the groups, or of samples that are each a group."""
    if "cluster_state" in labels:
        raise InputError("differences take one path of states for each sample, and this model has clones")
    is_by_group = labels.attrs.get("samples") == "groups"
    names = [name if is_by_group else samples[0] for name, samples in groups.items()]
    return GroupPaths(
        Segmentation.of(labels), names, state_distances(model, labels["feature_cluster"].values)
    )


def untested(model: xr.Dataset, labels: xr.Dataset, groups: Groups) -> pd.DataFrame:
    """Windows of unequal widths are counted by the kilobase."""
    regions = _paths(model, labels, groups).ranked(window_width(labels["window_state"]) or 1000)
    return _described(regions, groups, "none", {})


def _described(regions: pd.DataFrame, groups: Groups, noise: str, more: dict[str, Any]) -> pd.DataFrame:
    if noise != "replicates":
        warn(_NOTES[noise])
    regions.attrs = {"groups": groups, "noise": noise, "note": _NOTES[noise]} | more
    return regions


def differences_applied(applied: AppliedModel, groups: Groups, fdr: float) -> pd.DataFrame:
    """The regions, with the details."""
    prepared = applied.prepared
    assert prepared.matched
    labels = decode_groups(applied, groups)
    paths = _paths(applied.model, labels, groups)
    read = prepared.matched.untransformed
    grid = SampleGrid(read, [sample for samples in groups.values() for sample in samples])
    source = as_source(read.data)
    transformed = source if read is prepared.given else as_source(prepared.given.data)
    may_be_counts = ~prepared.groups.rows("has_trials") & (not read.attrs.get("transform"))
    tests = RegionTests(Profiles(grid, groups, source), transformed, paths, may_be_counts)
    if not tests.features and has_replicates(groups):
        raise InputError("no feature has replicates, and 30 windows with data in both groups")
    if not tests.features:
        return untested(applied.model, labels, groups)
    if left_out := np.delete(prepared.features, [feature.row for feature in tests.features]).tolist():
        lack = "replicates" if has_replicates(groups) else "counts"
        warn(f"{listed(left_out)} lack {lack}, or data in both groups, and are not tested")
    regions = tests.called(fdr)
    regions = regions.assign(feature=prepared.features[regions["feature"]])[COLUMNS + _DETAILS]
    depths = {
        str(prepared.features[feature.row]): dict(
            zip(
                np.compress(feature.samples, tests.profiles.samples).tolist(),
                feature.noise.depths.tolist(),
                strict=True,
            )
        )
        for feature in tests.features
        if isinstance(feature.noise, CountNoise)
    }
    noise = "replicates" if has_replicates(groups) else "split counts"
    return _described(regions, groups, noise, {"fdr": fdr, "depths": depths})
