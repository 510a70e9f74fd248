"""A sweep's figures: curves against one key, heat maps over two, and one metric against another."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from fusion_sim.analysis.metrics.timing import EQUAL_INTERVALS
from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.curves import draw_curve
from fusion_sim.report.figures.layout import legend_above, log_scale, panels
from fusion_sim.report.figures.marks import bounds
from fusion_sim.report.figures.style import FAINT, INK, MUTED, plain, rule_colour, rule_marker
from fusion_sim.report.figures.sweep_axes import GridAxis, grid_axes
from fusion_sim.report.pages.findings import WAIT, false_alarms_are_equal
from fusion_sim.report.pages.scores import variance_caveats
from fusion_sim.report.wording import counted, listing, metric_title, metric_value
from fusion_sim.results.about import AboutMetric
from fusion_sim.results.scoreboard import SUFFIXES, Entry, Scoreboard

_CURVES = (
    "mse",
    "miss_rate",
    "false_alarm_rate",
    "detection_delay",
    WAIT,
    "undetected_share",
    "inherited_share",
)
_MAPS = ("mse", "miss_rate")
_DASHED = {"false_alarm_rate": "calm_alarm_share", "undetected_share": "undetected_share_by_chance"}
"""A metric that would mislead alone, and the one that is drawn with it."""
_DELAYS = ("detection_delay", "time_undetected", "isolation_delay")
_AGAINST_FALSE_ALARMS = ("detection_delay", "time_undetected")
_FALSE_ALARM_KEYS = (".alpha", ".false_alarm_interval")
_AGAINST = "_against_"
_UNMATCHED = "\nfalse alarms not matched"
"""Goes under an axis's title, since the figure's files travel without the caption."""
_MOST_PANELS = 9
_COLUMNS = 3
_LOG_RATIO = 8
"""A scale is logarithmic if its values span more than this factor."""
_DASHES: dict[str, Any] = {"linestyle": (0, (3, 2)), "linewidth": 0.9, "fillstyle": "none"}

Legend = list[tuple[Artist, str]]


class _Shape(NamedTuple):
    rows: int
    columns: int


def _shape(panel_count: int) -> _Shape:
    rows = math.ceil(panel_count / _COLUMNS)
    return _Shape(rows=rows, columns=math.ceil(panel_count / rows))


def _panels(ax: Axes, count: int, gaps: tuple[float, float]) -> list[Axes]:
    axes = panels(ax, *_shape(count), gaps)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _label_edges(axes: Sequence[Axes], x: str, y: str) -> None:
    """Label an axis only where no panel lies below, or to the left."""
    columns = _shape(len(axes)).columns
    for number, panel in enumerate(axes):
        at_bottom = number + columns >= len(axes)
        at_left = number % columns == 0
        panel.set(xlabel=x if at_bottom else "", ylabel=y if at_left else "")
        panel.tick_params(labelbottom=at_bottom, labelleft=at_left)


def _scale(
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


class _Slices:
    """The grid, cut into lines `along` one axis. Each panel shows one setting of the `rest`."""

    def __init__(self, along: GridAxis, varied: Sequence[GridAxis]) -> None:
        self.along = along
        self.rest = [axis for axis in varied if axis is not along]
        self._settings = list(np.ndindex(*map(len, self.rest)))
        picks = np.unique(np.linspace(0, len(self._settings) - 1, _MOST_PANELS).round().astype(int))
        self.shown = [self._settings[pick] for pick in picks]
        self.columns = _shape(len(self.shown)).columns
        self.lift = 0.14 * len(self.rest)
        """The inches that a panel's title takes."""

    @property
    def height(self) -> float:
        if len(self.shown) == 1:
            return 3.0
        return 0.9 + _shape(len(self.shown)).rows * (1.75 + self.lift)

    def panels(self, ax: Axes) -> list[Axes]:
        axes = _panels(ax, len(self.shown), (0.25 + self.lift, 0.3))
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


