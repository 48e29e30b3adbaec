"""An estimator's objective at a model's parameters."""

import xarray as xr

from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.options import Applying, Fitting
from twoway_dist.search import memberships


def loglik(
    data: xr.DataArray,
    model: xr.Dataset,
    method: str | None = None,
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    gaps: str | None = None,
    transform_from: str | None = None,
) -> float:
    """An estimator's objective at the model's parameters.

    Parameters
    ----------
    data, model, covariates, offset, trials, gaps, transform_from
        As for `decode`.
    method
        By default the fit's own, and else "row-column".

    Returns
    -------
    float
        The log-likelihood, composite or full; for "variational", its lower bound.

    Examples
    --------
    >>> model = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0, 1], [1, 0]], variance=1)
    >>> data = tw.simulate(model, features=4, windows=10).value
    >>> tw.loglik(data, model, "variational") <= tw.loglik(data, model, "full")
    True
    """
    prepared = PreparedData.for_model(
        data,
        model,
        RegressorInputs(covariates, offset, trials),
        Applying(gaps, transform_from=transform_from),
    )
    method = Fitting(method=method or model.attrs.get("method", Fitting.method)).method
    estimator = estimator_named(method)
    applied = apply_model(prepared, model)
    problem = applied.problem
    parameters = applied.parameters
    estimator.check(parameters.chain, problem.known, problem.shape[1], parameters.shape)
    if estimator.has_memberships:
        return memberships.joint(problem, parameters, applied.earlier).loglik
    return estimator.score(problem, parameters)
