"""The page of a run or a replay."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.errors import InputError, suggest
from fusion_sim.report.content import Chart, Page, Table
from fusion_sim.report.data.history import History
from fusion_sim.report.figures import closeups, series
from fusion_sim.report.figures.comparison import comparison
from fusion_sim.report.pages import log
from fusion_sim.report.pages.design import design_tables
from fusion_sim.report.pages.findings import opening
from fusion_sim.report.pages.scores import Scores, having, metric_table
from fusion_sim.report.wording import counted, number, seconds
from fusion_sim.results.stored import Stored

_HEADLINE = ["mse", "q", "false_alarm_rate", "miss_rate", "misidentification_rate", "detection_delay"]
_WITHOUT_TRUTH = ["sensor_f1", *_HEADLINE[2:], "alarm_rate", "abstention_rate"]
_GROUPS = {
    "Error": ["mse_clean", "mse_attacked", "error_while_undetected", "mean_variance", "mean_cost", "abstention_rate"],
    "Timing of detection": ["undetected_share", "detection_delay", "time_undetected",
                            "time_between_false_alarms", "alarm_rate"],
    "Timing of isolation and recovery": ["unisolated_share", "isolation_delay", "unrecovered_share", "recovery_time"],
    "Sensor by sensor": ["sensor_precision", "sensor_recall", "sensor_f1", "clean_flag_rate"],
    "Windows that straddle a switch": ["mse_straddling", "miss_rate_straddling", "misidentification_rate_straddling"],
}  # fmt: skip


def _ranked(scores: Scores) -> tuple[list[str], str]:
    """The rules from the best to the worst, and by what, if there is anything to rank them by."""
    order, measure = having(scores, "mse"), "mean squared error"
    if not order and having(scores, "sensor_recall"):
        order, measure = having(scores, "sensor_f1")[::-1], "F1"
    return order + [rule for rule in scores if rule not in order], measure if order else ""


def ranking(result: Stored) -> Table:
    scores = result.summary["rules"]
    rules, measure = _ranked(scores)
    caption = (
        "Under each value is its 95% interval, and a dash is a metric that does not apply or had no cases."
    )
    if ranked := measure and len(rules) > 1:
        caption += " Where intervals overlap, the order may be chance."
    title = f"The rules, ranked by {measure}" if ranked else "The rules"
    metrics = _HEADLINE if having(scores, "mse") else _WITHOUT_TRUTH
    return metric_table(title, scores, rules, metrics, result.summary["unit"], caption)


def _metric_tables(summary: Mapping[str, Any], rules: list[str]) -> list[Table]:
    scores, tables = summary["rules"], []
    needless = {"mean_cost"} if summary["cost"] == "squared" else set()
    needless |= set() if having(scores, "mse") else set(_WITHOUT_TRUTH)
    for title, group in _GROUPS.items():
        metrics = [metric for metric in group if metric not in needless]
        scored = [rule for rule in rules if any(rule in having(scores, metric) for metric in metrics)]
        if scored:
            caption = ""
            if "mse_straddling" in metrics:
                caption = f"These rest on {counted(summary['attacks']['straddling_windows'], 'window')}."
            elif "undetected_share" in metrics and summary["attacks"]:
                caption = f"Delays and shares of episodes rest on {counted(summary['attacks']['episodes'], 'episode')}."
            tables.append(metric_table(title, scores, scored, metrics, summary["unit"], caption))
    return tables


def _facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    facts = [("Seed", str(summary["seed"])), ("α", f"{summary['alpha']:g}"), ("Cost", summary["cost"])]
    facts += [(name.capitalize(), seconds(summary[name])) for name in ("window", "hop", "grace")]
    facts += [(f"Samples {fate}", f"{count:,}") for fate, count in summary["samples"].items()]
    if summary["attack_free_cost"] is not None:
        facts.append(("Attack-free cost", number(summary["attack_free_cost"])))
    for rule, found in summary["design"].items():
        if isinstance(found.get("threshold"), float):
            facts.append((f"Threshold of {rule}", number(found["threshold"], 4)))
        if isinstance(found.get("false_alarm_interval"), float):
            facts.append((f"False-alarm interval of {rule}", seconds(found["false_alarm_interval"])))
    return facts


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary, scores = result.summary, result.summary["rules"]
    rules = _ranked(scores)[0] if rules is None else rules
    for rule in rules or [""]:
        if rule not in scores:
            raise InputError(f"this result has no rule {rule!r}; {suggest(rule, scores)}")
    if replication not in range(summary["replications"]):
        raise InputError(
            f"the replication must be from 0 to {summary['replications'] - 1}, not {replication!r}"
        )
    history = History(result, rules, replication)
    sentences = opening(summary, history.attack_word)
    blocks: list[Table | Chart] = [*comparison(scores, rules, summary["unit"])]
    if "log" in summary:
        sentences.insert(0, log.coverage(history))
        blocks += [*log.faults(result, history), *log.skipped(summary["log"])]
    for charts in (series.errors, closeups.track, series.estimates, series.statistics, series.sensor_map):
        blocks += charts(history)
    blocks += [*closeups.switches(history), *closeups.worst_episodes(history)]
    return Page(
        sentences, [*blocks, *_metric_tables(summary, rules), *design_tables(summary)], _facts(summary)
    )
