"""The page of a run or a replay."""

from fusion_sim.report.content import Page, Table
from fusion_sim.report.scores import having, metric_table
from fusion_sim.results.stored import Stored

_HEADLINE = ["mse", "q", "false_alarm_rate", "miss_rate", "misidentification_rate", "detection_delay"]


def ranking(result: Stored) -> Table:
    scores = result.summary["rules"]
    rules = having(scores, "mse") or list(scores)
    return metric_table("The rules, ranked", scores, rules, _HEADLINE, result.summary["unit"])


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    return Page([], [])
