"""The figures over time. They have the same margins and limits, so they line up on the page."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AsinhLocator, FuncFormatter, MaxNLocator

from fusion_sim.report.content import Chart
from fusion_sim.report.data.history import History
from fusion_sim.report.figures.layout import legend_above, panels
from fusion_sim.report.figures.marks import (
    SHADED_SINGLY,
    bounds,
    curve,
    opacity,
    paint,
    shade_attacks,
    tinted,
)
from fusion_sim.report.figures.style import ATTACK, FAINT, INK, MUTED, plain
from fusion_sim.report.wording import counted, with_unit

_COMPONENTS = 4
_BAND_OPACITY = 0.25
_WIDE_RANGE = 300
_MAP_ROWS = 64
_NAME = 18
"""The longest sensor name that the map prints whole."""
Legend = list[tuple[Artist, str]]


def _name_episodes(ax: Axes, history: History) -> None:
    """Write the attacked sensors over each episode, where they fit."""
    (start, end), free = history.span, -np.inf
    letter = 0.062 * (end - start) * ax.figure.dpi / ax.bbox.width
    for episode in history.episodes.itertuples() if len(history.episodes) <= 20 else ():
        label, middle = plain(episode.label, 24), (episode.start + episode.end) / 2
        if label and middle - letter * len(label) / 2 > free:
            free = middle + letter * len(label) / 2
            place = (history.clock.x(middle), 1)
            ax.annotate(label, place, (0, 2), ax.get_xaxis_transform(), "offset points", ha="center", size=7)


def _stack(
    history: History,
    name: str,
    title: str,
    caption: str,
    rules: Sequence[int],
    fill: Callable[[Axes, int], None],
    quantity: str,
    legend: Legend,
    inches: float = 0.0,
    shaded: bool = True,
    labels: Sequence[str] = (),
) -> Chart:
    """A panel for each of `rules`, `inches` high, on one time axis. `fill` draws a rule into its panel.

    With `labels`, the panels stand for those, and not for rules.
    """
    clock, (start, end) = history.clock, history.span
    if shaded and len(history.episodes):
        legend = [(Patch(color=ATTACK), history.attack_word), *legend]
        if len(history.episodes) > SHADED_SINGLY:
            caption += " The shading is darker where more windows are attacked."

    def draw(ax: Axes) -> None:
        stack = panels(ax, len(rules), gaps=(0.09, 0))
        for panel, rule in zip(stack, rules, strict=True):
            panel.set_xlim(clock.x(start), clock.x(end))
            fill(panel, rule)
            if shaded:
                shade_attacks(panel, clock, history.trace, history.episodes)
            lines = textwrap.wrap(plain((labels or history.rules)[rule], 39).replace(r"\$", "$"), 13)
            label = "\n".join(map(plain, lines))
            panel.annotate(label, (1, 0.5), (6, 0), "axes fraction", "offset points", va="center", size=8.5)
            if panel is not stack[-1]:
                panel.set_xticks([])
        clock.label(stack[-1], start)
        stack[len(stack) // 2].set_ylabel(quantity, y=0.5 if len(stack) % 2 else 1.0)
        if shaded:
            _name_episodes(stack[0], history)
        if legend:
            legend_above(stack[0], legend, lift=0.17 if shaded and len(history.episodes) else 0.0)

    left = max(0.8, 0.2 + 0.065 * min(max(map(len, history.summary["sensors"])), _NAME))
    body = len(rules) * inches or max(0.6 * len(rules), 1.0 + 0.45 * len(rules))
    return Chart(name, title, caption, draw, body + 0.9, (left, 0.45, 1.2, 0.45))


def _values(
    history: History,
    series: str,
    component: int,
    name: str,
    title: str,
    text: str,
    quantity: str,
    only: int | None = None,
) -> Chart:
    """The estimates or the errors, with each rule's alarms along the foot of its panel."""
    trace, clock = history.trace, history.clock
    rules = range(len(history.rules)) if only is None else [only]
    alarms = trace.can_alarm[rules].any()
    truth = trace.line("truth", 0, component) if series == "estimate" and history.has_truth else None
    lines = [trace.line(series, rule, component) for rule in rules]
    is_error = series != "estimate"
    beside = truth[1] if truth else np.zeros(int(is_error))
    bands = [trace.band(series, rule, component) for rule in rules]
    edges = [np.append(band.low, band.high) if band else np.zeros(0) for band in bands]
    limits = np.array([bounds(values, beside, own) for (_, values), own in zip(lines, edges, strict=True)])
    if np.ptp(limits) <= 8 * np.ptp(limits, axis=1).min():
        limits[:] = limits.min(), limits.max()
    else:
        text += " The rules differ so much that each panel has its own scale."

    def fill(ax: Axes, rule: int) -> None:
        times, values = lines[rules.index(rule)]
        low, high = limits[rules.index(rule)]
        foot = 0.2 if alarms else 0.05
        ax.set_ylim(low - foot * (high - low), high + 0.05 * (high - low))
        ticks = MaxNLocator(3 if len(rules) > 3 else 5, steps=[1, 2, 5, 10]).tick_values(low, high)
        ax.set_yticks([tick for tick in ticks if low - (high - low) / 20 <= tick <= high + (high - low) / 20])
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}".replace("-", "−")))
        band = bands[rules.index(rule)]
        if band:
            colour = history.colours[rule]
            ax.fill_between(
                clock.x(band.time), band.low, band.high, color=colour, alpha=_BAND_OPACITY, linewidth=0
            )
        if is_error:
            ax.axhline(0, color=FAINT, linewidth=0.6, zorder=1)
        curve(ax, clock.x(times), values, history.colours[rule], 0.8 if truth else 0.55)
        if truth:
            curve(ax, clock.x(truth[0]), truth[1], INK, 0.3)
        if trace.can_alarm[rule]:
            paint(
                ax,
                clock,
                trace,
                tinted(INK, opacity(ax, trace, trace.alarms[:, [rule]])),
                0.03,
                0.11,
                zorder=2,
            )

    legend: Legend = [(Line2D([], [], color=INK, linewidth=0.6), "truth")] if truth else []
    if any(bands):
        legend.append((Patch(color=MUTED, alpha=_BAND_OPACITY), "95% band"))
        text += " The band is ±1.96 of the standard deviation that the rule itself reports."
    if alarms:
        legend.append((Line2D([], [], color=INK, marker="|", linestyle="", markeredgewidth=2), "alarm"))
        text += " A rule's alarms run along the foot of its panel."
    thinned = "a line passes through the least and the greatest value of each, so no spike is lost"
    if alarms:
        thinned += ", and an alarm mark is darker where more of them alarmed"
    label = with_unit(quantity, plain(history.summary["unit"] or "", 24))
    return _stack(history, name, title, history.caption(text, thinned), rules, fill, label, legend)


