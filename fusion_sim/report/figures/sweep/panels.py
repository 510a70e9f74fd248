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
from fusion_sim.report.wording import listing
from fusion_sim.results.about import AboutMetric

_MOST_PANELS = 9
_COLUMNS = 3
_LOG_RATIO = 8
"""A scale is logarithmic if its values span more than this factor."""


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
    """Fit the "x" or "y" axis to a metric's values, and to the `ends` of their intervals.

    It cuts a very wide interval short, as that would flatten every curve.
    """
    least = float(np.nanmin(values))
    most = float(np.nanmax(values))
    low, high = bounds(values.ravel(), ends.ravel())
    set_limits = getattr(panel, f"set_{which}lim")
    can_be_log = metric.kind == "error" or metric.name == WAIT
    if can_be_log and most > _LOG_RATIO * least > 0:
        set_limits(max(low, least / 3) / 1.2, min(high, most * 3) * 1.2)
        log_scale(panel, which, ticks)
    elif metric.kind == "number":
        margin = 0.05 * (high - low)
        set_limits(low - margin, high + margin)
    else:
        set_limits(0, min(1.05 * high, 2 * most or math.inf))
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
