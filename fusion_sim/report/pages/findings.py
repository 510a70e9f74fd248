"""The sentences that open the page of a run or a replay. They claim only what the paired differences show."""

from collections.abc import Mapping, Sequence
from typing import Any

from fusion_sim.analysis.metrics.timing import EQUAL_INTERVALS
from fusion_sim.report.wording import counted, metric_value, percent, quoted, seconds
from fusion_sim.results.about import paper_pair
from fusion_sim.results.scoreboard import Entry, Scoreboard
from fusion_sim.text import listing

RANKED_BY = {"mse": "mean squared error", "sensor_f1": "F1 on sensor windows"}
"""The metrics that can rank the rules, as a sentence names them."""
_HIGHER_IS_BETTER = ("sensor_f1",)
_FEWEST_EPISODES = 10
"""A share or a mean of fewer is left to the tables, where it has its interval."""
_WITH_NAMES = ("miss_rate", "undetected_share")
WAIT = "time_between_false_alarms"
SMOOTHING = "memory lowers the error by smoothing alone, with or without attacks"


def quote(board: Scoreboard, metric: str, rule: str) -> str:
    """A rule's value, and its interval in brackets."""
    return quoted(board.metrics[metric], board.estimate(metric, rule))


def _value(board: Scoreboard, metric: str, rule: str) -> str:
    return metric_value(board.metrics[metric], board.estimate(metric, rule).value)


def best_first(board: Scoreboard, metric: str) -> list[str]:
    """The rules that have the metric."""
    order = board.having(metric)
    return order[::-1] if metric in _HIGHER_IS_BETTER else order


def ranking_metric(board: Scoreboard) -> str | None:
    """The metric that ranks the rules, if there is one."""
    if board.having("mse"):
        return "mse"
    return "sensor_f1" if board.having("sensor_recall") else None


def in_table_order(board: Scoreboard) -> list[str]:
    """The paper's two rules if both ran, the others from the best to the worst, and then the floors."""
    metric = ranking_metric(board)
    order = best_first(board, metric) if metric else []
    order += [rule for rule in board.rules if rule not in order]
    order = list(dict.fromkeys([*(paper_pair(board.rules) or ()), *order]))
    return sorted(order, key=lambda rule: rule in board.floors)


def is_ahead(board: Scoreboard, metric: str, rule: str, other: str, cell: int | None = None) -> bool:
    """Whether the interval on their difference shows `rule` to be the better."""
    verdict = board.compare(metric, Entry(rule, cell), Entry(other, cell)).verdict
    return verdict == ("above" if metric in _HIGHER_IS_BETTER else "below")


def floor_for(board: Scoreboard, rule: str) -> str:
    """For which rules one that is told of the attacks is a floor."""
    return "for every rule" if board.rules[rule].memory else "only for the rules without memory"


def false_alarms_are_equal(board: Scoreboard, entries: Sequence[Entry]) -> bool | None:
    """Whether the measured times between false alarms are equal. None if there is no telling."""
    waits = [board.estimate(WAIT, *entry).value for entry in entries]
    measured = [wait for wait in waits if wait]
    if measured and max(measured) > EQUAL_INTERVALS * min(measured):
        return False
    return True if len(measured) == len(waits) else None


def delay_caveat(board: Scoreboard) -> str:
    """A sentence on whether the rules' delays can be compared, or "" if there are not two."""
    entries = [Entry(rule) for rule in board.rivals("time_undetected")]
    if len(entries) < 2:
        return ""
    equal = false_alarms_are_equal(board, entries)
    if equal is None:
        return "Some rules have no measured time between false alarms, so the delays may not be comparable."
    if equal:
        return f"The times between false alarms are within {EQUAL_INTERVALS - 1:.0%} of each other."
    return "The times between false alarms are not equal, so a shorter delay need not mean a better detector."


