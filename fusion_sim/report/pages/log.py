"""What only a replay's page has: the log's rows."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.report.content import Cell, Table
from fusion_sim.report.data.history import History
from fusion_sim.report.wording import counted


def coverage(history: History) -> str:
    log = history.summary["log"]
    start, end = map(history.clock.text, history.span)
    text = f"The replay covers {start} to {end}, from {counted(log['rows'], 'row')} of log"
    text += ", with the scenario's attacks laid over the readings" if log["attacked"] else ""
    return text + ("; what was skipped is counted further down." if log["skipped"] else "; none was skipped.")


def skipped(log: Mapping[str, Any]) -> list[Table]:
    rows = [[Cell(reason), Cell(f"{count:,}")] for reason, count in log["skipped"].items()]
    caption = "Counts are of rows, or of single readings where the reason says so."
    return [Table("Skipped in the log", ["Reason", "Count"], rows, caption)] if rows else []
