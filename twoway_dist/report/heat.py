"""Numbers as coloured table cells, and arrays as inline pictures."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from twoway_dist.report.colours import DIVERGING, css, shaded

Table = list[list[dict[str, str]]]


def inline(indices: np.ndarray, palette: np.ndarray) -> str:
    """A PNG of the palette's colours."""
    image = Image.fromarray(palette[indices] if len(palette) > 256 else indices.astype(np.uint8))
    if len(palette) <= 256:
        image.putpalette(palette.tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def ink_on(colour: np.ndarray) -> str:
    return "#000" if colour @ [0.3, 0.6, 0.1] > 125 else "#fff"


def heat(
    values: np.ndarray, shares: np.ndarray, scale: Sequence[Sequence[int]], form: str, errors: Any = None
) -> Table:
    """Table cells: each value's text and any standard error, on the colour of its share from 0 to 1."""
    errors = np.full(values.shape, np.nan) if errors is None else np.asarray(errors)
    return [
        [
            {
                "text": "" if np.isnan(value) else format(value, form),
                "error": "" if np.isnan(error) else f"{error:.2g}",
                "fill": css(colour),
                "ink": ink_on(colour),
            }
            for value, colour, error in zip(row, colours, row_errors, strict=True)
        ]
        for row, colours, row_errors in zip(values, shaded(shares, scale), errors, strict=True)
    ]


def folds(values: np.ndarray, is_chance: Any = False) -> Table:
    return heat(values, 0.5 + np.where(is_chance, 0, np.log2(values + 1e-9)) / 8, DIVERGING, ".2f")
