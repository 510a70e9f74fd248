"""The axes of a sweep's grid, as its figures show them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis

from fusion_sim.report.figures.style import plain
from fusion_sim.report.wording import with_unit
from fusion_sim.results.cells import brief, cell_axes
from fusion_sim.text import listing

_LONGEST_NAME = 14
_MOST_TICKS = 9
_IN_SECONDS = re.compile(
    r"(^|\.)(duration|window|hop|grace|false_alarm_interval|period|phase|jitter|every|time_constant|start|end"
    r"|rest|lag|mean_on|mean_off|mean_good|mean_bad|delay(\.\w+)?)$"
)


def _is_numeric(key: str, values: Sequence[Any]) -> bool:
    return key != "seed" and not any(isinstance(value, str) for value in values)


class GridAxis:
    """A varied key, or several that move together.

    Attributes
    ----------
    place
        Its place among the grid's axes.
    name, values
        Those of the key that stands for it: one whose values all differ, and are numbers if that can be.
    order
        Its steps, in the order in which they are drawn.
    """

    def __init__(self, place: int, keys: Mapping[str, Sequence[Any]]) -> None:
        self.place = place
        self.keys = keys
        distinct = [key for key, values in keys.items() if len(set(values)) == len(values)]
        if distinct:
            self.name = max(distinct, key=lambda key: _is_numeric(key, keys[key]))
            self.values = list(keys[self.name])
        else:
            self.name = ", ".join(keys)
            self.values = [", ".join(map(str, step)) for step in zip(*keys.values(), strict=True)]
        self._followers = [key for key in keys if key != self.name] if distinct else []
        self.numeric = _is_numeric(self.name, self.values)
        self.order = np.argsort(self.values).tolist() if self.numeric else list(range(len(self.values)))
        # Values that are too long for an axis are numbered.
        self._numbered = not self.numeric and any(len(str(value)) > _LONGEST_NAME for value in self.values)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def title(self) -> str:
        in_seconds = self.numeric and _IN_SECONDS.search(self.name)
        title = with_unit(plain(self.name, 40), "s" if in_seconds else None)
        if not self._followers:
            return title
        return f"{title}\nwith {plain(listing(self._followers), 32)}"

    def label(self, step: int) -> str:
        if self._numbered:
            return f"#{step + 1}"
        return f"{self.values[step]:.6g}" if self.numeric else plain(str(self.values[step]))

    def glossary(self) -> str:
        """Sentences for a caption, on what the axis cannot show. Each starts with a space."""
        text = ""
        if self._numbered:
            entries = [f"#{number} is {brief(value, 200)}" for number, value in enumerate(self.values, 1)]
            text += f" For {self.name}, {listing(entries, 20)}."
        for key in self._followers:
            values = [brief(self.keys[key][step], 60) for step in self.order]
            text += f" In step with {self.name}, {key} is {listing(values, 20)}."
        return text

    def mark(self, axis: Axis, room: int | None = None) -> None:
        """Ticks for the values in order, at 0, 1, 2 and so on, slanted if they exceed `room` characters."""
        stride = math.ceil(len(self) / _MOST_TICKS)
        labels = [self.label(step) for step in self.order[::stride]]
        crowded = room and len(labels) * (max(map(len, labels)) + 1) > room
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(0, len(self), stride), labels, **slant)


def grid_axes(summary: Mapping[str, Any]) -> list[GridAxis]:
    vary = summary["vary"]
    groups = cell_axes(vary, summary.get("together", ()))
    return [GridAxis(place, {key: vary[key] for key in keys}) for place, keys in enumerate(groups)]
