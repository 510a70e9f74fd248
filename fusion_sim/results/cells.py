"""How a sweep's cells are numbered and named."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")


def cell_axes(vary: Iterable[str], together: Sequence[Sequence[str]] = ()) -> list[tuple[str, ...]]:
    """The keys along each axis of the grid. Those that move `together` share one, in the place of their first."""
    group_of = {key: tuple(group) for group in together for key in group}
    return list(dict.fromkeys(group_of.get(key, (key,)) for key in vary))


def cell_values(
    vary: Mapping[str, Sequence[T]], together: Sequence[Sequence[str]] = ()
) -> list[dict[str, T]]:
    """The values in each cell, by its number. The last axis changes fastest."""
    axes = cell_axes(vary, together)
    axis_of = {key: axis for axis, keys in enumerate(axes) for key in keys}
    places = itertools.product(*(range(len(vary[keys[0]])) for keys in axes))
    return [{key: values[place[axis_of[key]]] for key, values in vary.items()} for place in places]


def brief(value: object, longest: int = 120) -> str:
    """A value as text, cut if it is long, as a whole schedule of attacks would be."""
    text = str(value)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def cell_name(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {brief(value)}" for key, value in values.items())
