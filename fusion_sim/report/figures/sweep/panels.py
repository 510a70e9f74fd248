"""The panels of a sweep's figure, and their scales."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fusion_sim.arrays import Floats
from fusion_sim.report.figures.layout import log_scale, panels
from fusion_sim.report.figures.marks import bounds
from fusion_sim.report.figures.style import plain
from fusion_sim.report.figures.sweep.axes import GridAxis
from fusion_sim.report.pages.findings import WAIT
from fusion_sim.results.about import AboutMetric
from fusion_sim.text import listing

_MOST_PANELS = 9
_COLUMNS = 3
_LOG_RATIO = 8
"""A scale is logarithmic if a linear one would dwarf the values by more than this factor."""
_MARGIN = 0.06


class _Shape(NamedTuple):
    rows: int
    columns: int


def panel_shape(panel_count: int) -> _Shape:
    rows = math.ceil(panel_count / _COLUMNS)
    return _Shape(rows=rows, columns=math.ceil(panel_count / rows))


def grid_of_panels(ax: Axes, count: int, gaps: tuple[float, float]) -> list[Axes]:
    axes = panels(ax, *panel_shape(count), gaps)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def label_edges(axes: Sequence[Axes], x: str, y: str) -> None:
    """Label an axis only where no panel lies below, or to the left."""
    columns = panel_shape(len(axes)).columns
    for number, panel in enumerate(axes):
        at_bottom = number + columns >= len(axes)
        at_left = number % columns == 0
        panel.set(xlabel=x if at_bottom else "", ylabel=y if at_left else "")
        panel.tick_params(labelbottom=at_bottom, labelleft=at_left)


def fit_scale(
    panel: Axes, which: str, metric: AboutMetric, values: Floats, ends: Floats, ticks: int = 8
) -> None:
    """Fit the "x" or "y" axis to a metric's values, and to the `ends` of their intervals, with room for markers."""
    low, high = bounds(values.ravel(), ends.ravel())
    set_limits = getattr(panel, f"set_{which}lim")
    prefers_log = metric.kind == "error" or metric.name == WAIT
    # What the top of a linear scale would dwarf: the least value or, for any other metric, even the greatest.
    dwarfed = np.nanmin(values) if prefers_log else np.nanmax(values)
    if metric.kind != "share" and low > 0 and high > _LOG_RATIO * dwarfed:
        room = (high / low) ** _MARGIN
        set_limits(low / room, high * room)
        log_scale(panel, which, ticks)
    else:
        low = low if metric.kind == "number" else 0.0
        set_limits(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
    if metric.kind == "share":
        getattr(panel, f"{which}axis").set_major_formatter(PercentFormatter(1))


class Slices:
    """The grid, cut into lines `along` one axis. Each panel shows one setting of the `rest`."""

    def __init__(self, along: GridAxis, varied: Sequence[GridAxis]) -> None:
        self.along = along
        self.rest = [axis for axis in varied if axis is not along]
        self._settings = list(np.ndindex(*map(len, self.rest)))
        picks = np.unique(np.linspace(0, len(self._settings) - 1, _MOST_PANELS).round().astype(int))
        self.shown = [self._settings[pick] for pick in picks]
        self.columns = panel_shape(len(self.shown)).columns
        self.lift = 0.14 * len(self.rest)
        """The inches that a panel's title takes."""

    @property
    def height(self) -> float:
        if len(self.shown) == 1:
            return 3.0
        return 0.9 + panel_shape(len(self.shown)).rows * (1.75 + self.lift)

    def panels(self, ax: Axes) -> list[Axes]:
        axes = grid_of_panels(ax, len(self.shown), (0.25 + self.lift, 0.3))
        for panel, setting in zip(axes, self.shown, strict=True):
            lines = [
                f"{plain(axis.name, 48 // self.columns + 8)} = {axis.label(axis.order[step])}"
                for axis, step in zip(self.rest, setting, strict=True)
            ]
            panel.set_title("\n".join(lines), fontsize=7.5, pad=3)
        return axes

    def caption(self) -> str:
        """Sentences that each start with a space."""
        text = ""
        if len(self._settings) > len(self.shown):
            others = listing([axis.name for axis in self.rest])
            text += f" These are {len(self.shown)} of the {len(self._settings):,} settings of {others}, evenly spread."
        return text + "".join(axis.glossary() for axis in (self.along, *self.rest))
