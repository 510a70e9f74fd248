"""The tables of the rules' metrics, and of their differences."""

from collections.abc import Sequence

from fusion_sim.analysis.intervals import Estimate
from fusion_sim.report.content import Cell, Table
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.pages.findings import WAIT, delay_caveat
from fusion_sim.report.wording import (
    MISSING,
    interval,
    metric_estimate,
    metric_interval,
    metric_title,
    signed,
)
from fusion_sim.results.about import AboutMetric
from fusion_sim.results.scoreboard import Entry, Scoreboard
from fusion_sim.text import listing

_BESIDE = {
    "false_alarm_rate": ["calm_alarm_share"],
    "undetected_share": ["undetected_share_by_chance", "inherited_share"],
    "detection_delay": [WAIT],
    "time_undetected": ["detection_delay", WAIT],
    "isolation_delay": [WAIT],
}
"""A metric that would mislead alone, and those that follow it in any table."""
COMPANIONS = {name for names in _BESIDE.values() for name in names}
_OF_THE_VARIANCE = ("mean_variance", "variance_ratio")
_VERDICTS = {"above": "higher", "below": "lower"}


def rule_cell(board: Scoreboard, rule: str) -> Cell:
    """A rule's name, over what a reader must know to compare it."""
    about = board.rules[rule]
    traits = []
    if about.kind not in (None, rule):
        traits.append(str(about.kind))
    if rule in board.floors:
        traits.append("floor without memory" if about.memory is False else "floor")
    if about.memory:
        traits.append("with memory")
    return Cell(rule, ", ".join(traits), rule_colour(rule, board.rules))


def metric_cell(metric: AboutMetric, found: Estimate) -> Cell:
    return Cell(metric_estimate(metric, found), metric_interval(metric, found))


def _is_worth_showing(board: Scoreboard, metric: str) -> bool:
    estimates = [board.shown(metric, rule) for rule in board.rules]
    if metric == "inherited_share":
        return any(found.value for found in estimates)
    return any(found.value is not None or found.low is not None for found in estimates)


def _columns(board: Scoreboard, metrics: Sequence[str]) -> list[str]:
    """The metrics that some rule has, each followed by its companions."""
    wanted = [name for metric in metrics for name in (metric, *_BESIDE.get(metric, ()))]
    return [metric for metric in dict.fromkeys(wanted) if _is_worth_showing(board, metric)]


def variance_caveats(board: Scoreboard, rules: Sequence[str]) -> list[tuple[str, str]]:
    """When the variance of each rule can be believed."""
    sharing: dict[str, list[str]] = {}
    for rule in rules:
        sharing.setdefault(board.rules[rule].variance or "comes with no guarantee", []).append(rule)
    return [(f"The variance of {listing(names)}", f"It {caveat}.") for caveat, names in sharing.items()]


def metric_table(
    title: str, board: Scoreboard, rules: Sequence[str], metrics: Sequence[str], caption: str = ""
) -> Table:
    """A row for each of `rules`, and a column for each of `metrics` that some rule has, and for its companions."""
    names = _columns(board, metrics)
    shown = [board.metrics[name] for name in names]
    rows = [
        [
            rule_cell(board, rule),
            *(metric_cell(metric, board.shown(metric.name, rule)) for metric in shown),
        ]
        for rule in rules
    ]
    meanings = [(metric.title, metric.meaning) for metric in shown if metric.meaning]
    if any(name in _OF_THE_VARIANCE for name in names):
        meanings += variance_caveats(board, [rule for rule in rules if rule in board.having("mean_variance")])
    if WAIT in names:
        caption = f"{caption} {delay_caveat(board)}".strip()
    header = ["Rule", *(metric_title(metric, board.summary["unit"]) for metric in shown)]
    return Table(title, header, rows, caption, meanings)


def _difference_cells(board: Scoreboard, rule: str, other: str) -> list[Cell]:
    found = board.compare("mse", Entry(rule), Entry(other))
    return [
        Cell(signed(found.difference), interval(found.low, found.high, signed)),
        Cell(_VERDICTS.get(found.verdict, "not apart")),
    ]


def differences(board: Scoreboard) -> list[Table]:
    """Each rule's error, less that of the best and less that of the one before it."""
    rivals = board.rivals("mse")
    floors = [rule for rule in board.having("mse") if rule in board.floors]
    if not rivals or len(rivals) + len(floors) < 2:
        return []
    best = rivals[0]
    others = [*rivals[1:], *floors]
    header = ["Rule", f"Less {best}", "Verdict"]
    rows = [[rule_cell(board, rule), *_difference_cells(board, rule, best)] for rule in others]

    if len(rivals) > 2:
        header += ["Ranked just before it", "Less that rule", "Verdict"]
        before = dict(zip(rivals[1:], rivals, strict=False))
        for rule, row in zip(others, rows, strict=True):
            if rule in before:
                row += [Cell(before[rule]), *_difference_cells(board, rule, before[rule])]
            else:
                row += [Cell(MISSING)] * 3

    paired = all(board.is_paired("mse", Entry(rule), Entry(best)) for rule in others)
    how = (
        "The rules saw the same samples, so subtracting batch by batch takes out the luck that they share."
        if paired
        else "No paired differences are stored, so these come from the rules' own intervals, and are wider."
    )
    error = metric_title(board.metrics["mse"], board.summary["unit"])
    caption = f"{error}, less another rule's, with the 95% interval on that. {how}"
    return [Table(f"{'Paired' if paired else 'Unpaired'} differences in error", header, rows, caption)]
