"""How much the readers take. docs/inputs.md states the same figures."""

from twoway_dist.errors import InputError

LINE_CHARACTERS = 2**25
FEATURES = 1_000_000
WINDOWS = 200_000_000
CELLS = 20_000_000_000
POSITION = 2**53  # up to here a float64 holds every whole number


def check_shape(features: int, windows: int, source: object) -> None:
    """Refuse an array past the limits. A reader that streams calls this as it goes."""
    for count, most, what in (
        (features, FEATURES, "features"),
        (windows, WINDOWS, "windows"),
        (features * windows, CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{source} has at least {count:,} {what} and the limit is {most:,}; "
                "use wider windows or fewer features"
            )
