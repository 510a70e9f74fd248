"""The timeline's linked panels, as Bokeh models.

The lines and the bands are drawn straight from `sources`. What depends on the zoom, or on the rules that are switched
on, is filled in by the page's script, which finds each model by its name.
"""

from collections.abc import Sequence
from typing import Any

from bokeh import events, models
from bokeh.layouts import column
from bokeh.plotting import figure

from fusion_sim.analysis.stages import Stage
from fusion_sim.report.figures.style import ATTACK, FAINT, INK, MUTED, STAGE_COLOURS, mixed
from fusion_sim.report.timeline.series import Series
from fusion_sim.report.timeline.sources import bin_columns, point_columns
from fusion_sim.report.wording import with_unit
from fusion_sim.text import printable_line

_TITLE_PIXELS = 26
_AXIS_PIXELS = 34
_LANE_PIXELS = 22
_NARROW_LANE_PIXELS = 16
_ROOMY_LANES = 12
_BAND_WHITE = 0.65
"""A band is mixed with white, since translucent bins would show seams where they meet."""
_READING = "#8c8c8c"
_ALL_READINGS = "#d2d2d2"
_EDGES = {edge: edge for edge in ("left", "right", "top", "bottom")}
_MARKS = (*_EDGES, "colour")


def _script(call: str) -> Any:
    return models.CustomJS(code=f"fusionTimeline.{call}")


def _empty(name: str, columns: Sequence[str]) -> Any:
    """A source for the script to fill."""
    return models.ColumnDataSource({key: [] for key in columns}, name=name)


