"""How much the readers take. docs/formats.md states the same figures."""

import math

from twoway_dist.errors import InputError

LINE_CHARACTERS = 2**25
FEATURES = 1_000_000
WINDOWS = 200_000_000  # of one sample, or of a file that lists its windows one by one
ALL_WINDOWS = 20_000_000_000  # of samples on one grid
GENOME_WINDOWS = 130_000_000  # a human genome at 25 bp
LONG_CELLS = 200_000_000  # a table in long form is turned in memory
CELLS = 20_000_000_000  # likewise of one sample, or of such a file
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


def check_declared(shape: tuple[int, ...], source: object) -> None:
    """Refuse an array that is past the limits whichever of its dimensions holds the windows."""
    *others, longest = sorted(shape) or [1]
    check_shape(math.prod(others), longest, source)


def allows(shape: tuple[int, ...]) -> bool:
    """Whether `check_declared` accepts that shape."""
    try:
        check_declared(shape, "")
    except InputError:
        return False
    return True


def check_samples(features: int, windows: int, source: object) -> None:
    """Refuse too many windows in all the samples together."""
    check_shape(features, 1, source)
    if windows > ALL_WINDOWS:
        raise InputError(
            f"{source} has at least {windows:,} windows and the limit is {ALL_WINDOWS:,}; "
            "use wider windows or fewer samples"
        )


def check_grid(features: int, windows: int, samples: int) -> None:
    if windows > GENOME_WINDOWS or features * windows > CELLS or windows * samples > ALL_WINDOWS:
        size = (4 * features + 16) * windows * samples
        raise InputError(
            f"that width makes {windows * samples:,} windows, which for {features:,} feature(s) would need "
            f"{size / 1e9:,.1f} GB; the limits are {GENOME_WINDOWS:,} windows and {CELLS:,} cells a sample, "
            f"and {ALL_WINDOWS:,} windows in all, so use wider windows"
        )


def check_long(lines: int, cells: int, source: object) -> None:
    if max(lines, cells) > LONG_CELLS:
        raise InputError(
            f"{source} has over {LONG_CELLS:,} cells, the limit in long form; give each feature a column"
        )
