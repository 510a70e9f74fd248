"""What only a replay's page has: the log's rows, and which sensor went wrong when."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fusion_sim.report.content import Cell, Table
from fusion_sim.report.data.history import History
from fusion_sim.report.wording import counted, number, seconds, with_unit
from fusion_sim.results.stored import Stored

_LISTED = 20


def coverage(history: History) -> str:
    log = history.summary["log"]
    start, end = map(history.clock.text, history.span)
    text = f"The replay covers {start} to {end}, from {counted(log['rows'], 'row')} of log"
    text += ", with the scenario's attacks laid over the readings" if log["attacked"] else ""
    return text + ("; what was skipped is counted below." if log["skipped"] else "; none was skipped.")


def skipped(log: Mapping[str, Any]) -> list[Table]:
    rows = [[Cell(reason), Cell(f"{count:,}")] for reason, count in log["skipped"].items()]
    caption = "Counts are of rows, or of single readings where the reason says so."
    return [Table("Skipped in the log", ["Reason", "Count"], rows, caption)] if rows else []


def faults(result: Stored, history: History) -> list[Table]:
    """The longest episodes that the first rule to raise alarms found."""
    rule = next((r for r, able in zip(history.rules, history.trace.can_alarm, strict=True) if able), None)
    if rule is None or not result.has("faults"):
        return []
    total, kept = 0, []
    for chunk in result.chunks("faults"):
        own = chunk[chunk["rule"] == rule]
        total += len(own)
        kept += [own.nlargest(_LISTED, "windows")] if len(own) else []
    title, unit, clock = "Which sensor went wrong, and when", history.summary["unit"], history.clock
    if not total:
        return [Table(title, [], [], f"The rule {rule} flagged no sensor.")]
    rows = [
        [
            Cell(row.sensor),
            Cell(clock.text(row.start)),
            Cell(clock.text(row.end)),
            Cell(seconds(row.end - row.start)),
            Cell(number(row.size)),
            Cell(number(row.rms)),
        ]
        for row in pd.concat(kept).nlargest(_LISTED, "windows").itertuples()
    ]
    caption = (
        f"The rule {rule} found {counted(total, 'episode')}: runs of windows in which it flagged a sensor."
    )
    caption += f" These are the {_LISTED} longest." if total > _LISTED else " The longest come first."
    caption += " A short one may be a false alarm. Those of every rule are in faults.csv."
    meanings = [
        ("Size", "The mean of the sensor's readings, less what the rule's estimate predicts for them."),
        ("RMS", "The root mean square of the same differences, which also shows a fault that averages out."),
    ]
    header = ["Sensor", "Start", "End", "Length", with_unit("Size", unit), with_unit("RMS", unit)]
    return [Table(title, header, rows, caption, meanings)]
