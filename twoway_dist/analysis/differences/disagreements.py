"""The stretches where two groups' states differ, weighed by how unlike the states are."""

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.segmentations import Segmentation, Segments, overlaid
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.model.conversion import as_parameters


def state_distances(model: xr.Dataset, clusters: np.ndarray) -> np.ndarray:
    """(state + 1, state + 1), with 0 for state 0. `clusters` has each feature's, from 1.

    It is the squared gap between a feature's two means, over a cell's variance midway, summed over features.
    """
    emissions = as_parameters(model).emissions
    means = emissions.means
    sizes = np.bincount(clusters, minlength=len(means) + 1)[1:]
    extras = {name: np.broadcast_to(values, means.shape) for name, values in emissions.extras.items()}
    distances = np.zeros((means.shape[1] + 1,) * 2)
    for v in range(means.shape[1]):
        midway = {name: (values + values[:, [v]]) / 2 for name, values in extras.items()}
        midway["trials"] = np.ones(means.shape)
        variances = emissions.family.cell_variance((means + means[:, [v]]) / 2, midway)
        distances[v + 1, 1:] = sizes @ ((means - means[:, [v]]) ** 2 / np.maximum(variances, 1e-300))
    return distances


class GroupPaths:
    """Two groups' segments, which a segmentation has under the names of its samples."""

    def __init__(self, segmentation: Segmentation, names: list[str], distances: np.ndarray) -> None:
        self.chroms = segmentation.chroms
        self.segments = {key: [segmentation.on(name, key) for name in names] for key in self.chroms}
        self.distances = distances

    def on(self, chrom: str) -> list[Segments]:
        return self.segments[chrom_key(chrom)]

    def ranked(self, width: int) -> pd.DataFrame:
        """Every stretch with one pair of unequal states. It scores their distance for each `width`."""
        chroms = list(self.chroms.values())
        parts = []
        for number, chrom in enumerate(chroms):
            edges, (a, b) = overlaid(self.on(chrom))
            at = np.flatnonzero((a != b) & (a > 0) & (b > 0))
            columns = {
                "chrom": np.full(len(at), number),
                "start": edges[at],
                "end": edges[at + 1],
                "state_a": a[at],
                "state_b": b[at],
                "score": self.distances[a[at], b[at]] * (edges[at + 1] - edges[at]) / width,
            }
            parts.append(pd.DataFrame(columns))
        regions = pd.concat(parts).sort_values("score", ascending=False, kind="stable", ignore_index=True)
        return regions.assign(chrom=np.array(chroms, object)[regions["chrom"]], q=np.nan)

    def with_states(self, regions: pd.DataFrame) -> pd.DataFrame:
        """With the pair of states that makes up most of each region's distance, or else most of its bases."""
        states = np.zeros((2, len(regions)), np.int16)
        regions = regions.reset_index(drop=True)
        for chrom, part in regions.sort_values("start").groupby("chrom", sort=False):
            called = Segments(part["start"].to_numpy(), part["end"].to_numpy(), np.ones(len(part), np.int16))
            edges, (a, b, is_called) = overlaid([*self.on(str(chrom)), called])
            at = np.flatnonzero(is_called)
            pieces = {
                "row": part.index[called.start.searchsorted(edges[at], "right") - 1],
                "a": a[at],
                "b": b[at],
                "weight": (self.distances[a[at], b[at]] + 1e-9) * (edges[at + 1] - edges[at]),
            }
            sums = pd.DataFrame(pieces).groupby(["row", "a", "b"], as_index=False).sum()
            best = sums.sort_values("weight", kind="stable").drop_duplicates("row", keep="last")
            states[:, best["row"]] = best[["a", "b"]].to_numpy().T
        return regions.assign(state_a=states[0], state_b=states[1])