def setting(summary: Mapping[str, Any], word: str) -> list[str]:
    """What was run. `word` is what to call an attack."""
    replications = summary["replications"]
    attacks = summary["attacks"]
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


def _standing(board: Scoreboard, metric: str, best: str, others: Sequence[str], all_others: str) -> str:
    """The end of a sentence about `best`: from which of the `others` it is set apart."""
    if not others:
        return "."
    level = [rule for rule in others if not is_ahead(board, metric, best, rule)]
    if not level:
        return f", clearly ahead of {others[0] if len(others) == 1 else all_others}."
    paired = all(board.is_paired(metric, Entry(best), Entry(rule)) for rule in level)
    return f", but the {'paired' if paired else 'unpaired'} differences do not set it apart from {listing(level)}."


def _leader(board: Scoreboard, metric: str) -> list[str]:
    """Which rule did best."""
    title = RANKED_BY[metric]
    order = [rule for rule in best_first(board, metric) if rule not in board.floors]
    if len(order) < 2:
        return [f"The {title} of {rule} was {quote(board, metric, rule)}." for rule in order]
    best, *others = order
    extreme = "highest" if metric in _HIGHER_IS_BETTER else "lowest"
    all_others = "every other rule that is not told of the attacks" if board.floors else "every other rule"
    standing = _standing(board, metric, best, others, all_others)
    sentences = [f"The {extreme} {title} measured was {quote(board, metric, best)}, by {best}{standing}"]
    if metric == "mse":
        sentences += _without_memory(board, order)
    return sentences


def _without_memory(board: Scoreboard, order: Sequence[str]) -> list[str]:
    """If the leader has memory, the best of the rules that have none."""
    forgetful = [rule for rule in order if board.rules[rule].memory is False]
    if not board.rules[order[0]].memory or not forgetful:
        return []
    best, *others = forgetful
    standing = _standing(board, "mse", best, others, "the others without")
    return [
        f"But {order[0]} has memory, and {SMOOTHING}.",
        f"The best without memory was {best}, at {quote(board, 'mse', best)}{standing}",
    ]


def _floor(board: Scoreboard, floor: str) -> str:
    text = f"Set aside is {floor}, which is told of the attacks and had {quote(board, 'mse', floor)}"
    memory = board.rules[floor].memory
    if memory is None:
        return f"{text}."
    # A wrong model, such as one that it `assumes`, can undo a floor.
    bounded = [rule for rule in board.rivals("mse") if memory or board.rules[rule].memory is False]
    below = [rule for rule in bounded if is_ahead(board, "mse", rule, floor)]
    if below:
        return f"{text}: no floor here, as {listing(below)} had clearly less."
    return f"{text}: a floor {floor_for(board, floor)}."


def _under_attack(board: Scoreboard) -> list[str]:
    """The error in attacked and in clean windows, for the rules that have the least and the most of the first."""
    rules = [rule for rule in board.rivals("mse_attacked") if rule in board.having("mse_clean")]
    if not rules:
        return []
    ends = list(dict.fromkeys([rules[0], rules[-1]]))
    affected = " to ".join(f"{_value(board, 'mse_attacked', rule)} ({rule})" for rule in ends)
    clean = listing([_value(board, "mse_clean", rule) for rule in ends])
    if len(ends) == 1:
        return [
            f"In the affected windows alone, that error was {affected}, against {clean} in the clean ones."
        ]
    return [
        f"In the affected windows alone, that error ran from {affected}. In the clean ones, these two had {clean}."
    ]


def _spread(board: Scoreboard, metric: str) -> str:
    """The values of a metric across the rules, as "a" or "between a and b"; "" if they have none.

    Where the rules at the ends matter, and are clearly apart, they are named.
    """
    rules = board.rivals(metric)
    if not rules:
        return ""
    low = _value(board, metric, rules[0])
    high = _value(board, metric, rules[-1])
    if low == high:
        return low
    if metric in _WITH_NAMES and is_ahead(board, metric, rules[0], rules[-1]):
        return f"between {low} ({rules[0]}) and {high} ({rules[-1]})"
    return f"between {low} and {high}"


