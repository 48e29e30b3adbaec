"""Transforming the cells."""

import xarray as xr

from twoway_dist.data import transforms


def normal_scores(data: xr.DataArray) -> xr.DataArray:
    """Each feature's values as standard normal quantiles of (rank - 0.5) / n, over its n observed cells.

    Parameters
    ----------
    data
        Cells over `feature` and `window`. Ties share their mean rank, and missing cells stay missing.

    Returns
    -------
    xarray.DataArray
        Lazy for lazy data.

    Examples
    --------
    >>> data = xr.DataArray([[1.0, 500.0, 2.0]], dims=("feature", "window"))
    >>> tw.normal_scores(data).values.round(2).tolist()
    [[-0.97, 0.97, 0.0]]
    """
    return transform(data, "normal-scores")


def transform(
    data: xr.DataArray, name: str, by: str | None = None, *, control: xr.DataArray | None = None
) -> xr.DataArray:
    """Transform the cells, unless they have just had that transform.

    Parameters
    ----------
    data
        Cells over `feature` and `window`.
    name
        "normal-scores", "z-scores", "log1p", "asinh", "threshold:X" (1 from X up, else 0), or "poisson-test"
        (1 where a count stands out; "poisson-test:1e-5" sets the level). Commas join several.
        "background-scores" are z-scores by the mean and spread of each sample's background, and
        "above-background" is each cell's height above its edge, or 0. "clip:LOW:HIGH" holds cells to a range.
        "log1p@H3K*|DNase" takes only the features with those names.
    by
        "sample" takes the scores within each sample, which evens out their depths.
    control
        Counts for "poisson-test": one row for all features, or one for each by name. By default, any that
        were read with the data.

    Returns
    -------
    xarray.DataArray
        Its attribute `transform` records the steps and `transform_figures` what they took from the cells, so
        that a fit remembers both. Lazy for lazy data.

    Examples
    --------
    >>> data = xr.DataArray([[0.5, 3.0, 2.0]], dims=("feature", "window"))
    >>> tw.transform(data, "threshold:2").values.tolist()
    [[0.0, 1.0, 1.0]]
    """
    return transforms.transform(data, name, by, control=control)
