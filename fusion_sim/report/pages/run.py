"""The page of a run or a replay."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from fusion_sim.analysis.metrics.error import STRADDLING
from fusion_sim.analysis.metrics.timing import DETECTION
from fusion_sim.errors import InputError, suggest
from fusion_sim.report.content import Fold, Page, Table
from fusion_sim.report.data.adversary import attacker
from fusion_sim.report.data.history import History
from fusion_sim.report.figures import closeups, series
from fusion_sim.report.figures.comparison import comparison
from fusion_sim.report.figures.stages import error_by_stage
from fusion_sim.report.pages import log
from fusion_sim.report.pages.answer import FirstRule
from fusion_sim.report.pages.design import design_tables
from fusion_sim.report.pages.findings import (
    RANKED_BY,
    findings,
    further_findings,
    in_table_order,
    ranking_metric,
    setting,
)
from fusion_sim.report.pages.loop import loop_findings
from fusion_sim.report.pages.pipeline import pipeline_findings
from fusion_sim.report.pages.scores import COMPANIONS, differences, metric_table
from fusion_sim.report.wording import counted, number, seconds
from fusion_sim.results.about import paper_pair
from fusion_sim.results.scoreboard import Scoreboard
from fusion_sim.results.stored import Stored
from fusion_sim.text import listing

_HEADLINE = ["mse", "q", "false_alarm_rate", "miss_rate", "detection_delay"]
_WITHOUT_TRUTH = ["sensor_f1", "false_alarm_rate", "miss_rate", "detection_delay"]
_WITHOUT_LABELS = ["alarm_rate", "abstention_rate"]
_MOST_COLUMNS = 7
_LISTED_FAULTS = 20
_LEADING_FINDINGS = 4
_STILLS = (
    series.errors,
    closeups.track,
    series.estimates,
    series.statistics,
    series.sensor_map,
    closeups.switches,
    closeups.worst_episodes,
)


def _headline(board: Scoreboard) -> list[str]:
    if board.having("mse"):
        # A q that is only a lower bound for every rule tells none from another.
        has_q = any(board.shown("q", rule).high is not None for rule in board.having("q"))
        return [metric for metric in _HEADLINE if metric != "q" or has_q]
    if board.summary["attacks"]:
        return _WITHOUT_TRUTH
    abstains = any(board.values("abstention_rate").values())
    return _WITHOUT_LABELS if abstains or not board.having("alarm_rate") else ["alarm_rate"]


def ranking(result: Stored) -> Table:
    board = Scoreboard(result)
    caption = (
        "Under each value is its 95% interval, and a dash is a metric that does not apply or had no cases."
    )
    title = "The rules"
    metric = ranking_metric(board)
    if metric and len(board.rivals(metric)) > 1:
        title = "The paper's two rules, and then any others" if paper_pair(board.rules) else title
        title += f", ranked by {RANKED_BY[metric]}"
        caption += (
            " The order may be chance in part: judge it by the rules' differences, not these intervals."
        )
    if "q" in _headline(board) and any(board.is_misleading("q", rule) for rule in board.having("q")):
        caption += " No q is given for a rule with memory, which lowers it by smoothing alone."
    if board.floors:
        caption += " A floor is told of the attacks, and is not ranked."
    return metric_table(title, board, in_table_order(board), _headline(board), caption)


def _groups(board: Scoreboard) -> dict[str, list[str]]:
    """The metrics that are neither in the ranking nor shown beside another, by the title of their table."""
    placed = {*_headline(board), *COMPANIONS}
    if board.summary["cost"] == "squared":
        placed.add("mean_cost")
    groups: dict[str, list[str]] = {}
    for metric in board.metrics.values():
        if metric.name not in placed and board.having(metric.name):
            groups.setdefault(metric.group, []).append(metric.name)
    return groups


def _cases(attacks: Mapping[str, int] | None, group: str) -> str:
    """What the metrics of a group rest on, where that is not all the windows."""
    if attacks and group == STRADDLING:
        return f"These rest on {counted(attacks['straddling_windows'], 'window')}."
    if attacks and group == DETECTION:
        return f"Delays and shares of episodes rest on {counted(attacks['episodes'], 'episode')}."
    return ""


def _metric_tables(board: Scoreboard, rules: list[str]) -> list[Table]:
    tables = []
    for group, names in _groups(board).items():
        caption = _cases(board.summary["attacks"], group)
        for first in range(0, len(names), _MOST_COLUMNS):
            metrics = names[first : first + _MOST_COLUMNS]
            scored = [rule for rule in rules if any(rule in board.having(metric) for metric in metrics)]
            title = f"{group}, continued" if first else group
            tables.append(metric_table(title, board, scored, metrics, caption))
    return tables


def _facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    facts = [("Seed", str(summary["seed"])), ("α", f"{summary['alpha']:g}"), ("Cost", summary["cost"])]
    facts += [(name.capitalize(), seconds(summary[name])) for name in ("window", "hop", "grace")]
    facts += [(f"Samples {fate}", f"{count:,}") for fate, count in summary["samples"].items()]
    if summary["attack_free_cost"] is not None:
        facts.append(("Attack-free cost", number(summary["attack_free_cost"])))
    for rule, found in summary["design"].items():
        if isinstance(found.get("alpha"), float) and found["alpha"] != summary["alpha"]:
            facts.append((f"α of {rule}", f"{found['alpha']:.3g}"))
        if isinstance(found.get("threshold"), float):
            facts.append((f"Threshold of {rule}", number(found["threshold"], 4)))
        if isinstance(found.get("false_alarm_interval"), float):
            facts.append((f"False-alarm interval of {rule}", seconds(found["false_alarm_interval"])))
    return facts


def _attack_facts(result: Stored) -> list[tuple[str, str]]:
    found = attacker(result)
    if found is None:
        return []
    facts = [("The scenario's adversary", found.kind)]
    if found.effects:
        facts.append(("Its effects", listing(found.effects)))
    return facts


def _timeline(result: Stored, history: History) -> str:
    # Bokeh takes a second to load, which a ranking or a single figure can do without.
    from fusion_sim.report.timeline.embed import timeline_html

    return timeline_html(result, history)


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary = result.summary
    board = Scoreboard(result)
    rules = in_table_order(board) if rules is None else rules
    for rule in rules or [""]:
        if rule not in board.rules:
            raise InputError(f"this result has no rule {rule!r}; {suggest(rule, board.rules)}")
    if replication not in range(summary["replications"]):
        raise InputError(
            f"the replication must be from 0 to {summary['replications'] - 1}, not {replication!r}"
        )
    history = History(result, rules, replication)
    opening = setting(summary, history.attack_word)
    if not board.having("mse"):
        opening.append("The truth is not known, so there is no error to rank the rules by.")
    on_pipeline = pipeline_findings(board)
    found = [*loop_findings(board), *on_pipeline, *findings(board)]
    by_stage = error_by_stage(result, board, rules)
    stills = []
    folds = []
    if "log" in summary:
        first = FirstRule(result)
        opening.append(log.coverage(history))
        found[:0] = first.findings()
        stills += series.answer(history, first.name)
        folds.append(
            Fold(
                "The faults, and the log's rows",
                [*first.faults(_LISTED_FAULTS), *log.skipped(summary["log"])],
            )
        )
    # A track among anchors is what such a result is about.
    track = closeups.track(history) if "anchors" in summary else []
    for charts in _STILLS:
        stills += [] if track and charts is closeups.track else charts(history)
    further = " ".join([*found[_LEADING_FINDINGS:], *further_findings(board)])
    folds += [
        Fold("Still figures", stills, stands_in=True),
        Fold("The rules compared", [*differences(board), *comparison(board, rules)], further),
        Fold("All the metrics", _metric_tables(board, rules)),
        Fold("The rules' designs", design_tables(board)),
    ]
    return Page(
        opening=opening,
        findings=found[:_LEADING_FINDINGS],
        lead=[*track, *series.loop(history), *(by_stage if on_pipeline else [])],
        blocks=[] if on_pipeline else by_stage,
        timeline=partial(_timeline, result, history),
        folds=folds,
        facts=[*_attack_facts(result), *_facts(summary)],
        other_chart=partial(series.component_named, history),
    )