class Panels:
    """`layout` is the root of them all, and `names` are theirs, from the top."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._history = series.history
        self._points = models.ColumnDataSource(point_columns(series), name="points")
        self._bins = models.ColumnDataSource(bin_columns(series), name="bins")
        self._shading = _empty("shading", _MARKS)
        self._cursor = models.Span(dimension="height", line_color=MUTED)
        self._time = self._time_range()

        panels = [self._detail()] if series.bins.stride > 1 else []
        if "range_0_low" in self._bins.data:
            panels.append(self._readings())
        panels += [self._estimates(place) for place in range(len(series.components))]
        if self._history.has_truth:
            panels.append(self._errors())
        if series.alarming:
            panels.append(self._lanes("alarms", "Alarms", len(series.alarming)))
        panels.append(self._lanes("sensors", "Each sensor's state", series.lanes))
        if any(f"statistic_{rule}" in self._points.data for rule in series.alarming):
            panels.append(self._statistic())
        if series.alarming:
            panels.append(self._lanes("pipeline", "Pipeline", bool(series.stages) + series.lanes))
        self._add_time_axis(panels[0], "above")
        self._add_time_axis(panels[-1], "below")
        self.names = [panel.name for panel in panels]
        self.layout = column(panels, sizing_mode="stretch_width")
        # Bokeh sends only the models that the layout refers to, and no glyph need use these.
        self.layout.tags = [self._points, self._bins, self._shading]

    def _time_range(self) -> Any:
        left = self._bins.data["left"]
        right = self._bins.data["right"]
        whole = (float(left[0]), float(right[-1]))
        time = models.Range1d(*whole, bounds=whole, min_interval=float((right - left).min()), name="time")
        for end in ("start", "end"):
            time.js_on_change(end, _script("rescaleSoon()"))
        return time

    def _ticker(self) -> Any:
        kind = models.DatetimeTicker if self._history.clock.dated else models.BasicTicker
        return kind(desired_num_ticks=7, num_minor_ticks=0)

    def _add_time_axis(self, panel: Any, side: str) -> None:
        axis = models.LinearAxis(
            ticker=self._ticker(),
            formatter=models.CustomJSTickFormatter(code="return fusionTimeline.timeTick(tick, ticks)"),
            major_label_policy=models.NoOverlap(min_distance=12),
            axis_line_color=MUTED,
            major_tick_line_color=MUTED,
            major_tick_in=0,
        )
        if side == "above":
            panel.above.append(axis)
        else:
            panel.below.append(axis)
        panel.height += _AXIS_PIXELS

    def _panel(self, name: str, title: str, pixels: int, y_range: Any) -> Any:
        drag = models.BoxZoomTool(dimensions="width")
        wheel = models.WheelZoomTool(dimensions="width", maintain_focus=False, speed=0.002)
        panel: Any = figure(
            name=name,
            height=pixels + _TITLE_PIXELS,
            sizing_mode="stretch_width",
            x_range=self._time,
            y_range=y_range,
            x_axis_type=None,
            tools=[drag, wheel, models.CrosshairTool(overlay=self._cursor)],
            active_drag=drag,
            active_scroll=wheel,
            toolbar_location=None,
            outline_line_color=FAINT,
            min_border_left=48,
            min_border_right=12,
            min_border_bottom=4,
        )
        # Bokeh would read a plain string that has $$ in it as mathematics.
        text = models.PlainText(text=printable_line(title))
        panel.title = models.Title(text=text, text_font_size="13px", text_color=INK, standoff=3)
        panel.add_layout(models.Grid(dimension=0, ticker=self._ticker(), grid_line_color="#eeeeee"))
        panel.ygrid.visible = False
        panel.yaxis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        panel.yaxis.major_label_standoff = 0
        for event in (events.MouseMove, events.Tap):
            panel.js_on_event(event, _script(f"point('{name}', cb_obj.x, cb_obj.y)"))
        return panel

    def _values(self, name: str, title: str, pixels: int) -> Any:
        panel = self._panel(name, title, pixels, models.Range1d())
        panel.yaxis.ticker = models.BasicTicker(desired_num_ticks=4)
        self._shade_attacks(panel)
        return panel

    def _shade_attacks(self, panel: Any) -> None:
        panel.vstrip(x0="left", x1="right", source=self._shading, color="colour", level="image")

    def _line(self, panel: Any, name: str, colour: str, **style: Any) -> None:
        if name in self._points.data:
            style = {"width": 1.2, "line_join": "round", "color": colour, **style}
            panel.line("x", name, source=self._points, name=name, **style)

    def _band(self, panel: Any, name: str, colour: str) -> None:
        if f"{name}_low" in self._bins.data:
            edges = _EDGES | {"bottom": f"{name}_low", "top": f"{name}_high"}
            panel.quad(**edges, source=self._bins, name=name, color=colour, line_width=0.5)

    def _dots_and_boxes(self, panel: Any) -> None:
        """For single windows and for groups, when they are seen from close by."""
        boxes = _empty(f"{panel.name}_boxes", _MARKS)
        panel.quad(**_EDGES, source=boxes, color="colour", fill_alpha=0.08)
        dots = _empty(f"{panel.name}_dots", ("x", "y", "colour"))
        panel.scatter("x", "y", source=dots, color="colour", size=3)

    def _best_last(self) -> list[tuple[int, str]]:
        """Each rule's number and colour, in the order that leaves the first on top."""
        return list(enumerate(self._history.colours))[::-1]

    def _dash(self, rule: int) -> str:
        """The floors are grey, and must not pass for the truth."""
        return "dashed" if self._history.about[self._history.rules[rule]].needs_truth else "solid"

    def _readings(self) -> Any:
        panel = self._values("readings", "Readings", 140)
        if self._series.lacks_lines:
            self._band(panel, "range_0", _ALL_READINGS)
        for sensor in range(len(self._series.sensors)):
            self._line(panel, f"mean_{sensor}", _READING, width=0.7)
        for name, width in (("pointed_reading", 2.4), ("attacked_readings", 0.9)):
            panel.multi_line(
                "xs", "ys", source=_empty(name, ("xs", "ys", "colour")), color="colour", width=width
            )
        self._dots_and_boxes(panel)
        return panel

    def _estimates(self, place: int) -> Any:
        history = self._history
        title = "Estimate"
        if len(history.components) > 1:
            title += f" of {history.called(self._series.components[place].number)}"
        title = with_unit(title, history.summary["unit"])
        panel = self._values(f"estimate_{place}", title, 170 if len(self._series.components) == 1 else 130)
        for rule, colour in self._best_last():
            self._band(panel, f"band_{place}_{rule}", mixed(colour, "white", _BAND_WHITE))
        for rule, colour in self._best_last():
            self._line(panel, f"estimate_{place}_{rule}", colour, line_dash=self._dash(rule))
        self._line(panel, f"truth_{place}_0", INK)
        self._dots_and_boxes(panel)
        return panel

    def _errors(self) -> Any:
        is_vector = len(self._history.components) > 1
        title = "Distance from the truth" if is_vector else "Error: estimate − truth"
        panel = self._values("error", with_unit(title, self._history.summary["unit"]), 130)
        panel.hspan(y=[0], color=MUTED, width=0.5)
        for rule, colour in self._best_last():
            self._line(panel, f"error_{rule}", colour, line_dash=self._dash(rule))
        self._dots_and_boxes(panel)
        return panel

    def _statistic(self) -> Any:
        """It shows one rule at a time, as asinh of its statistic. The script sets the title, threshold and ticks."""
        panel = self._values("statistic", "Statistic", 90)
        panel.yaxis.ticker = models.FixedTicker(ticks=[], name="statistic_ticks")
        panel.yaxis.formatter = models.CustomJSTickFormatter(code="return fusionTimeline.statisticTick(tick)")
        for rule, colour in self._best_last():
            self._line(panel, f"statistic_{rule}", colour)
        panel.hspan(y="y", source=_empty("threshold", ("y",)), color=INK, line_dash="dashed")
        self._dots_and_boxes(panel)
        return panel

    def _lanes(self, name: str, title: str, count: int) -> Any:
        """Lane l spans y from l − ½ to l + ½, downwards."""
        pixels = count * (_LANE_PIXELS if count <= _ROOMY_LANES else _NARROW_LANE_PIXELS)
        panel = self._panel(name, title, pixels + 4, models.Range1d(count - 0.5, -0.5))
        panel.yaxis.ticker = models.FixedTicker(ticks=list(range(count)))
        panel.yaxis.formatter = models.CustomJSTickFormatter(
            code=f"return fusionTimeline.laneName('{name}', tick)"
        )
        if name == "alarms":
            self._shade_attacks(panel)
        self._marks(panel)
        panel.hspan(y=[lane + 0.5 for lane in range(count - 1)], color=FAINT, width=0.5)
        return panel

    def _marks(self, panel: Any) -> None:
        """Each has an outline, so that one much narrower than a pixel still shows."""
        panel.quad(**_EDGES, source=_empty(f"{panel.name}_marks", _MARKS), color="colour", line_width=1)

    def _detail(self) -> Any:
        panel = self._panel("detail", "Where every window is drawn", 14, models.Range1d(0, 1))
        panel.yaxis.visible = False
        self._marks(panel)
        return panel


COLOURS = {
    "attack": ATTACK,
    "attacked": "#f0c4b6",
    "attackedReading": "#c62828",
    "jammed": INK,
    "silent": "#9e9e9e",
    "ink": INK,
    "reading": _READING,
    "pointedReading": "#555555",
    "allReadings": _ALL_READINGS,
    "fused": "#cfe3c4",
    "gated": STAGE_COLOURS[Stage.GATED],
}
"""For the script and the key."""