def errors(history: History) -> list[Chart]:
    if not history.has_truth:
        return []
    quantity = "Distance from the truth" if history.summary["dimensions"] > 1 else "Estimate − truth"
    text = f"{quantity.replace('−', 'less')}, window by window."
    return [_values(history, "error", 0, "errors", "Each rule's error over time", text, quantity)]


def _estimates_text(history: History) -> str:
    return "Each rule's estimate in colour" + (", under the truth in black." if history.has_truth else ".")


def _component(history: History, axis: int, of_error: bool, remark: str = "") -> Chart:
    """One component's estimates, or their errors. The figure goes by its number, since a name may suit no file."""
    name = history.components[axis]
    called = history.called(axis)
    if of_error:
        text = f"Estimate less truth, window by window.{remark}"
        title = f"The error in {called} over time"
        return _values(
            history,
            "component_error",
            axis,
            f"errors_{axis + 1}",
            title,
            text,
            f"Error in {plain(called, 32)}",
        )
    title = f"Component {name} over time" if history.numbered else f"The estimates of {name} over time"
    quantity = f"X, {called}" if history.numbered else plain(name, 40)
    return _values(
        history, "estimate", axis, f"estimates_{axis + 1}", title, _estimates_text(history) + remark, quantity
    )


def estimates(history: History) -> list[Chart]:
    """For a vector X: the chosen components, and the error of the worst among them."""
    names = history.components
    if len(names) == 1:
        return [
            _values(
                history, "estimate", 0, "estimates", "The estimates over time", _estimates_text(history), "X"
            )
        ]
    shown = history.shown_components(_COMPONENTS)
    remark = ""
    if history.summary.get("shown_components") is None and len(names) > _COMPONENTS:
        which = f"{_COMPONENTS} with the most error" if history.has_truth else f"first {_COMPONENTS}"
        remark = f" Of the {len(names)} components, the {which} are drawn; output.components chooses others."
    charts = [_component(history, axis, of_error=False, remark=remark) for axis in shown]
    if shown and history.has_truth:
        charts.append(_component(history, min(shown, key=history.worst_components.index), of_error=True))
    return charts


