"""Making a model from its parameters."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr
from numpy.typing import ArrayLike

from twoway_dist.errors import warn
from twoway_dist.model import checking
from twoway_dist.model.conversion import as_dataset
from twoway_dist.model.extensions import chain_kind
from twoway_dist.options import FAMILY, Fitting


def make_model(
    weights: ArrayLike,
    transition: ArrayLike,
    means: ArrayLike,
    variance: ArrayLike | None = None,
    family: str | Sequence[str] = FAMILY,
    *,
    dispersion: ArrayLike | None = None,
    degrees_of_freedom: float | None = None,
    initial: ArrayLike | None = None,
    coefficients: dict[str, float] | None = None,
    paths: str = "shared",
) -> xr.Dataset:
    """A model from its parameters, with clusters and states in the order given.

    Parameters
    ----------
    weights
        Each cluster's probability.
    transition
        (state, next state) probabilities.
    means
        (cluster, state), on the data's scale.
    variance, dispersion
        A Gaussian or Student's t model needs the first, and a negative-binomial or beta-binomial one the
        second: a number, or an array over (cluster, state) in which either axis may have size 1.
    family
        The cells' distribution, or each cluster's.
    degrees_of_freedom
        Of Student's t; by default 4.
    initial
        The distribution that starts a chain; by default the stationary one.
    coefficients
        Each covariate's name, with its slope.
    paths
        "each" gives every cluster its own path of states.

    Returns
    -------
    xarray.Dataset
        Those variables, and `stationary`.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.3, 0.7]], [[0.05, 0.8]], family="bernoulli")
    >>> model.stationary.values.round(2).tolist()
    [0.75, 0.25]
    """
    given = {"weights": weights, "transition": transition, "means": means}
    others = {"variance": variance, "dispersion": dispersion, "degrees_of_freedom": degrees_of_freedom}
    given |= {name: x for name, x in (others | {"initial": initial}).items() if x is not None}
    parameters = checking.checked(given, family, coefficients or {})
    chain = chain_kind({"paths": Fitting(paths=paths).paths})(
        parameters.chain.transition, parameters.chain.initial
    )
    parameters = replace(parameters, chain=chain)
    for note in checking.about_start(parameters):
        warn(note)
    return as_dataset(parameters, list(coefficients or {}))
