"""Cluster features and segment ordered windows in one model.

The public names are imported on first use, so that `twoway --help` loads neither numba nor Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twoway_dist.errors import InputError, TwowayWarning
from twoway_dist.version import __version__

if TYPE_CHECKING:
    from twoway_dist.batch.running import fit_panels
    from twoway_dist.io.read import read
    from twoway_dist.io.store import save
    from twoway_dist.report import plot
    from twoway_dist.workflows.decoding import decode, predict
    from twoway_dist.workflows.enrichment import enrichment
    from twoway_dist.workflows.fitting import fit, loglik
    from twoway_dist.workflows.models import load, make_model
    from twoway_dist.workflows.selection import select
    from twoway_dist.workflows.simulation import simulate
    from twoway_dist.workflows.transforms import normal_scores, transform

_HOMES = {
    "decode": "workflows.decoding",
    "enrichment": "workflows.enrichment",
    "fit_panels": "batch.running",
    "select": "workflows.selection",
    "transform": "workflows.transforms",
    "fit": "workflows.fitting",
    "load": "workflows.models",
    "loglik": "workflows.fitting",
    "make_model": "workflows.models",
    "normal_scores": "workflows.transforms",
    "predict": "workflows.decoding",
    "read": "io.read",
    "save": "io.store",
    "simulate": "workflows.simulation",
}

__all__ = [
    "InputError",
    "TwowayWarning",
    "__version__",
    "decode",
    "enrichment",
    "fit",
    "fit_panels",
    "load",
    "loglik",
    "make_model",
    "normal_scores",
    "plot",
    "predict",
    "read",
    "save",
    "select",
    "simulate",
    "transform",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(f"{__name__}.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
