"""From a results folder to the differences between two of its groups."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from twoway_dist.analysis.gene_states import with_nearest_genes
from twoway_dist.api import contrasting
from twoway_dist.data.groups import Groups, as_groups, has_replicates
from twoway_dist.errors import InputError
from twoway_dist.options import Contrasting, Rereading
from twoway_dist.pipeline.inputs_record import applied_again
from twoway_dist.readers.files import local_file
from twoway_dist.readers.named_genes import read_genes
from twoway_dist.readers.side_tables import read_sample_groups
from twoway_dist.report.additions import load_kept
from twoway_dist.report.called_regions import write_regions
from twoway_dist.report.gene_results import kept_genes
from twoway_dist.report.legend import Legend, kept_settings
from twoway_dist.store.folders import stores_in
from twoway_dist.store.stores import load


def _regions(
    folder: str, sources: Sequence[str], groups: Groups, fdr: float, stores: Mapping[str, xr.Dataset]
) -> pd.DataFrame:
    """Binary marks with no replicates need only the labels, which are all that an earlier release left."""
    model = stores["model"]
    is_binary = model.attrs["family"] == "bernoulli" and not model.attrs.get("transform")
    has_data = sources or stores["kept"].attrs.get("inputs")
    if not has_replicates(groups) and (is_binary or not has_data):
        return contrasting.untested(model, stores["labels"], groups)
    return contrasting.differences_applied(applied_again(folder, stores["kept"], model, sources), groups, fdr)


def write_differences_of(folder: str, given: Mapping[str, Any], draft: Path, page_name: str) -> pd.DataFrame:
    options = Contrasting.among(given)
    places = stores_in(folder)
    if not {"model", "labels"} <= places.keys():
        raise InputError(
            f"{folder} has no model.zarr and labels.zarr; give the folder that auto or fit wrote"
        )
    stores = {name: load(places[name]) for name in ("model", "labels")} | {"kept": load_kept(folder)}
    listed_groups = as_groups(read_sample_groups(local_file(options.groups))) if options.groups else None
    groups = contrasting.two_groups(listed_groups, stores["labels"], options.between)
    genes = read_genes(local_file(options.genes)).genes if options.genes else kept_genes(stores["kept"])
    regions = _regions(folder, Rereading.among(given).input, groups, options.fdr, stores)
    if genes is not None:
        regions = with_nearest_genes(regions, genes)
    write_regions(regions, Legend.of(stores["model"], kept_settings(folder)).states, draft, page_name)
    return regions
