"""Cluster features and segment ordered windows in one model.

The public names are imported on first use, so that `twoway --help` loads neither numba nor Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twoway_dist.errors import InputError, TwowayWarning
from twoway_dist.version import __version__

if TYPE_CHECKING:
    from twoway_dist.api.annotating import annotate
    from twoway_dist.api.contrasting import differences
    from twoway_dist.api.decoding import decode, predict
    from twoway_dist.api.fitting import fit
    from twoway_dist.api.interpreting import compare, enrichment, genes, neighbourhood
    from twoway_dist.api.models import make_model
    from twoway_dist.api.repeating import reproducibility
    from twoway_dist.api.scoring import loglik
    from twoway_dist.api.selection import select
    from twoway_dist.api.simulation import simulate
    from twoway_dist.api.subsetting import region, segments
    from twoway_dist.api.transforming import normal_scores, transform
    from twoway_dist.api.uncertainty import standard_errors
    from twoway_dist.pipeline.automatic import auto
    from twoway_dist.pipeline.panels import fit_panels
    from twoway_dist.pipeline.writing import write_results
    from twoway_dist.readers.reading import read
    from twoway_dist.report import plot
    from twoway_dist.report.saved import load
    from twoway_dist.store.stores import save

_HOMES = {
    "annotate": "api.annotating",
    "auto": "pipeline.automatic",
    "compare": "api.interpreting",
    "neighbourhood": "api.interpreting",
    "decode": "api.decoding",
    "differences": "api.contrasting",
    "genes": "api.interpreting",
    "reproducibility": "api.repeating",
    "enrichment": "api.interpreting",
    "fit_panels": "pipeline.panels",
    "select": "api.selection",
    "transform": "api.transforming",
    "fit": "api.fitting",
    "load": "report.saved",
    "region": "api.subsetting",
    "segments": "api.subsetting",
    "write_results": "pipeline.writing",
    "loglik": "api.scoring",
    "make_model": "api.models",
    "normal_scores": "api.transforming",
    "predict": "api.decoding",
    "read": "readers.reading",
    "save": "store.stores",
    "simulate": "api.simulation",
    "standard_errors": "api.uncertainty",
}

__all__ = [
    "InputError",
    "TwowayWarning",
    "__version__",
    "annotate",
    "auto",
    "compare",
    "decode",
    "differences",
    "enrichment",
    "fit",
    "fit_panels",
    "genes",
    "load",
    "loglik",
    "make_model",
    "neighbourhood",
    "normal_scores",
    "plot",
    "predict",
    "read",
    "region",
    "reproducibility",
    "save",
    "segments",
    "select",
    "simulate",
    "standard_errors",
    "transform",
    "write_results",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(f"{__name__}.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
