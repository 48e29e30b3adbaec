"""The distributions of a cell. Each module here is one, named by its file, and holds it as `FAMILY`."""

from importlib import import_module

from twoway_dist.errors import InputError, listed
from twoway_dist.model.family import Family
from twoway_dist.options import FAMILY_MODULES


def family_named(name: str) -> Family:
    if not isinstance(name, str) or name not in FAMILY_MODULES:
        raise InputError(f"family must be one of {listed(FAMILY_MODULES)}, not {name!r}")
    return import_module(f"{__name__}.{FAMILY_MODULES[name]}").FAMILY