class SweepFigures:
    """The figures of some `rules` of a sweep."""

    def __init__(self, board: Scoreboard, rules: Sequence[str]) -> None:
        self._board = board
        axes = grid_axes(board.summary)
        self._sizes = [len(axis) for axis in axes]
        varied = [axis for axis in axes if len(axis) > 1] or axes[:1]
        self._varied = sorted(varied, key=lambda axis: (not axis.numeric, -len(axis)))
        self._slices = _Slices(self._varied[0], self._varied)
        table = board.table
        cells = range(board.summary["cells"])
        self._rows = {rule: table[table["rule"] == rule].set_index("cell").reindex(cells) for rule in rules}

    def _having(self, *metrics: str) -> list[str]:
        """The rules worth drawing. A floor is told of the attacks, so its alarms say nothing."""
        about = [self._board.metrics[metric] for metric in metrics]
        with_floors = all(metric.kind in ("error", "ratio") or metric.is_own for metric in about)
        return [
            rule
            for rule, rows in self._rows.items()
            if rows[list(metrics)].notna().all(axis=1).any()
            and (with_floors or rule not in self._board.floors)
        ]

    def _grid(self, rule: str, metric: str, slices: _Slices) -> Floats:
        """The value, low and high, as (3, along, *rest), with each axis in its order."""
        axes = [slices.along, *slices.rest]
        columns = self._rows[rule][[metric + suffix for suffix in SUFFIXES]]
        grid = columns.to_numpy(dtype=float).T.reshape(len(SUFFIXES), *self._sizes)
        grid = np.moveaxis(grid, [axis.place + 1 for axis in axes], range(1, len(axes) + 1))
        # The axes that are left have one step.
        grid = grid.reshape(grid.shape[: len(axes) + 1])
        return grid[:, *np.ix_(*(axis.order for axis in axes))]

    def _style(self, rule: str) -> dict[str, Any]:
        return {"color": rule_colour(rule, self._board.rules), "marker": rule_marker(rule, self._board.rules)}

    def _title(self, metric: str) -> str:
        return plain(metric_title(self._board.metrics[metric], self._board.summary["unit"]))

    def _unequal_cells(self, metric: str) -> int:
        """In how many cells the rules' false alarms are not known to be equal."""
        rules = self._having(metric)
        count = 0
        for cell in range(self._board.summary["cells"]):
            entries = [Entry(rule, cell) for rule in rules if rule in self._board.having(metric, cell)]
            count += len(entries) > 1 and not false_alarms_are_equal(self._board, entries)
        return count

    def _false_alarms_vary(self) -> bool:
        """Whether a rule's time between false alarms clearly differs between two cells."""
        waits = self._board.values(WAIT)
        for rule in self._having(WAIT):
            entries = sorted((entry for entry in waits if entry.rule == rule), key=waits.__getitem__)
            ends = [entries[0], entries[-1]]
            unequal = not false_alarms_are_equal(self._board, ends)
            if unequal and self._board.compare(WAIT, *ends).verdict == "below":
                return True
        return False

    def _delay_caveats(self, metric: str) -> list[str]:
        """Why the delays of a figure cannot simply be compared."""
        if metric not in _DELAYS:
            return []
        caveats = []
        unequal = self._unequal_cells(metric)
        if unequal:
            caveats.append(
                f"In {unequal:,} of {counted(self._board.summary['cells'], 'cell')} the rules' times between false "
                f"alarms are more than {EQUAL_INTERVALS - 1:.0%} apart, or were not measured."
            )
        if self._false_alarms_vary():
            caveats.append("The time between false alarms is not equal from cell to cell.")
        return caveats

    def _meaning(self, metric: str) -> str:
        meaning = self._board.metrics[metric].meaning
        if metric in ("mean_variance", "variance_ratio"):
            for term, caveat in variance_caveats(self._board, self._having(metric)):
                meaning += f" {term}: {caveat}"
        return meaning

    def _dashed(self, metric: str) -> str | None:
        companion = _DASHED.get(metric)
        return companion if companion and self._having(companion) else None

    def _legend(self, rules: Sequence[str], joined: bool, metric: str) -> Legend:
        line: Any = "-" if joined else "none"
        legend: Legend = [
            (Line2D([], [], linestyle=line, **self._style(rule)), plain(rule, 18)) for rule in rules
        ]
        dashed = self._dashed(metric)
        if dashed:
            key = Line2D(
                [], [], color=MUTED, marker="o", **{**_DASHES, **({} if joined else {"linestyle": ""})}
            )
            legend.append((key, self._board.metrics[dashed].title.lower()))
        return legend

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
            style = self._style(rule)
            for panel, setting in zip(axes, slices.shown, strict=True):
                line = grids[rule][:, :, *setting]
                columns = {metric + suffix: part for suffix, part in zip(SUFFIXES, line, strict=True)}
                draw_curve(panel, list(shifted), columns, metric, x.numeric, **style)
                if dashed:
                    dashes = _DASHES if x.numeric else {**_DASHES, "linestyle": ""}
                    panel.plot(shifted, beside[rule][:, *setting], **style, **dashes)

        values = np.array([*(grid[0] for grid in grids.values()), *beside.values()])
        ends = np.array([grid[1:] for grid in grids.values()])
        for panel in axes:
            _scale(panel, "y", self._board.metrics[metric], values, ends)
            self._along_x(panel, at)
            panel.grid(axis="y")
        _label_edges(axes, x.title, self._title(metric) + warning)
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

    def _dashed_caption(self, metric: str) -> str:
        dashed = self._dashed(metric)
        if not dashed:
            return ""
        about = self._board.metrics[dashed]
        return f" Hollow marks show {about.title.lower()}. {about.meaning}"

    def _coinciding(self, *metrics: str) -> str:
        """A sentence for each set of rules whose points hide each other."""
        alike: dict[bytes, list[str]] = {}
        for rule in self._having(*metrics):
            values = self._rows[rule][list(metrics)].to_numpy(dtype=float)
            alike.setdefault(values.tobytes(), []).append(rule)
        return "".join(
            f" The points of {listing(rules)} coincide." for rules in alike.values() if len(rules) > 1
        )

    def curves(self, metric: str) -> Chart:
        """A metric against the varied key."""
        x = self._slices.along
        caption = f"{self._meaning(metric)} {'Bands' if x.numeric else 'Bars'} are 95% intervals."
        caption += self._dashed_caption(metric) + self._coinciding(metric)
        caveats = self._delay_caveats(metric)
        if caveats:
            caption += (
                f" {' '.join(caveats)} Alarming more freely shortens a delay: see the figure of those times."
            )
        warning = _UNMATCHED if caveats else ""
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

    def _slices_for(self, metric: str) -> _Slices:
        """Lines along the axis that moves the metric most."""

        def movement(slices: _Slices) -> float:
            values = np.array([self._grid(rule, metric, slices)[0] for rule in self._having(metric)])
            spans = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            return float(np.nanmedian(spans))

        return max((_Slices(axis, self._varied) for axis in self._varied), key=movement)

    def _draw_against(self, y: str, x: str, slices: _Slices, warning: str, ax: Axes) -> None:
        rules = self._having(y, x)
        joined = slices.along.numeric
        dashed = self._dashed(y)
        axes = slices.panels(ax)
        # (rule, value and ends, along, *rest)
        across = np.array([self._grid(rule, x, slices) for rule in rules])
        up = np.array([self._grid(rule, y, slices) for rule in rules])
        beside = np.array([self._grid(rule, dashed or y, slices)[0] for rule in rules])

        for panel, setting in zip(axes, slices.shown, strict=True):
            _scale(panel, "x", self._board.metrics[x], across[:, 0], across[:, 1:], 4 + 4 // slices.columns)
            _scale(panel, "y", self._board.metrics[y], np.append(up[:, 0], beside), up[:, 1:])
            panel.grid()
            for number, rule in enumerate(rules):
                style = self._style(rule)
                xs = across[number, :, :, *setting]
                ys = up[number, :, :, *setting]
                _draw_crosses(panel, xs, ys, style["color"])
                panel.plot(xs[0], ys[0], linestyle="-" if joined else "", **style)
                if dashed:
                    dashes = _DASHES if joined else {**_DASHES, "linestyle": ""}
                    panel.plot(xs[0], beside[number, :, *setting], **style, **dashes)
        _label_edges(axes, self._title(x), self._title(y) + warning)
        legend_above(ax, self._legend(rules, joined, y), slices.lift + 0.05)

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
        caption += self._dashed_caption(y) + self._coinciding(y, x) + slices.caption()

        warning = _UNMATCHED if caveats else ""
        title = f"{about_y.title} against {about_x.title[:1].lower()}{about_x.title[1:]}"
        draw = partial(self._draw_against, y, x, slices, warning)
        return Chart(y + _AGAINST + x, title, caption, draw, slices.height)

    def _draw_map(self, metric: str, ax: Axes) -> None:
        x = self._slices.along
        y = self._slices.rest[0]
        about = self._board.metrics[metric]
        rules = self._having(metric)
        grids = [self._grid(rule, metric, self._slices)[0].reshape(len(x), len(y), -1) for rule in rules]
        maps = [np.fmax.reduce(grid, axis=2).T for grid in grids]
        least = np.nanmin(maps)
        most = np.nanmax(maps)
        norm = LogNorm(least, most) if most > 30 * least > 0 else Normalize(least, most)
        colours = matplotlib.colormaps["viridis"].with_extremes(bad=FAINT)

        ax.set_axis_off()
        axes = _panels(ax.inset_axes((0, 0, 0.96, 1)), len(rules), (0.35, 0.12))
        columns = _shape(len(rules)).columns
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
        _label_edges(axes, x.title, y.title)
        bar = ax.figure.colorbar(image, ax.inset_axes((0.98, 0, 0.02, 1)), label=self._title(metric))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: metric_value(about, value)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())

    def heat_map(self, metric: str) -> Chart:
        """A metric over two varied keys."""
        x = self._slices.along
        y, *others = self._slices.rest
        about = self._board.metrics[metric]
        caption = f"{about.meaning} The rules share one scale, and grey has no value."
        if others:
            caption += f" Each square is the highest value over {listing([axis.name for axis in others])}."
        title = f"{about.title} over {x.name} and {y.name}"
        height = 0.7 + 1.9 * _shape(len(self._having(metric))).rows
        draw = partial(self._draw_map, metric)
        return Chart(f"{metric}_map", title, caption + x.glossary() + y.glossary(), draw, height)

    def _pairs(self) -> list[tuple[str, str]]:
        """The (y, x) that were asked for and, if the false alarms vary, the delays against them."""
        pairs = [(y, x) for y, x in self._board.summary.get("plots", ())]
        keys = [key for axis in self._varied if len(axis) > 1 for key in axis.keys]
        if any(key.endswith(_FALSE_ALARM_KEYS) for key in keys) or self._false_alarms_vary():
            pairs += [(delay, WAIT) for delay in _AGAINST_FALSE_ALARMS]
        return pairs

    def missing(self) -> list[str]:
        """A sentence for each figure that was asked for, but has no point."""
        return [
            f"There is no figure of {y} against {x}: no rule has both in one cell."
            for y, x in self._board.summary.get("plots", ())
            if not self._having(y, x)
        ]

    def for_the_page(self) -> list[Chart]:
        """The figures that have something to show."""
        charts = [self.against(y, x) for y, x in self._pairs() if self._having(y, x)]
        own = [name for name, about in self._board.metrics.items() if about.is_own]
        for metric in filter(self._having, [*_CURVES, *own]):
            if metric == "inherited_share" and not any(
                self._rows[rule][metric].any() for rule in self._having(metric)
            ):
                continue
            charts.append(self.curves(metric))
            if self._slices.rest and metric in _MAPS:
                charts.append(self.heat_map(metric))
        return list({chart.name: chart for chart in charts}.values())

    def named(self, name: str) -> Chart | None:
        """Any metric's curves, or "Y_against_X"; None if `name` is neither."""
        metrics = self._board.metrics
        candidates = [
            [name],
            *([y, name.removeprefix(y + _AGAINST)] for y in metrics if name.startswith(y + _AGAINST)),
        ]
        for wanted in candidates:
            if not all(metric in metrics for metric in wanted):
                continue
            if not self._having(*wanted):
                raise InputError(f"no rule has a value for {listing(wanted)} in any one cell")
            return self.curves(name) if len(wanted) == 1 else self.against(*wanted)
        return None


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
