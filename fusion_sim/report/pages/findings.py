"""The sentences that open the page of a run or a replay. They claim no difference that the intervals do not show."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.report.pages.scores import Scores, clearly_below, having
from fusion_sim.report.wording import counted, listing, metric_interval, metric_value, percent, seconds


def quoted(scores: Scores, rule: str, metric: str) -> str:
    """A metric's value, and its interval in brackets."""
    found = scores[rule][metric]
    return f"{metric_value(metric, found['value'])} ({metric_interval(metric, found)})"


def _setting(summary: Mapping[str, Any], word: str) -> list[str]:
    replications, attacks = summary["replications"], summary["attacks"]
    text = (
        f"Here {counted(len(summary['rules']), 'rule')} fused the readings "
        f"of {counted(len(summary['sensors']), 'sensor')} "
        f"in {counted(summary['windows'], 'window')} of {seconds(summary['window'])}"
    )
    text += f", one every {seconds(summary['hop'])}" if summary["hop"] != summary["window"] else ""
    text += f", in each of {replications:,} replications." if replications > 1 else "."
    if attacks is None:
        return [text, "The log has no labels, so no alarm can be called true or false."]
    if not attacks["windows"]:
        return [text, f"No window had {'an' if word == 'attack' else 'a'} {word}."]
    share = percent(attacks["windows"] / (summary["windows"] * replications))
    return [
        text,
        f"In all, {counted(attacks['episodes'], 'episode')} of {word} touched {share} of the windows.",
    ]


def _leader(scores: Scores, metric: str, title: str, lowest: bool) -> list[str]:
    """Which rule did best, and from which others the intervals set it apart."""
    order = having(scores, metric)[:: 1 if lowest else -1]
    if len(order) < 2:
        return [f"The {title} of {rule} was {quoted(scores, rule, metric)}." for rule in order]
    best, *others = order

    def beaten(rule: str) -> bool:
        pair = scores[best][metric], scores[rule][metric]
        return clearly_below(*(pair if lowest else pair[::-1]))

    level, extreme = [rule for rule in others if not beaten(rule)], "lowest" if lowest else "highest"
    text = f"The {extreme} {title} measured was {quoted(scores, best, metric)}, by {best}"
    if level:
        text += f", but the intervals do not set it apart from {listing(level)}."
    else:
        text += f", clearly ahead of {others[0] if len(others) == 1 else 'every other rule'}."
    last = others[-1]
    return [
        text,
        *([f"At the other end, {last} had {quoted(scores, last, metric)}."] if beaten(last) else []),
    ]


def _spread(scores: Scores, metric: str) -> str:
    """The values of a metric across the rules, as "a" or "between a and b"."""
    order = having(scores, metric)
    low, high = (metric_value(metric, scores[rule][metric]["value"]) for rule in (order[0], order[-1]))
    return low if low == high else f"between {low} and {high}"


def _alarms(scores: Scores) -> list[str]:
    rules = having(scores, "alarm_rate")
    if not rules:
        return []
    subject = f"The rule {rules[0]}" if len(rules) == 1 else f"The {len(rules)} rules that raise alarms"
    clauses = {
        "false_alarm_rate": "gave a false alarm in {} of the clean windows",
        "miss_rate": "missed {} of the affected windows",
    }
    parts = [
        text.format(_spread(scores, metric)) for metric, text in clauses.items() if having(scores, metric)
    ]
    parts = parts or [f"gave an alarm in {_spread(scores, 'alarm_rate')} of the windows"]
    sentences = [f"{subject} {', and '.join(parts)}."]
    if having(scores, "undetected_share"):
        missed = _spread(scores, "undetected_share")
        text = (
            "No episode went undetected" if missed == "0%" else f"Of the episodes, {missed} went undetected"
        )
        if having(scores, "detection_delay"):
            text += f"; for those detected, the mean delay was {_spread(scores, 'detection_delay')} s"
        sentences.append(text + ".")
    return sentences


def opening(summary: Mapping[str, Any], word: str) -> list[str]:
    """`word` is what to call an attack."""
    scores = summary["rules"]
    rivals = {rule: found for rule, found in scores.items() if rule != "oracle"} or scores
    sentences = _setting(summary, word)
    if having(scores, "mse"):
        leader = _leader(rivals, "mse", "mean squared error", lowest=True)
        if len(rivals) < len(scores):
            leader[0] = leader[0].replace(
                "every other rule", "every other rule that is not told of the attacks"
            )
            leader.append(
                "The oracle, which is told the attacked sensors but sees one window at a time, "
                f"had {quoted(scores, 'oracle', 'mse')}."
            )
        sentences += leader
    else:
        sentences.append("The truth is not known, so there is no error to rank the rules by.")
        if summary["attacks"] and summary["attacks"]["windows"]:
            sentences += _leader(rivals, "sensor_f1", "F1 on sensor windows", lowest=False)
    return sentences + _alarms(rivals)
