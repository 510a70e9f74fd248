"""The tables of what the rules' designs found."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.report.content import Cell, Table
from fusion_sim.report.pages.findings import quote
from fusion_sim.report.pages.scores import rule_cell
from fusion_sim.report.wording import computed, number
from fusion_sim.results.scoreboard import Scoreboard

_MOST_ROWS = 40


def _measured(board: Scoreboard, rule: str, symbol: str) -> str:
    if rule not in board.having("q"):
        return ""
    return (
        f" In this {board.summary['kind']}, {symbol} was {quote(board, 'q', rule)} "
        f"and the mean squared error {quote(board, 'mse', rule)}."
    )


def _gate(board: Scoreboard, rule: str, gate: list[dict[str, Any]]) -> Table:
    rows = [
        [
            Cell(row["sensors"]),
            Cell(row["state"]),
            Cell(f"{row['nu']:g}"),
            Cell(*computed(row["rho"], row["rho_error"])),
            Cell("passes none" if row["threshold"] is None else number(row["threshold"], 4)),
        ]
        for row in gate[:_MOST_ROWS]
    ]
    meanings = [
        ("ν", "The share of windows in this state in which the sensor must be rightly deemed so, and pass."),
        ("ρ", "The share in which it is heard and rightly deemed so, which is the most that ν can be."),
        ("γ", "The highest posterior cost at which the sensor's local estimate passes."),
    ]
    caption = "Intervals are 95%." + _measured(board, rule, "q̂")
    if len(gate) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(gate):,} rows; summary.json has all."
    header = ["Sensors", "Deemed", "ν", "ρ", "Threshold γ"]
    return Table(f"The reliability gate of {rule}", header, rows, caption, meanings)


def _promise(board: Scoreboard, rule: str, found: Mapping[str, Any]) -> Table:
    row = [
        rule_cell(board, rule),
        Cell(f"{found['hypotheses']:,}"),
        Cell(f"{found.get('alpha', board.summary['alpha']):g}"),
        Cell(f"{found['beta']:g}"),
        Cell(*computed(found["beta_min"], found["beta_min_error"])),
        Cell(*computed(found["q"], found["q_error"])),
    ]
    caption = (
        "What Algorithm 1 promises when attacks follow the scenario's prior, with 95% numerical intervals. "
        "α and β bound the false-alarm and misidentification rates, and β*(α) is the least β that can be met."
    )
    header = ["Rule", "Attack hypotheses", "α", "β", "β*(α)", "Designed q"]
    return Table(f"The design of {rule}", header, [row], caption + _measured(board, rule, "q"))


def design_tables(board: Scoreboard) -> list[Table]:
    tables = []
    for rule, found in board.summary["design"].items():
        # A user's own rule may mean anything by these keys.
        if board.rules[rule].kind is None:
            continue
        if found.get("gate"):
            tables.append(_gate(board, rule, found["gate"]))
        if "beta_min" in found:
            tables.append(_promise(board, rule, found))
    return tables
