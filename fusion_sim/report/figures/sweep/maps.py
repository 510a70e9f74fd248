"""A metric over two varied keys."""

from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, NullFormatter

from fusion_sim.arrays import Floats
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.style import FAINT, INK, plain
from fusion_sim.report.figures.sweep.cells import SweepCells
from fusion_sim.report.figures.sweep.panels import grid_of_panels, label_edges, panel_shape
from fusion_sim.report.wording import metric_value
from fusion_sim.text import listing

_VISIBLE = 0.1
"""The share of the colour scale by which squares must differ, for a map not to look all one colour."""


def _scale(values: Floats) -> Normalize:
    least = np.nanmin(values)
    most = np.nanmax(values)
    return LogNorm(least, most) if most > 30 * least > 0 else Normalize(least, most)


class HeatMaps(SweepCells):
    def heat_map(self, metric: str) -> Chart:
        """A metric over two varied keys."""
        x = self._slices.along
        y, *others = self._slices.rest
        about = self._board.metrics[metric]
        caption = f"{about.meaning} The rules share one scale, and grey has no value."
        if others:
            caption += f" Each square is the highest value over {listing([axis.name for axis in others])}."
        title = f"{about.title} over {x.name} and {y.name}"
        height = 0.7 + 1.9 * panel_shape(len(self._having(metric))).rows
        draw = partial(self._draw_map, metric)
        return Chart(
            f"{metric}_map",
            title,
            caption + x.glossary() + y.glossary(),
            draw,
            height,
            telling=self._varies(metric),
        )

    def _maps(self, metric: str) -> Floats:
        """The value, low and high of each square, as (3, rule, y, x)."""
        shape = (3, len(self._slices.along), len(self._slices.rest[0]), -1)
        grids = [self._grid(rule, metric, self._slices).reshape(shape) for rule in self._having(metric)]
        return np.fmax.reduce(grids, axis=4).transpose(1, 0, 3, 2)

    def _varies(self, metric: str) -> bool:
        """Whether some rule's squares differ, visibly and by more than their intervals."""
        values, low, high = self._maps(metric).reshape(3, len(self._having(metric)), -1)
        shades = np.ma.filled(_scale(values)(values), np.nan)
        visibly = np.fmax.reduce(shades, axis=1) - np.fmin.reduce(shades, axis=1) > _VISIBLE
        overlapping = np.fmax.reduce(low, axis=1) <= np.fmin.reduce(high, axis=1)
        return bool((visibly & ~overlapping).any())

    def _draw_map(self, metric: str, ax: Axes) -> None:
        x = self._slices.along
        y = self._slices.rest[0]
        about = self._board.metrics[metric]
        rules = self._having(metric)
        maps = self._maps(metric)[0]
        norm = _scale(maps)
        colours = matplotlib.colormaps["viridis"].with_extremes(bad=FAINT)

        ax.set_axis_off()
        axes = grid_of_panels(ax.inset_axes((0, 0, 0.96, 1)), len(rules), (0.35, 0.12))
        columns = panel_shape(len(rules)).columns
        for panel, rule, values in zip(axes, rules, maps, strict=True):
            image = panel.imshow(values, colours, norm, aspect="auto", origin="lower", interpolation="none")
            if len(x) * columns <= 12 and len(y) <= 8:
                for (row, column), value in np.ndenumerate(values):
                    is_dark = not np.isnan(value) and np.asarray(image.norm(value)) < 0.55
                    text = metric_value(about, float(value))
                    ink = "white" if is_dark else INK
                    panel.text(column, row, text, color=ink, fontsize=6, ha="center", va="center")
            x.mark(panel.xaxis, 80 // columns)
            y.mark(panel.yaxis)
            panel.set_title(plain(rule, 24), pad=3)
        label_edges(axes, x.title, y.title)
        bar = ax.figure.colorbar(image, ax.inset_axes((0.98, 0, 0.02, 1)), label=self._title(metric))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: metric_value(about, value)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
