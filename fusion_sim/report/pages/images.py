"""The copies of the still figures that go inside a page. Those in `figures/` keep their full quality."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path

from PIL import Image

_MOST_CHARACTERS = 1_300_000
"""Beside Bokeh and the timeline's data, this keeps a page under 5 MB."""
_COLOURS = 128
_REDUCTIONS = (1.0, 0.75, 0.6, 0.45, 0.3)


def _encoded(path: Path, scale: float) -> str:
    with Image.open(path) as full:
        size = (round(scale * full.width), round(scale * full.height))
        reduced = full.convert("RGB").resize(size, Image.Resampling.BOX)
    few_colours = reduced.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    file = io.BytesIO()
    few_colours.save(file, "PNG")
    return base64.b64encode(file.getvalue()).decode()


def embedded(figures: Path, names: Sequence[str]) -> dict[str, str]:
    """Each figure's PNG in base 64, with a palette, and with fewer pixels only if they would not fit otherwise."""
    for scale in _REDUCTIONS:
        images = {name: _encoded(figures / f"{name}.png", scale) for name in names}
        if sum(map(len, images.values())) <= _MOST_CHARACTERS:
            break
    return images
