"""How a sweep's cells are numbered and named."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")


def cell_values(vary: Mapping[str, Sequence[T]]) -> list[dict[str, T]]:
    """The values in each cell, by its number. The last key changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def brief(value: object, longest: int = 120) -> str:
    """A value as text, cut if it is long, as a whole schedule of attacks would be."""
    text = str(value)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def cell_name(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {brief(value)}" for key, value in values.items())