def _clauses(board: Scoreboard, templates: Mapping[str, str]) -> list[str]:
    """Each metric's template, filled with its spread, if it has one."""
    return [text.format(_spread(board, metric)) for metric, text in templates.items() if board.rivals(metric)]


def _alarms(board: Scoreboard) -> list[str]:
    rules = board.rivals("alarm_rate")
    if not rules:
        return []
    subject = f"The rule {rules[0]}" if len(rules) == 1 else f"The {len(rules)} rules that raise alarms"
    calm = {"false_alarm_rate": "gave a false alarm in {} of the clean windows"}
    if _spread(board, "calm_alarm_share") != _spread(board, "false_alarm_rate"):
        calm["calm_alarm_share"] = "(counting the tails of true alarms, {})"
    parts = [
        " ".join(_clauses(board, calm)),
        *_clauses(board, {"miss_rate": "missed {} of the affected windows"}),
    ]
    done = (
        ", and ".join(filter(None, parts))
        or f"gave an alarm in {_spread(board, 'alarm_rate')} of the windows"
    )
    return [f"{subject} {done}."]


def _delays(board: Scoreboard) -> list[str]:
    """The rules' delays, if each rests on enough detections, with their false alarms."""
    rules = board.rivals("detection_delay")
    counts = [board.summary["rules"][rule]["detection_delay"]["count"] for rule in rules]
    if not rules or min(counts) < _FEWEST_EPISODES:
        return []
    text = f"For those detected, the mean delay was {_spread(board, 'detection_delay')} s"
    if set(rules) == set(board.rivals(WAIT)):
        text += f", and the time between false alarms {_spread(board, WAIT)} s"
    return [f"{text}.", delay_caveat(board)]


def _episodes(board: Scoreboard) -> list[str]:
    if not board.rivals("undetected_share") or board.summary["attacks"]["episodes"] < _FEWEST_EPISODES:
        return []
    missed = {
        "undetected_share": f"Of the {board.summary['attacks']['episodes']:,} episodes, {{}} went undetected",
        "undetected_share_by_chance": "where chance alone would leave {}",
    }
    sentences = [", ".join(_clauses(board, missed)) + ".", *_delays(board)]
    left_out = _spread(board, "inherited_share")
    if left_out not in ("", "0%"):
        sentences.append(f"Left out are {left_out} of the episodes, whose detection cannot be judged.")
    return list(filter(None, sentences))


def findings(board: Scoreboard) -> list[str]:
    """A few sentences on each subject, from the one that matters most."""
    attacks = board.summary["attacks"]
    ranking = _leader(board, "mse")
    if not ranking and attacks and attacks["windows"]:
        ranking = _leader(board, "sensor_f1")
    subjects = [ranking, _under_attack(board), _alarms(board), _episodes(board)]
    return [" ".join(sentences) for sentences in subjects if sentences]


def further_findings(board: Scoreboard) -> list[str]:
    """Sentences on the other end of the ranking, and on the floors."""
    if not board.having("mse"):
        return []
    best, *others = board.rivals("mse") or [""]
    sentences = []
    # The only rule without memory has been quoted already, as the best of those.
    forgetful = [rule for rule in others if board.rules[rule].memory is False]
    is_quoted = others and board.rules[best].memory and forgetful == others[-1:]
    if others and not is_quoted and is_ahead(board, "mse", best, others[-1]):
        sentences.append(f"The highest error was that of {others[-1]}, {quote(board, 'mse', others[-1])}.")
    return sentences + [_floor(board, rule) for rule in board.having("mse") if rule in board.floors]


def error_finding(board: Scoreboard) -> str:
    """Which rule had the least error; "" if the truth is not known."""
    return " ".join(_leader(board, "mse"))
