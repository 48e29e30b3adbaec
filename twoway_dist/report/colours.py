"""One colour for each state and cluster, wherever it is shown."""

import re
from collections.abc import Sequence

import numpy as np

from twoway_dist.errors import InputError

# Okabe and Ito's colours for colour-blind readers, then Paul Tol's muted ones.
_STATES = (
    "0072b2",
    "e69f00",
    "009e73",
    "cc79a7",
    "56b4e9",
    "d55e00",
    "f0e442",
    "332288",
    "882255",
    "999933",
    "44aa99",
    "000000",
)
_CLUSTERS = ("404040", "858585")  # hues are the states' alone
# From no copy to 11: blues for losses, grey for two, then ColorBrewer's oranges, reds and purples.
_COPIES = [
    "3182bd",
    "9ecae1",
    "cccccc",
    "fdcc8a",
    "fc8d59",
    "e34a33",
    "b30000",
    "980043",
    "dd1c77",
    "df65b0",
    "c994c7",
    "d4b9da",
]
MISSING = "#e4e4e4"
_EMPTY = tuple(bytes.fromhex(MISSING[1:]))
DIVERGING = ((33, 102, 172), (247, 247, 247), (178, 24, 43))
SEQUENTIAL = ((247, 251, 255), (107, 174, 214), (8, 48, 107))


def _palette(base: Sequence[str], count: int) -> np.ndarray:
    """Return (count + 1, 3) bytes of colour, with label 0 first.

    Past the base colours come lighter and darker ones.
    """
    colours = np.array([list(bytes.fromhex(code)) for code in base], float)
    laps, base_index = np.divmod(np.arange(count), len(base))
    share = np.where(laps > 0, 0.2 + 0.3 / np.maximum((laps + 1) // 2, 1), 0)[:, None]
    mixed = (1 - share) * colours[base_index] + share * np.where(laps % 2, 255, 60)[:, None]
    return np.vstack([_EMPTY, mixed]).round().astype(np.uint8)


def state_colours(count: int) -> np.ndarray:
    return _palette(_STATES, count)


def copy_colours(count: int) -> np.ndarray:
    """A window with no data is white here, since two copies are grey."""
    colours = _palette([*_COPIES, *_COPIES[-1:] * count], count)
    colours[0] = 255
    return colours


def cluster_colours(count: int) -> np.ndarray:
    return _palette(_CLUSTERS * (count // 2 + 1), count)


def css(colour: Sequence[int]) -> str:
    return "#" + bytes(colour).hex()


def rgb(colour: str) -> list[int]:
    if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
        raise InputError(f"a colour is written as '#ff8800', not {colour!r}")
    return list(bytes.fromhex(colour[1:]))


def shaded(shares: np.ndarray, scale: Sequence[Sequence[int]]) -> np.ndarray:
    """Colours for values from 0 to 1."""
    channels = [np.interp(np.nan_to_num(shares), (0, 0.5, 1), stops) for stops in zip(*scale, strict=True)]
    return np.where(np.isnan(shares)[..., None], _EMPTY, np.stack(channels, -1)).astype(np.uint8)
