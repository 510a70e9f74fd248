"""A sweep's figures: curves against one key, and heat maps over two."""

import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.arrays import Floats
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.curves import draw_curve
from fusion_sim.report.figures.layout import legend_above, log_scale, panels
from fusion_sim.report.figures.style import FAINT, INK, plain, rule_colour, rule_marker
from fusion_sim.report.wording import listing, metric_title, metric_value, with_unit
from fusion_sim.results.cells import brief

_CURVES = ("mse", "miss_rate", "false_alarm_rate", "detection_delay", "undetected_share")
_MAPS = ("mse", "miss_rate")
_MOST_PANELS, _COLUMNS, _LONGEST_NAME, _MOST_TICKS = 9, 3, 14, 9
_IN_SECONDS = re.compile(
    r"(^|\.)(duration|window|hop|grace|false_alarm_interval|period|phase|jitter|every|time_constant|start|end"
    r"|rest|lag|mean_on|mean_off|mean_good|mean_bad|delay(\.\w+)?)$"
)


@dataclass(frozen=True)
class _Key:
    """A varied key, and its place among the keys."""

    name: str
    axis: int
    values: list[Any]

    @property
    def numeric(self) -> bool:
        return self.name != "seed" and not any(isinstance(value, str) for value in self.values)

    @property
    def numbered(self) -> bool:
        """Whether its values are too long for an axis, which then numbers them."""
        return not self.numeric and any(len(str(value)) > _LONGEST_NAME for value in self.values)

    @property
    def order(self) -> list[int]:
        return np.argsort(self.values).tolist() if self.numeric else list(range(len(self.values)))

    @property
    def title(self) -> str:
        return with_unit(
            plain(self.name, 40), "s" if self.numeric and _IN_SECONDS.search(self.name) else None
        )

    def label(self, index: int) -> str:
        value = self.values[index]
        return f"#{index + 1}" if self.numbered else f"{value:.6g}" if self.numeric else plain(str(value))

    def glossary(self) -> str:
        entries = [f"#{number} is {brief(value, 200)}" for number, value in enumerate(self.values, 1)]
        return f" For {self.name}, {listing(entries, 20)}." if self.numbered else ""

    def mark(self, axis: Any, room: int | None = None) -> None:
        """Ticks for the values in order, at 0, 1, 2 and so on, slanted if they exceed `room` characters."""
        step = math.ceil(len(self.values) / _MOST_TICKS)
        labels = [self.label(index) for index in self.order[::step]]
        crowded = room and len(labels) * (max(map(len, labels)) + 1) > room
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(range(0, len(self.values), step), labels, **slant)