def component_named(history: History, name: str) -> Chart | None:
    """The figure `estimates_C` or `errors_C` of any component C, by its name or number. C alone is its estimates."""
    names = history.components
    if len(names) == 1:
        return None
    axes = {component: axis for axis, component in enumerate(names)}
    if name in axes:
        return _component(history, axes[name], of_error=False)
    axes |= {str(axis + 1): axis for axis in range(len(names))}
    kind, _, component = name.partition("_")
    if component in axes and (kind == "estimates" or (kind == "errors" and history.has_truth)):
        return _component(history, axes[component], of_error=kind == "errors")
    return None


def answer(history: History, rule: str) -> list[Chart]:
    """One rule's estimate of a scalar X, on its own."""
    if rule not in history.rules or history.summary["dimensions"] > 1:
        return []
    text = f"The estimate of {rule}" + (", under the truth in black." if history.has_truth else ".")
    only = history.rules.index(rule)
    return [_values(history, "estimate", 0, "answer", "The estimate over time", text, "X", only)]


def loop(history: History) -> list[Chart]:
    """A plant with inputs: how far it is from zero, and what it takes to keep it there."""
    inputs = history.summary.get("inputs")
    if not inputs:
        return []
    panels = {
        "state": "X" if history.summary["dimensions"] == 1 else "X's distance from zero",
        "input": "the input u" if inputs == 1 else "the size of the input u",
    }
    series = [name for name in panels if name == "input" or history.has_truth]

    def fill(ax: Axes, panel: int) -> None:
        times, values = history.trace.line(series[panel])
        low, high = bounds(values, np.zeros(1))
        typical = np.nanmedian(np.abs(values)) if np.isfinite(values).any() else 0.0
        if max(-low, high) > _WIDE_RANGE * typical > 0:
            linear_width = 10 ** np.ceil(np.log10(typical))
            ax.set_yscale("asinh", linear_width=linear_width)
            ax.yaxis.set_major_locator(AsinhLocator(linear_width, numticks=5))
            ax.set_yticks([], minor=True)
        ax.axhline(0, color=FAINT, linewidth=0.6, zorder=1)
        curve(ax, history.clock.x(times), values, INK, 0.55)

    driver = history.summary.get("driver")
    text = f"The estimate of {driver} is fed back." if driver else "The inputs are given."
    caption = history.caption(
        f"{text} A panel with a very wide range is linear near 0, and logarithmic further out.",
        "the line passes through the least and the greatest value of each",
    )
    labels = [panels[name] for name in series]
    title = "The plant and its input over time"
    return [_stack(history, "loop", title, caption, range(len(series)), fill, "", [], 1.1, labels=labels)]


