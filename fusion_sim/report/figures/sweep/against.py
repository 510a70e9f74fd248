"""One metric against another."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fusion_sim.arrays import Floats
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.layout import legend_above
from fusion_sim.report.figures.sweep.cells import UNMATCHED, SweepCells
from fusion_sim.report.figures.sweep.panels import Slices, fit_scale, label_edges
from fusion_sim.report.pages.findings import WAIT

AGAINST = "_against_"


class Against(SweepCells):
    def against(self, y: str, x: str) -> Chart:
        """One metric against another, with a point for each rule and cell."""
        slices = self._slices_for(x)
        about_y = self._board.metrics[y]
        about_x = self._board.metrics[x]
        caption = "Each point is a cell, with 95% intervals on both axes."
        if slices.along.numeric:
            caption += f" Lines follow {slices.along.name}."
        caveats = []
        if x == WAIT or y == WAIT:
            caption += (
                " Compare the rules at the same time between false alarms. A cell without one has no point."
            )
        else:
            caveats = self._delay_caveats(y) or self._delay_caveats(x)
        caption += "".join(f" {caveat}" for caveat in caveats)
        for about in (about_y, about_x):
            caption += f" {about.title}: {self._meaning(about.name)}" if about.meaning else ""
        caption += self._dashed_caption(y) + self._coinciding(y, x) + self._uncertain_caption(y, x)
        caption += slices.caption()

        warning = UNMATCHED if caveats else ""
        title = f"{about_y.title} against {about_x.title[:1].lower()}{about_x.title[1:]}"
        draw = partial(self._draw_against, y, x, slices, warning)
        return Chart(y + AGAINST + x, title, caption, draw, slices.height)

    def _slices_for(self, metric: str) -> Slices:
        """Lines along the axis that moves the metric most."""

        def movement(slices: Slices) -> float:
            values = np.array([self._grid(rule, metric, slices)[0] for rule in self._having(metric)])
            spans = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            return float(np.nanmedian(spans))

        return max((Slices(axis, self._varied) for axis in self._varied), key=movement)

    def _draw_against(self, y: str, x: str, slices: Slices, warning: str, ax: Axes) -> None:
        rules = self._having(y, x)
        joined = slices.along.numeric
        dashed = self._dashed(y)
        axes = slices.panels(ax)
        # (rule, value and ends, along, *rest)
        across: Any = np.array([self._grid(rule, x, slices) for rule in rules])
        up: Any = np.array([self._grid(rule, y, slices) for rule in rules])
        beside: Any = np.array([self._grid(rule, dashed or y, slices)[0] for rule in rules])

        for panel, setting in zip(axes, slices.shown, strict=True):
            fit_scale(
                panel, "x", self._board.metrics[x], across[:, 0], across[:, 1:], 4 + 4 // slices.columns
            )
            fit_scale(panel, "y", self._board.metrics[y], np.append(up[:, 0], beside), up[:, 1:])
            panel.grid()
            for number, rule in enumerate(rules):
                style = self._nested_style(rule, y, x)
                xs = across[number, :, :, *setting]
                ys = up[number, :, :, *setting]
                _draw_crosses(panel, xs, ys, style["color"])
                panel.plot(xs[0], ys[0], linestyle="-" if joined else "", **style)
                if dashed:
                    panel.plot(xs[0], beside[number, :, *setting], **self._hollow_style(style, joined))
        label_edges(axes, self._title(x), self._title(y) + warning)
        legend_above(ax, self._legend(rules, joined, y), slices.lift + 0.05)


def _draw_crosses(panel: Axes, xs: Floats, ys: Floats, colour: str) -> None:
    """The intervals of points whose value, low and high are given. One with no upper bound runs to the edge."""

    def upper_end(found: Floats, edge: float) -> Floats:
        return np.where(np.isnan(found[2]), edge, found[2])

    known = ~np.isnan(xs[0] + ys[0])
    xs = xs[:, known]
    ys = ys[:, known]
    look: dict[str, Any] = {"color": colour, "linewidth": 0.7, "alpha": 0.7}
    panel.hlines(ys[0], xs[1], upper_end(xs, panel.get_xlim()[1]), **look)
    panel.vlines(xs[0], ys[1], upper_end(ys, panel.get_ylim()[1]), **look)