class _Figures:
    """`x` is the key along the curves, and `rest` are the others that have several values."""

    def __init__(self, summary: dict[str, Any], table: Any, rules: list[str]) -> None:
        keys = [_Key(name, axis, values) for axis, (name, values) in enumerate(summary["vary"].items())]
        self._shape = [len(key.values) for key in keys]
        keys = [key for key in keys if len(key.values) > 1] or keys[:1]
        self.x, *self.rest = sorted(keys, key=lambda key: (not key.numeric, -len(key.values)))
        self._summary = summary
        self._rows = {
            rule: table[table["rule"] == rule].set_index("cell").reindex(range(summary["cells"]))
            for rule in rules
        }
        self._slices = list(np.ndindex(*(len(key.values) for key in self.rest)))

    def having(self, metric: str) -> list[str]:
        """The rules worth drawing. The oracle is told of attacks, so only its error says anything."""
        rules = [rule for rule, rows in self._rows.items() if rows[metric].notna().any()]
        return [rule for rule in rules if rule != "oracle" or metric == "mse"]

    def _grid(self, rule: str, column: str) -> Floats:
        """A column with an axis for `x` and for each of `rest`, each in its key's order."""
        keys = [self.x, *self.rest]
        grid = self._rows[rule][column].to_numpy(dtype=float).reshape(self._shape)
        grid = np.moveaxis(grid, [key.axis for key in keys], range(len(keys)))
        return grid.reshape(grid.shape[: len(keys)])[np.ix_(*(key.order for key in keys))]

    def _panels(self, ax: Axes, count: int, gaps: tuple[float, float]) -> list[Axes]:
        rows, columns = _layout(count)
        axes = panels(ax, rows, columns, gaps)
        for spare in axes[count:]:
            spare.remove()
        return axes[:count]

    def _draw_curves(self, metric: str, ax: Axes) -> None:
        x, rules, everyone = self.x, self.having(metric), self._summary["rule_names"]
        picks = np.unique(np.linspace(0, len(self._slices) - 1, _MOST_PANELS).round().astype(int))
        lift = 0.14 * len(self.rest)
        axes, columns = self._panels(ax, len(picks), (0.25 + lift, 0.15)), _layout(len(picks))[1]
        at = np.sort(x.values).astype(float) if x.numeric else np.arange(len(x.values), dtype=float)
        lines = {}
        for number, rule in enumerate(rules):
            grids = {name: self._grid(rule, name) for name in (metric, f"{metric}_low", f"{metric}_high")}
            shift = 0 if x.numeric else 0.6 * ((number + 0.5) / len(rules) - 0.5)
            style: Any = {"color": rule_colour(rule, everyone), "marker": rule_marker(rule, everyone)}
            for panel, pick in zip(axes, picks, strict=True):
                rows = {name: grid[:, *self._slices[pick]] for name, grid in grids.items()}
                lines[rule] = draw_curve(panel, list(at + shift), rows, metric, x.numeric, **style)
        values = np.array([self._grid(rule, metric) for rule in rules])
        least, most = np.nanmin(values), np.nanmax(values)
        # One wide interval must not flatten every curve.
        top = min(max(panel.get_ylim()[1] for panel in axes), 2 * most or math.inf)
        for number, (panel, pick) in enumerate(zip(axes, picks, strict=True)):
            if METRICS[metric].kind == "error" and most > 8 * least > 0:
                panel.set_ylim(least / 1.5, most * 1.5)
                log_scale(panel, "y")
            else:
                panel.set_ylim(0, top)
            if METRICS[metric].kind == "share":
                panel.yaxis.set_major_formatter(PercentFormatter(1))
            self._along_x(panel, at, 90 // columns)
            panel.grid(axis="y")
            places = zip(self.rest, self._slices[pick], strict=True)
            title = [f"{plain(key.name, 48 // columns + 8)} = {key.label(key.order[i])}" for key, i in places]
            panel.set_title("\n".join(title), fontsize=7.5, pad=3)
            _label_edge(panel, number, len(axes), x.title, metric_title(metric, self._unit))
        legend_above(ax, [(line, plain(rule, 18)) for rule, line in lines.items()], lift + 0.05)

    @property
    def _unit(self) -> str | None:
        return self._summary["unit"] and plain(self._summary["unit"])

    def _along_x(self, panel: Axes, at: Floats, room: int) -> None:
        if not self.x.numeric:
            self.x.mark(panel.xaxis, room)
            panel.set_xlim(-0.5, len(at) - 0.5)
            return
        # Also where cells failed, so that panels line up.
        panel.update_datalim([(at[0], 0), (at[-1], 0)], updatey=False)
        panel.autoscale(axis="x")
        if at[0] > 0 and np.median(at) < (at[0] + at[-1]) / 2.5:
            log_scale(panel, "x")

    def curves(self, metric: str) -> Chart:
        count = min(len(self._slices), _MOST_PANELS)
        caption = f"{METRICS[metric].meaning} {'Bands' if self.x.numeric else 'Bars'} are 95% intervals."
        if len(self._slices) > count:
            others = listing([key.name for key in self.rest])
            caption += f" These are {count} of the {len(self._slices):,} settings of {others}, evenly spread."
        caption += "".join(key.glossary() for key in (self.x, *self.rest))
        height = 3.0 if count == 1 else 0.9 + _layout(count)[0] * (1.75 + 0.14 * len(self.rest))
        title = f"{METRICS[metric].title} against {self.x.name}"
        return Chart(metric, title, caption, partial(self._draw_curves, metric), height)

    def _draw_map(self, metric: str, ax: Axes) -> None:
        x, y, rules = self.x, self.rest[0], self.having(metric)
        shape = (len(x.values), len(y.values), -1)
        maps = [np.fmax.reduce(self._grid(rule, metric).reshape(shape), axis=2).T for rule in rules]
        least, most = np.nanmin(maps), np.nanmax(maps)
        norm = LogNorm(least, most) if most > 30 * least > 0 else Normalize(least, most)
        colours = matplotlib.colormaps["viridis"].with_extremes(bad=FAINT)
        ax.set_axis_off()
        field = ax.inset_axes((0, 0, 0.96, 1))
        axes, columns = self._panels(field, len(rules), (0.35, 0.12)), _layout(len(rules))[1]
        for number, (panel, rule, values) in enumerate(zip(axes, rules, maps, strict=True)):
            image = panel.imshow(values, colours, norm, aspect="auto", origin="lower", interpolation="none")
            if len(x.values) * columns <= 12 and len(y.values) <= 8:
                for (row, column), value in np.ndenumerate(values):
                    ink = "white" if value == value and np.asarray(image.norm(value)) < 0.55 else INK
                    text = metric_value(metric, float(value))
                    panel.text(column, row, text, color=ink, fontsize=6, ha="center", va="center")
            x.mark(panel.xaxis, 80 // columns)
            y.mark(panel.yaxis)
            panel.set_title(plain(rule, 24), pad=3)
            _label_edge(panel, number, len(axes), x.title, y.title)
        bar = ax.figure.colorbar(
            image, ax.inset_axes((0.98, 0, 0.02, 1)), label=metric_title(metric, self._unit)
        )
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: metric_value(metric, value)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())

    def heat_map(self, metric: str) -> Chart:
        x, y, *others = self.x, *self.rest
        caption = f"{METRICS[metric].meaning} The rules share one scale, and grey has no value."
        if others:
            caption += f" Each square is the highest value over {listing([key.name for key in others])}."
        title = f"{METRICS[metric].title} over {x.name} and {y.name}"
        height = 0.7 + 1.9 * _layout(len(self.having(metric)))[0]
        draw = partial(self._draw_map, metric)
        return Chart(f"{metric}_map", title, caption + x.glossary() + y.glossary(), draw, height)


def _layout(count: int) -> tuple[int, int]:
    """Rows and columns for `count` panels."""
    rows = math.ceil(count / _COLUMNS)
    return rows, math.ceil(count / rows)


def _label_edge(panel: Axes, number: int, count: int, x: str, y: str) -> None:
    """Label an axis only where no panel lies below, or to the left."""
    columns = _layout(count)[1]
    bottom, left = number + columns >= count, not number % columns
    panel.set(xlabel=x * bottom, ylabel=y * left)
    panel.tick_params(labelbottom=bottom, labelleft=left)


def charts(summary: dict[str, Any], table: Any, rules: list[str]) -> list[Chart]:
    """The figures for which `rules` have values."""
    figures, made = _Figures(summary, table, rules), []
    for metric in filter(figures.having, _CURVES):
        made.append(figures.curves(metric))
        if figures.rest and metric in _MAPS:
            made.append(figures.heat_map(metric))
    return made
