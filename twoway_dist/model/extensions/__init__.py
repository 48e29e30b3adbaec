"""Further kinds of chain and terms of the mean. Each is a module here, with its class as `EXTENSION`.

A class names the options that ask for it in `asked_by`. A fit keeps its options as attributes, so the same
test tells which extensions a saved model has.
"""

import pkgutil
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from twoway_dist.errors import InputError, listed
from twoway_dist.model.chain import MarkovChain
from twoway_dist.model.mean_term import MeanTerm
from twoway_dist.model.part import Extension


def _asked_for(settings: Mapping[str, Any], base: type[Extension]) -> list[Any]:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    extensions = [import_module(f"{__name__}.{name}").EXTENSION for name in names]
    return [kind for kind in extensions if issubclass(kind, base) and kind.is_asked_by(settings)]


def chain_kind(settings: Mapping[str, Any]) -> type[MarkovChain]:
    """The kind of chain that a fit's options, or a model's attributes, ask for."""
    kinds = _asked_for(settings, MarkovChain)
    if len(kinds) > 1:
        options = [option for kind in kinds for option in kind.asked_by]
        raise InputError(f"the options {listed(options)} ask for different kinds of chain; give one")
    return kinds[0] if kinds else MarkovChain


def mean_term_kinds(settings: Mapping[str, Any]) -> list[type[MeanTerm]]:
    """The terms of the mean that a fit's options, or a model's attributes, ask for."""
    return _asked_for(settings, MeanTerm)
