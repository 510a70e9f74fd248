"""A metric against a varied key."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fusion_sim.arrays import Floats
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.curves import draw_curve
from fusion_sim.report.figures.layout import legend_above, log_scale
from fusion_sim.report.figures.sweep.cells import UNMATCHED, SweepCells
from fusion_sim.report.figures.sweep.panels import fit_scale, label_edges
from fusion_sim.report.pages.findings import WAIT
from fusion_sim.results.scoreboard import SUFFIXES


class Curves(SweepCells):
    def curves(self, metric: str) -> Chart:
        """A metric against the varied key."""
        x = self._slices.along
        caption = f"{self._meaning(metric)} {'Bands' if x.numeric else 'Bars'} are 95% intervals."
        caption += self._dashed_caption(metric) + self._coinciding(metric) + self._uncertain_caption(metric)
        caveats = self._delay_caveats(metric)
        if caveats:
            caption += (
                f" {' '.join(caveats)} Alarming more freely shortens a delay: see the figure of those times."
            )
        warning = UNMATCHED if caveats else ""
        if metric == WAIT:
            caption += " A cell without a false alarm has no point."
        if self._rows_without_bound(metric):
            caption += " A point without an interval may be only a lower bound."
        title = f"{self._board.metrics[metric].title} against {x.name}"
        draw = partial(self._draw_curves, metric, warning)
        return Chart(metric, title, (caption + self._slices.caption()).strip(), draw, self._slices.height)

    def _rows_without_bound(self, metric: str) -> bool:
        """Whether some value has a lower end, but no upper one."""
        known = self._board.table[[metric + suffix for suffix in SUFFIXES]].notna()
        return bool((known == [True, True, False]).all(axis=1).any())

    def _draw_curves(self, metric: str, warning: str, ax: Axes) -> None:
        slices = self._slices
        x = slices.along
        rules = self._having(metric)
        dashed = self._dashed(metric)
        axes = slices.panels(ax)
        at = np.sort(x.values).astype(float) if x.numeric else np.arange(len(x), dtype=float)
        grids = {rule: self._grid(rule, metric, slices) for rule in rules}
        beside = {rule: self._grid(rule, dashed, slices)[0] for rule in rules} if dashed else {}

        for number, rule in enumerate(rules):
            shifted = at if x.numeric else at + 0.6 * ((number + 0.5) / len(rules) - 0.5)
            style = self._nested_style(rule, metric)
            for panel, setting in zip(axes, slices.shown, strict=True):
                line = grids[rule][:, :, *setting]
                columns = {metric + suffix: part for suffix, part in zip(SUFFIXES, line, strict=True)}
                draw_curve(panel, list(shifted), columns, metric, x.numeric, **style)
                if dashed:
                    panel.plot(shifted, beside[rule][:, *setting], **self._hollow_style(style, x.numeric))

        values = np.array([*(grid[0] for grid in grids.values()), *beside.values()])
        ends = np.array([grid[1:] for grid in grids.values()])
        for panel in axes:
            fit_scale(panel, "y", self._board.metrics[metric], values, ends)
            self._along_x(panel, at)
            panel.grid(axis="y")
        label_edges(axes, x.title, self._title(metric) + warning)
        legend_above(ax, self._legend(rules, x.numeric, metric), slices.lift + 0.05)

    def _along_x(self, panel: Axes, at: Floats) -> None:
        x = self._slices.along
        if not x.numeric:
            x.mark(panel.xaxis, 90 // self._slices.columns)
            panel.set_xlim(-0.5, len(at) - 0.5)
            return
        # Also where cells failed, so that panels line up.
        panel.update_datalim([(at[0], 0), (at[-1], 0)], updatey=False)
        panel.autoscale(axis="x")
        if at[0] > 0 and np.median(at) < (at[0] + at[-1]) / 2.5:
            log_scale(panel, "x")
