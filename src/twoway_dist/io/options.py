"""What a user can tell the readers. Each format uses the options that concern it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from twoway_dist.errors import InputError, listed

SIGNAL_STATISTICS, INTERVAL_STATISTICS = ("mean", "sum", "max"), ("count", "coverage", "presence")
CHOICES = {
    "statistic": SIGNAL_STATISTICS + INTERVAL_STATISTICS,
    "uncovered": ("missing", "zero"),
    "lines": ("windows", "features", "cells"),
}


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the reader. docs/inputs.md describes each."""

    encoding: str | None = None
    decimal: str | None = None
    one_based: bool | None = None
    sheet: str | None = None
    lines: str | None = None
    feature_name: str | None = None
    window_name: str | None = None
    value_name: str | None = None
    chrom_sizes: Any = None
    window: int | str | None = None
    windows: Any = None
    statistic: str | None = None
    uncovered: str | None = None
    chroms: Sequence[str] | str | None = None
    blacklist: Any = None
    missing: float | None = None

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "Options":
        names = [field.name for field in fields(cls)]
        if unknown := set(given) - set(names):
            raise InputError(
                f"unknown reading option {listed(sorted(unknown))}; there are {', '.join(names)}"
            )
        for name, choices in CHOICES.items():
            if given.get(name) not in (None, *choices):
                raise InputError(f"{name} must be one of {listed(choices, 9)}, not {given[name]!r}")
        if not isinstance(given.get("missing"), int | float | None):
            raise InputError(f"missing must be a number, not {given['missing']!r}")
        return cls(**given)

    @property
    def binning(self) -> bool:
        return self.window is not None or self.windows is not None
