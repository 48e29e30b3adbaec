"""The formats. Each module here is one, and holds it as `FORMAT`."""

import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from twoway_dist.readers.files import File
from twoway_dist.readers.format import Format, JointFormat


@cache
def _formats() -> list[Format]:
    found = [import_module(f"{__name__}.{module.name}").FORMAT for module in pkgutil.iter_modules(__path__)]
    return sorted(found, key=lambda own: own.rank)


def format_of(file: File) -> Format:
    return next(own for own in _formats() if not isinstance(own, JointFormat) and own.recognises(file))


def joint_format_of(files: Sequence[File]) -> JointFormat | None:
    joint = (own for own in _formats() if isinstance(own, JointFormat))
    return next((own for own in joint if all(own.recognises(file) for file in files)), None)
