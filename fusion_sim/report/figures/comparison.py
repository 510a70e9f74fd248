"""The figure that sets the rules side by side, with their intervals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fusion_sim.report.content import Chart
from fusion_sim.report.figures.layout import log_scale, panels
from fusion_sim.report.figures.marks import bounds
from fusion_sim.report.figures.style import plain, rule_colour, rule_marker
from fusion_sim.report.wording import metric_title, says_nothing
from fusion_sim.results.scoreboard import Scoreboard

_CHOICES = (
    ("mse", "mse_clean", "mse_attacked"),
    ("mse",),
    ("sensor_f1", "false_alarm_rate", "calm_alarm_share", "miss_rate"),
    ("sensor_f1", "false_alarm_rate", "miss_rate"),
    ("false_alarm_rate", "calm_alarm_share", "miss_rate"),
    ("false_alarm_rate", "miss_rate"),
    ("alarm_rate",),
)


def comparison(board: Scoreboard, chosen: Sequence[str]) -> list[Chart]:
    """The errors or, where the truth is unknown, the alarms."""

    def having(metric: str) -> list[str]:
        return [rule for rule in chosen if rule in board.having(metric)]

    metrics = next((group for group in _CHOICES if all(map(having, group))), None)
    if metrics is None:
        return []
    rules = having(metrics[-1])
    # (metric, rule, value and ends)
    figures = np.array(
        [[board.estimate(metric, rule)[:3] for rule in rules] for metric in metrics], dtype=float
    )
    too_wide = says_nothing(board.metrics[metrics[0]], figures[:, :, 1], figures[:, :, 2])
    figures[too_wide, 1:] = np.nan
    shares = board.metrics[metrics[0]].kind == "share"

    def draw(ax: Axes) -> None:
        grid = panels(ax, 1, len(metrics), (0, 0.3 if len(metrics) < 4 else 0.45))
        for panel, metric, rows in zip(grid, metrics, figures, strict=True):
            for place, (rule, (value, low, high)) in enumerate(zip(rules, rows, strict=True)):
                colour = rule_colour(rule, board.rules)
                panel.plot([low, high], [place, place], "|-", color=colour)
                panel.plot(value, place, rule_marker(rule, board.rules), color=colour, clip_on=False)
            low, high = bounds(rows if shares else figures)
            if shares or low <= 0:
                panel.set_xlim(0, min(1.08 * high, 1.0) if shares else 1.08 * high)
            else:
                panel.set_xlim(low / 1.2, high * 1.2)
                log_scale(panel, "x", ticks=15 // len(metrics))
            if shares:
                panel.xaxis.set_major_locator(MaxNLocator(min(12 // len(metrics), 4), steps=[1, 2, 5, 10]))
                panel.xaxis.set_major_formatter(PercentFormatter(1))
            panel.set(ylim=(len(rules) - 0.4, -0.6), yticks=[])
            title = metric_title(board.metrics[metric], board.summary["unit"])
            panel.set_xlabel(plain(title, 50).replace(" (", "\n(", 1))
            panel.grid(axis="x")
        grid[0].set_yticks(range(len(rules)), [plain(rule, 20) for rule in rules], size=8.5)

    caption = "Each bar is a 95% interval. Two rules can be clearly apart though their bars overlap."
    if too_wide.any():
        caption += " A point without a bar is too uncertain to rely on."
    if not shares and len(metrics) > 1:
        caption += " The panels share one scale."
    left = 0.3 + 0.07 * min(max(map(len, rules)), 20)
    height = 0.85 + 0.22 * max(len(rules), 2)
    return [Chart("comparison", "The rules side by side", caption, draw, height, (left, 0.58, 0.25, 0.08))]