def statistics(history: History) -> list[Chart]:
    trace, clock = history.trace, history.clock
    highest = trace.high["statistic"][:, :, 0]
    rules = np.flatnonzero(~np.isnan(highest).all(axis=0)).tolist()
    if not rules:
        return []

    def fill(ax: Axes, rule: int) -> None:
        (times, values), threshold = trace.line("statistic", rule), trace.threshold[[rule]]
        low, high = np.arcsinh(bounds(values, threshold, np.zeros(1)))
        top = min(high + 0.12 * (high - low), 700.0)
        ax.set_yscale("asinh")
        ax.set_ylim(np.sinh(max(low - 0.05 * (high - low), -700.0)), np.sinh(top))
        step = int(np.ceil((high - low) / np.log(10) / 4))
        powers = [10.0**power for power in range(step, 300, step)]
        ticks = [tick for tick in (*(-p for p in powers), 0, *powers) if low <= np.arcsinh(tick) <= top]
        ticks = (
            ticks
            if len(ticks) > 1
            else [t for t in MaxNLocator(3).tick_values(*ax.get_ylim()) if low <= np.arcsinh(t) <= top]
        )
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        ax.set_yticks([], minor=True)
        curve(ax, clock.x(times), np.minimum(values, np.sinh(top)), history.colours[rule], 0.55)
        if (infinite := times[values == np.inf]).size:
            height = np.full(len(infinite), np.sinh(top))
            ax.plot(clock.x(infinite), height, "^", color=history.colours[rule], markersize=3, clip_on=False)
        if np.isfinite(threshold[0]):
            ax.axhline(threshold[0], color=INK, linewidth=0.7, linestyle=(0, (4, 2)))

    legend: Legend = [(Line2D([], [], color=INK, linewidth=0.7, linestyle=(0, (4, 2))), "threshold")]
    if np.isinf(highest).any():
        legend.append((Line2D([], [], color=MUTED, marker="^", linestyle=""), "infinite"))
    text = (
        "A rule alarms when its statistic is above the threshold. The scale is linear near 0 and logarithmic "
        "further out. The line breaks where a window gave no evidence, or ruled an attack out."
    )
    caption = history.caption(text, "the line passes through the least and the greatest value of each")
    title = "The detection statistic against its threshold"
    return [_stack(history, "statistics", title, caption, rules, fill, "Detection statistic", legend)]


def sensor_map(history: History) -> list[Chart]:
    trace, counts, names = history.trace, history.sensors, history.summary["sensors"]
    rules = history.distrusting
    shown = counts.notable(min(max(_MAP_ROWS // len(rules), 8), 30)) if rules else []
    if not shown:
        return []

    def fill(ax: Axes, rule: int) -> None:
        attacked, flagged, gated = (
            opacity(ax, trace, found[:, shown].toarray())
            for found in (counts.attacked, counts.flagged[rule], counts.gated[rule])
        )
        # Each sensor's row is seven stripes high: the attack behind them all, and the two marks on top.
        behind, marks = np.zeros((2, len(shown), 7, attacked.shape[1], 4))
        behind[:, :6] = tinted(ATTACK, attacked)[:, None]
        marks[:, 1:4] = tinted(history.colours[rule], flagged)[:, None]
        marks[:, 4] = tinted(INK, gated)
        ax.set_ylim(len(shown) - 0.43, -0.57)
        for image in (behind, marks):
            paint(ax, history.clock, trace, image.reshape(-1, *image.shape[2:]), 0, 1, zorder=2)
        ax.set_yticks(np.arange(len(shown)) - 0.1, [plain(names[sensor], _NAME) for sensor in shown], size=7)
        ax.tick_params(axis="y", length=0)

    legend: Legend = [(Patch(color=ATTACK), history.attack_word)] if counts.attacked.nnz else []
    legend += [(Line2D([], [], color=MUTED, linewidth=4), "flagged (in the rule's colour)")]
    legend += [(Line2D([], [], color=INK, linewidth=1.2), "gated")]
    text = "A flagged sensor is one that the rule deemed attacked. A gated one was heard, but left out of the estimate."
    if len(shown) < len(names):
        text += (
            f" Of {counted(len(names), 'sensor')}, this shows the {len(shown)} most often attacked or, "
            "failing that, most often flagged or gated."
        )
    if len(history.episodes) and not counts.attacked.nnz:
        text += " The labels say when there was a fault, but not in which sensor."
    caption = history.caption(text, "a mark shows if any of them has it, and is darker the more do")
    title, inches = "Which sensors each rule distrusted", max(0.135 * len(shown) + 0.09, 0.6)
    chart = _stack(
        history, "sensors", title, caption, rules, fill, "", legend, inches, not counts.attacked.nnz
    )
    marks = [counts.attacked, *(counts.flagged[rule] + counts.gated[rule] for rule in rules)]
    return [replace(chart, telling=any(found.nnz for found in marks))]
