"""What a user can tell the readers. Each format uses the options that concern it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the reader."""

    encoding: str | None = None
    decimal: str | None = None
    one_based: bool | None = None
