"""The tables of what the rules' designs found."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.report.content import Cell, Table
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.pages.findings import quoted
from fusion_sim.report.wording import computed, number


def _measured(summary: Mapping[str, Any], rule: str, symbol: str) -> str:
    scores = summary["rules"]
    if scores[rule]["q"]["value"] is None:
        return ""
    return (
        f" In this {summary['kind']}, {symbol} was {quoted(scores, rule, 'q')} "
        f"and the mean squared error {quoted(scores, rule, 'mse')}."
    )


def _gate(summary: Mapping[str, Any]) -> list[Table]:
    rows = [
        [
            Cell(row["sensors"]),
            Cell(row["state"]),
            Cell(f"{row['nu']:g}"),
            Cell(*computed(row["rho"], row["rho_error"])),
            Cell("passes none" if row["threshold"] is None else number(row["threshold"], 4)),
        ]
        for row in summary["design"].get("scalable", {}).get("gate", [])
    ]
    if not rows:
        return []
    meanings = [
        ("ν", "The share of windows in this state in which the sensor must be rightly deemed so, and pass."),
        ("ρ", "The share in which it is heard and rightly deemed so, which is the most that ν can be."),
        ("γ", "The highest posterior cost at which the sensor's local estimate passes."),
    ]
    caption = "Intervals are 95%." + _measured(summary, "scalable", "q̂")
    caption += (
        f" These are the first 40 of {len(rows):,} rows; summary.json has all." if len(rows) > 40 else ""
    )
    header = ["Sensors", "Deemed", "ν", "ρ", "Threshold γ"]
    return [Table("The reliability gate of scalable", header, rows[:40], caption, meanings)]


def _optimal(summary: Mapping[str, Any]) -> list[Table]:
    found = summary["design"].get("optimal", {})
    if "beta_min" not in found:
        return []
    row = [
        Cell("optimal", colour=rule_colour("optimal")),
        Cell(f"{found['hypotheses']:,}"),
        Cell(f"{summary['alpha']:g}"),
        Cell(f"{found['beta']:g}"),
        Cell(*computed(found["beta_min"], found["beta_min_error"])),
        Cell(*computed(found["q"], found["q_error"])),
    ]
    caption = (
        "What Algorithm 1 promises when attacks follow the scenario's prior, with 95% numerical intervals. "
        "α and β bound the false-alarm and misidentification rates, and β*(α) is the least β that can be met."
    )
    header = ["Rule", "Attack hypotheses", "α", "β", "β*(α)", "Designed q"]
    return [Table("The design of optimal", header, [row], caption + _measured(summary, "optimal", "q"))]


def design_tables(summary: Mapping[str, Any]) -> list[Table]:
    return _gate(summary) + _optimal(summary)
