"""The timeline as HTML that needs nothing from outside."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
from bokeh.embed import json_item
from bokeh.resources import Resources

from fusion_sim.analysis.stages import Stage
from fusion_sim.report.data.history import History
from fusion_sim.report.figures.style import STAGE_COLOURS
from fusion_sim.report.templates import render
from fusion_sim.report.timeline.events import Event
from fusion_sim.report.timeline.panels import COLOURS, Panels
from fusion_sim.report.timeline.series import Series
from fusion_sim.report.wording import counted, duration
from fusion_sim.results.stored import Stored
from fusion_sim.results.summary import strict
from fusion_sim.text import listing, printable_line

_RULES_ON = 6
"""With more rules than this, the first few and the last start switched on."""


class _Button(NamedTuple):
    """One that zooms to an event, from `left` to `right` on the axis."""

    label: str
    when: str
    detail: str
    left: float
    right: float


def _detail(series: Series, windows: range) -> str:
    bins = series.bins
    if bins.stride == 1:
        return ""
    first, last = bins.of(np.array([windows.start, windows.stop - 1]))
    own = slice(first, last + 1)
    single = bins.single[own] | (series.windows[own] <= 1)
    if single.all():
        return "in full"
    return "partly in full" if single.any() else "thinned"


def _button(series: Series, event: Event) -> _Button:
    clock = series.history.clock
    windows = series.windows_around(event)
    decimals = max(1 - math.floor(math.log10(series.history.summary["hop"])), 0)
    start = round(event.start, decimals)
    length = round(event.end - event.start, decimals) or event.end - event.start
    return _Button(
        label=printable_line(event.label or series.history.attack_word),
        when=f"{clock.brief(start)}, for {duration(length, clock.dated)}",
        detail=_detail(series, windows),
        left=clock.position(series.time(windows.start)),
        right=clock.position(series.time(windows.stop)),
    )


def _rules_on(history: History) -> list[int]:
    """Those that are drawn at first. The floors are not, unless there are no others."""
    every = list(range(len(history.rules)))
    rivals = [number for number in every if not history.about[history.rules[number]].needs_truth] or every
    return rivals if len(rivals) <= _RULES_ON else [*rivals[: _RULES_ON // 2], rivals[-1]]


def _remarks(result: Stored, series: Series) -> list[str]:
    """What is drawn otherwise than a reader would think, or not at all."""
    history = series.history
    summary = history.summary
    remarks = ["A window is drawn at its middle, and a reading is a sensor's mean over one window."]
    if series.bins.stride > 1:
        remarks.append(
            f"Outside the bars at the top, windows are in groups of up to {series.bins.stride:,}. There a line passes "
            "through the least and the greatest value of each group, so no spike is lost; from close by, a box spans "
            "them. A mark is paler the fewer of a group's windows have it, and a reading is red if any was attacked."
        )
    if series.others:
        remarks.append(
            f"Of {counted(len(summary['sensors']), 'sensor')}, {len(series.sensors)} have a lane each, the attacked "
            "and the flagged first. The last lane shows when any other was attacked, jammed or flagged."
        )
    if len(series.components) < len(history.components):
        drawn = listing([history.components[component.number] for component in series.components])
        remarks.append(
            f"Of {len(history.components)} components, the estimates of {drawn or 'none'} are drawn."
        )
    if len(history.episodes) and (history.episodes["sensors"] == "").all():
        attacks = ", nor an attack," if summary["log"]["attacked"] else ""
        remarks.append(f"The log's labels name no sensor, so no lane shows where a fault{attacks} was.")
    standing_in = summary.get("log", {}).get("held_windows")
    if standing_in:
        remarks.append(
            f"A sensor's last reading stands in for it in up to {counted(standing_in, 'window')}, and is drawn there."
        )
    if result.edits:
        remarks += [*result.edits, "A deleted row is drawn as no value and no mark."]
    if summary["replications"] > 1:
        remarks.append(
            f"This is replication {history.replication} of the {summary['replications']:,}, counted from 0."
        )
    return [*remarks, series.sensor_rows.remark]


def _renumbered(node: Any, numbers: dict[str, str]) -> Any:
    """Bokeh counts its models from the start of the process. Counted from 0, the same result gives the same page."""
    if isinstance(node, list | tuple):
        return [_renumbered(item, numbers) for item in node]
    if not isinstance(node, dict):
        return node
    renumbered = {key: _renumbered(value, numbers) for key, value in node.items()}
    for key in ("id", "root_id"):
        if key in node:
            renumbered[key] = numbers.setdefault(node[key], f"m{len(numbers)}")
    return renumbered


def _script_json(value: Any) -> str:
    """JSON in which no text can end the script around it. Bokeh needs the keys in their order."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def timeline_html(result: Stored, history: History) -> str:
    """A section for a page."""
    series = Series(result, history)
    panels = Panels(series)
    clock = history.clock
    switched_on = _rules_on(history)
    rules = [
        {
            "name": printable_line(name),
            "colour": history.colours[number],
            "alarms": number in series.alarming,
            "on": number in switched_on,
            "threshold": strict(history.trace.threshold[number]),
        }
        for number, name in enumerate(history.rules)
    ]
    lanes = [printable_line(name) for name in series.sensors]
    if series.others:
        lanes.append(counted(series.others, "other"))
    about = {
        "panels": panels.names,
        "rules": rules,
        "lanes": lanes,
        "stages": [{"name": stage.label, "colour": STAGE_COLOURS[stage]} for stage in Stage if series.stages],
        "colours": COLOURS,
        "attackWord": history.attack_word,
        "stride": series.bins.stride,
        "window": history.summary["window"],
        "hop": history.summary["hop"],
        "clockChanges": clock.changes() if clock.dated else None,
    }
    event_lists = {
        printable_line(listed.title): [_button(series, event) for event in sorted(listed.worst_first)]
        for listed in series.event_lists
    }
    return render(
        "timeline.html",
        about=about,
        series=series,
        event_lists=event_lists,
        time_title=clock.title,
        remarks=_remarks(result, series),
        data=_script_json({"about": about, "models": _renumbered(json_item(panels.layout), {})}),
        bokeh="\n".join(Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw),
    )
