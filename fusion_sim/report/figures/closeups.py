"""Close-ups: around the switches of the attack, of the worst episodes, and of a track in the plane."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fusion_sim import limits
from fusion_sim.arrays import Floats
from fusion_sim.report.content import Chart
from fusion_sim.report.data.history import History
from fusion_sim.report.data.switches import FEWEST_EPISODES, LAGS
from fusion_sim.report.figures.layout import legend_above, log_scale, panels
from fusion_sim.report.figures.marks import bounds, curve, opacity, paint, tinted
from fusion_sim.report.figures.style import ATTACK, FAINT, INK, MUTED, plain, rule_marker
from fusion_sim.report.wording import counted, metric_title, number, seconds, with_unit
from fusion_sim.results.about import about_metric

_FARTHEST_ANCHOR = 10


def switches(history: History) -> list[Chart]:
    summary = history.summary
    means = np.array([side.means() for side in history.switches])
    ends = np.stack([side.intervals() for side in history.switches], axis=1)
    has_intervals = bool(np.isfinite(ends).any())
    if has_intervals:
        means[np.isnan(ends[0])] = np.nan
    sides = [side for side in (0, 1) if not np.isnan(means[side]).all()]
    rows = [row for row in (0, 1) if not np.isnan(means[:, row]).all()]
    if not sides:
        return []
    rules = np.flatnonzero(~np.isnan(means).all(axis=(0, 1, 2))).tolist()
    looks: list[dict[str, Any]] = [
        {"color": colour, "marker": rule_marker(rule, history.about), "markersize": 3.5, "linewidth": 0.9}
        for rule, colour in zip(history.rules, history.colours, strict=True)
    ]

    def fill(ax: Axes, row: int, side: int) -> None:
        ax.axvspan(*((LAGS[0] - 0.5, -0.5) if side else (-0.5, LAGS[-1] + 0.5)), color=ATTACK, linewidth=0)
        for place, rule in enumerate(rules):
            shift = 0.5 * ((place + 0.5) / len(rules) - 0.5)
            ax.plot(LAGS + shift, means[side, row, :, rule], **looks[rule])
            ax.vlines(LAGS + shift, *ends[:, side, row, :, rule], color=history.colours[rule], linewidth=0.5)
        ax.set(xlim=(LAGS[0] - 0.5, LAGS[-1] + 0.5), xticks=LAGS[1::2])
        low, high = bounds(means[:, row], ends[:, :, row])
        if row:
            ax.set(ylim=(-0.06, 1.06), yticks=[0, 0.5, 1])
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        elif low > 0:
            ax.set_ylim(low / 1.2, high * 1.2)
            log_scale(ax, "y")
        else:
            ax.set_ylim(-0.05 * high, 1.05 * high)
        word = ("onset", "end")[side]
        if row == rows[0]:
            episodes = counted(history.switches[side].count, "episode")
            ax.set_title(
                f"{word.capitalize()}: {episodes}{'' if has_intervals else ', too few for intervals'}"
            )
        if row == rows[-1]:
            ax.set_xlabel(f"Windows since the {word} ({seconds(summary['hop'])} apart)")
        if side == sides[0]:
            error = metric_title(about_metric("mse"), summary["unit"])
            ax.set_ylabel("Share with an alarm" if row else plain(error, 36))
        ax.tick_params(labelbottom=row == rows[-1], labelleft=side == sides[0])

    def draw(ax: Axes) -> None:
        grid = panels(ax, len(rows), len(sides), (0.15, 0.15))
        for panel, (row, side) in zip(grid, ((row, side) for row in rows for side in sides), strict=True):
            fill(panel, row, side)
        legend_above(ax, [(Line2D([], [], **looks[r]), plain(history.rules[r], 13)) for r in rules], 0.25)

    caption = (
        f"Averages over the episodes that start from, or end in, a quiet time; the {history.attack_word} is shaded. "
        "Window 0 is the first to end after the switch. A window that reaches past another switch is left out, so "
        f"outer points may rest on fewer episodes; those with under {FEWEST_EPISODES} are not drawn. Bars are 95% "
        "intervals, and the rules are nudged apart sideways."
    )
    top = 0.35 + 0.18 * -(-len(rules) // 5)
    height = 0.45 + 1.9 * len(rows) + top
    title = "Around the onset and the end"
    return [Chart("switches", title, caption, draw, height, (0.8, 0.45, 0.1, top), telling=has_intervals)]


def worst_episodes(history: History) -> list[Chart]:
    if not history.worst:
        return []
    summary, clock, count = history.summary, history.clock, len(history.rules)
    series, unit = "error" if history.has_truth else "estimate", plain(summary["unit"] or "", 12)

    def fill(ax: Axes, episode: Any, trace: Any) -> None:
        lines = [trace.line(series, rule) for rule in range(count)]
        low, high = bounds(*(values for _, values in lines), np.zeros(int(history.has_truth)))
        ax.set(xlim=clock.x(trace.edges[[0, -1]]), ylim=(-count, 0), yticks=[])
        ax.axvspan(clock.x(episode.start), clock.x(episode.end), color=ATTACK, linewidth=0, zorder=0)
        ax.hlines(-np.arange(count), *ax.get_xlim(), color=FAINT, linewidth=0.5)
        alarms = np.zeros((count, 12, opacity(ax, trace, trace.alarms).shape[1]))
        alarms[:, -1] = opacity(ax, trace, trace.alarms)
        paint(ax, clock, trace, tinted(INK, alarms.reshape(count * 12, -1)), 0, 1, zorder=2)
        for rule, (times, values) in enumerate(lines):
            curve(
                ax, clock.x(times), 0.8 * (values - high) / (high - low) - 0.05 - rule, history.colours[rule]
            )
        clock.label(ax, trace.edges[0], ticks=9 // len(history.worst), brief=True)
        where = f"replication {episode.replication}: " if summary["replications"] > 1 else ""
        digits = int(np.clip(3 + np.log10(max(abs(low), abs(high)) / (high - low)), 3, 9))
        scale = f"lanes: {number(low, digits)} to {number(high, digits)} {unit}"
        ax.set_title(f"{plain(where + (episode.label or history.attack_word), 28)}\n{scale}", size=8)

    def draw(ax: Axes) -> None:
        grid = panels(ax, 1, len(history.worst), (0, 0.25))
        for panel, (episode, trace) in zip(grid, history.worst, strict=True):
            fill(panel, episode, trace)
        grid[0].set_yticks(-0.5 - np.arange(count), [plain(rule, 14) for rule in history.rules], size=8)
        grid[0].tick_params(axis="y", length=0)

    measure = "highest mean squared error" if history.has_truth else "longest time undetected"
    shown = series if history.has_truth or summary["dimensions"] == 1 else "first component"
    caption = (
        f"The episodes with the {measure}, averaged over the rules; the worst is on the left. Each lane holds a "
        f"rule's {shown}, over the range given above the panel, with its alarms in black below."
    )
    if any(trace.stride > 1 for _, trace in history.worst):
        caption += " In a long episode, a line passes through the extremes of each group of windows."
    height = 1.0 + max(0.45 * count, 1.4)
    return [Chart("worst_episodes", "The worst episodes", caption, draw, height, (1.2, 0.58, 0.25, 0.42))]


def _position(history: History) -> list[int]:
    """The two components that the scenario calls a position or, in a small X without names, the first two."""
    names = history.components
    if history.summary.get("track"):
        return [names.index(name) for name in history.summary["track"]]
    return [0, 1] if history.numbered and 2 <= len(names) <= limits.FEW_COMPONENTS else []


def _anchors_near(summary: Mapping[str, Any], names: list[str], spans: Floats) -> Floats:
    """As (anchor, axis). Those so far off that the track would shrink to a dot are left out."""
    anchors = [anchor for anchor in summary.get("anchors", {}).values() if set(names) <= set(anchor)]
    places = np.array([[anchor[name] for name in names] for anchor in anchors]).reshape(-1, 2)
    return places[
        (np.abs(places - spans.mean(axis=1)) <= _FARTHEST_ANCHOR * np.ptp(spans, axis=1).max()).all(axis=1)
    ]


def track(history: History) -> list[Chart]:
    summary, trace, count = history.summary, history.trace, len(history.rules)
    axes = _position(history)
    if not axes:
        return []
    names = [history.components[axis] for axis in axes]
    labels = [f"Component {name}" if history.numbered else plain(name, 24) for name in names]
    columns = 2 if count == 4 else min(count, 3)
    rows, unit = -(-count // columns), plain(summary["unit"] or "", 16)
    spans = np.array([bounds(trace.worst[..., axis], trace.path[:, axis]) for axis in axes])
    anchors = _anchors_near(summary, names, spans)
    spans = np.array([bounds(span, places) for span, places in zip(spans, anchors.T, strict=True)])
    checked = trace.checked[:, axes].sum(axis=1)
    covered = trace.covered[:, axes].sum(axis=1) / np.maximum(checked, 1)
    attacked = trace.attacks > 0

    def draw(ax: Axes) -> None:
        grid = panels(ax, rows, columns, (0.3, 0.15))
        size = grid[0].bbox.size
        half = 0.53 * (np.ptp(spans, axis=1) / size).max() * size
        for rule, panel in enumerate(grid):
            if rule >= count:
                panel.set_axis_off()
                continue
            for chosen, marker in ((~attacked, "."), (attacked, "x")):
                points = trace.worst[chosen, rule][:, axes].T
                panel.plot(*points, marker, color=history.colours[rule], markersize=2.6, markeredgewidth=0.5)
            panel.plot(*trace.path[:, axes].T, color=INK, linewidth=0.3)
            if len(anchors):
                panel.plot(
                    *anchors.T, "^", color=INK, markerfacecolor="white", markersize=4, markeredgewidth=0.7
                )
            (left, bottom), (right, top) = spans.mean(axis=1) - half, spans.mean(axis=1) + half
            panel.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
            panel.set_title(plain(history.rules[rule], 24), pad=3)
            if checked[rule]:
                panel.set_title(f"in band: {covered[rule]:.0%}", loc="right", pad=3, size=7.5, color=MUTED)
            panel.xaxis.set_major_locator(MaxNLocator(5))
            panel.yaxis.set_major_locator(MaxNLocator(5))
            panel.tick_params(labelbottom=rule + columns >= count, labelleft=not rule % columns)
            panel.set_xlabel(with_unit(labels[0], unit) if rule + columns >= count else "")
            panel.set_ylabel("" if rule % columns else with_unit(labels[1], unit))

    text = "Each rule's estimates" + (", under the true track in black." if history.has_truth else ".")
    if len(anchors):
        text += " Triangles are the anchors."
    if checked.any():
        text += " Above each is how often the rule's own 95% band held the truth, over these two components."
    if attacked.any():
        text += f" Crosses fall in a time of {history.attack_word}, dots outside one."
    caption = history.caption(
        text, "the point shown for each is its " + ("worst" if history.has_truth else "last")
    )
    height = 0.7 + rows * min(5.9 / columns, 2.7)
    return [Chart("track", "The track in the plane", caption, draw, height, (0.7, 0.45, 0.1, 0.25))]
