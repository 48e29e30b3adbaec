"""Arrays of several samples on one small genome."""

import numpy as np
import xarray as xr

import twoway_dist as tw

FOUR = {"A": ["s0", "s1"], "B": ["s2", "s3"]}


def samples_of(cells, chroms=2, features=None):
    """From (sample, feature, window): samples s0, s1... on equal chromosomes, in windows of 200 bases."""
    samples, height, windows = np.shape(cells)
    starts = np.tile(np.arange(windows // chroms) * 200, chroms * samples)
    names = np.array([f"chr{n + 1}" for n in range(chroms)], object)
    coords = {
        "feature": features or [f"f{n}" for n in range(height)],
        "sample": ("window", np.array([f"s{n}" for n in range(samples)], object).repeat(windows)),
        "chrom": ("window", np.tile(names.repeat(windows // chroms), samples)),
        "start": ("window", starts),
        "end": ("window", starts + 200),
    }
    return xr.DataArray(np.hstack(cells).astype(float), coords, ("feature", "window"))


def sticky(means, family, **more):
    """A model of one cluster whose states last about 20 windows."""
    count = len(means)
    return tw.make_model([1], 0.95 * np.eye(count) + 0.05 / count, [means], family=family, **more)


def random_path(rng, states, windows, length=20):
    return rng.integers(states, size=windows // length).repeat(length)


def labels_with(paths, states=None, chroms=2):
    """Labels whose samples have these states, counted from 1."""
    means = 10.0 * np.arange(states or np.max(paths))
    data = samples_of(means[np.array(paths)[:, None] - 1], chroms)
    return tw.decode(data, sticky(means, "gaussian", variance=1))


# Ways to write one region, which Python and the report's viewer both take.
REGIONS = [
    "chr1:5,200-5,500",
    " 1:5200\u20135500 ",
    "Chr1: 5.2k - 5.5kb",
    "chr1:5.2-5.5K",
    "chr1:0.0052M..0.0055Mb",
    "chr1\t5200\t5500\tpeak:1\t7\t+",
    "chr1 5200 5500",
]
