"""The figure of each rule's error, split by the stage that let it through."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fusion_sim.analysis.stages import Stage
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.layout import legend_above, panels
from fusion_sim.report.figures.style import STAGE_COLOURS, plain
from fusion_sim.report.wording import metric_title
from fusion_sim.results.scoreboard import Scoreboard
from fusion_sim.results.stored import Stored

_ORDER = (Stage.CALM, Stage.RIGHT, Stage.GATED, Stage.FALSE_ALARM, Stage.MISSED, Stage.WRONG_SENSORS)
"""The right decisions first, and then the mistakes."""
_LONGEST_NAME = 20


def _stack(ax: Axes, parts: pd.DataFrame) -> None:
    """A bar for each row, with a part for each column."""
    starts = parts.cumsum(axis=1) - parts
    for stage, column in zip(_ORDER, parts, strict=True):
        ax.barh(range(len(parts)), parts[column], 0.7, starts[column], color=STAGE_COLOURS[stage])
    ax.set(ylim=(len(parts) - 0.5, -0.5), yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    ax.grid(axis="x")


def error_by_stage(result: Stored, board: Scoreboard, chosen: Sequence[str]) -> list[Chart]:
    """For the `chosen` rules that alarm. The floors are left out, as they make no mistakes."""
    if not result.has("stages"):
        return []
    table = result.table("stages")
    rules = [rule for rule in chosen if rule in set(table["rule"]) and rule not in board.floors]
    if not rules:
        return []

    def by_stage(column: str) -> pd.DataFrame:
        parts = table.pivot(index="rule", columns="stage", values=column)
        return parts.reindex(index=rules, columns=[stage.label for stage in _ORDER]).fillna(0)

    def draw(ax: Axes) -> None:
        errors, shares = panels(ax, 1, 2, (0, 0.3))
        _stack(errors, by_stage("error"))
        errors.set_xlabel(plain(metric_title(board.metrics["mse"], board.summary["unit"])))
        errors.set_yticks(range(len(rules)), [plain(rule, _LONGEST_NAME) for rule in rules], size=8.5)

        windows = by_stage("windows")
        _stack(shares, windows.div(windows.sum(axis=1), axis=0))
        shares.set(xlabel="Share of the windows", xlim=(0, 1))
        shares.xaxis.set_major_formatter(PercentFormatter(1))
        key = [(Patch(color=STAGE_COLOURS[stage]), stage.label) for stage in _ORDER]
        legend_above(errors, key, columns=len(key))

    caption = (
        "A rule first detects an attack, which it can miss; then isolates the attacked sensors, and can name the "
        "wrong ones; then its gate can leave out sensors, and it fuses the rest. Compare a stage's share of the error "
        "with its share of the windows."
    )
    left = 0.3 + 0.07 * min(max(map(len, rules)), _LONGEST_NAME)
    height = 0.8 + 0.22 * len(rules)
    return [Chart("stages", "Each rule's error, by stage", caption, draw, height, (left, 0.45, 0.25, 0.3))]
