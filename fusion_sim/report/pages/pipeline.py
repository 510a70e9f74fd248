"""The sentences that set the paper's two rules side by side: how they differ, and at which stage."""

from collections import Counter

from fusion_sim.analysis.comparisons import Difference
from fusion_sim.analysis.stages import Stage
from fusion_sim.report.wording import counted, interval, metric_estimate, number, percent, signed
from fusion_sim.results.about import PaperPair, paper_pair
from fusion_sim.results.scoreboard import Entry, Scoreboard
from fusion_sim.rules.optimal import DESIGNED_ATTACKS
from fusion_sim.text import listing

_AIM = (
    "minimises q, not the error. q is the factor by which an attack raises the error, but only in the windows where "
    "a rule names the right sensors"
)
_CAUSES = {
    Stage.FALSE_ALARM: "Detection is the main cause: {} lies in calm windows where {} raised a false alarm",
    Stage.CALM: "No attack is the cause: {} lies in calm windows where {} raised no alarm",
    Stage.MISSED: "Detection is the main cause: {} lies in attacked windows where {} raised no alarm",
    Stage.WRONG_SENSORS: "Isolation is the main cause: {} lies in windows where {} named the wrong sensors",
    Stage.GATED: "The gate is the main cause: {} lies in windows where {} named the right sensors, but left some out",
    Stage.RIGHT: "Fusion is the main cause: {} lies in windows where {} named the right sensors, and fused them all",
}


def _difference(
    board: Scoreboard, metric: str, pair: PaperPair, cell: int | None = None
) -> Difference | None:
    """That of `scalable` less that of `optimal`. None unless both have a value."""
    entries = [Entry(rule, cell) for rule in pair]
    if any(board.shown(metric, *entry).value is None for entry in entries):
        return None
    return board.compare(metric, *entries)


def _versus(board: Scoreboard, metric: str, called: str, pair: PaperPair) -> str:
    """As in "the error is higher, 0.08 against 0.05 (paired difference +0.03, +0.01 to +0.05)"."""
    found = _difference(board, metric, pair)
    if found is None:
        return f"{called} cannot be compared here"
    own, other = (metric_estimate(board.metrics[metric], board.estimate(metric, rule)) for rule in pair)
    if found.low is None and found.high is None:
        return f"{called} is {own} against {other}, with too few cases to bound the difference"
    verdict = {"above": "higher", "below": "lower"}.get(found.verdict, "not clearly apart")
    how = "paired" if board.is_paired(metric, *map(Entry, pair)) else "unpaired"
    ends = interval(found.low, found.high, signed)
    return (
        f"{called} is {verdict}, {own} against {other} ({how} difference {signed(found.difference)}; {ends})"
    )


def _unfairness(board: Scoreboard, pair: PaperPair) -> list[str]:
    """What else sets the two apart, besides their methods."""
    sentences = []
    remembering = [rule for rule in pair if board.rules[rule].memory]
    if len(remembering) == 1:
        sentences.append(f"Only {remembering[0]} has memory, which lowers the error by smoothing alone.")
    levels = [board.summary.get("design", {}).get(rule, {}).get("alpha") for rule in pair]
    if None not in levels and levels[0] != levels[1]:
        sentences.append(f"Their false alarms are not equal: α is {levels[0]:.3g} against {levels[1]:.3g}.")
    return sentences


def _design(board: Scoreboard, pair: PaperPair) -> str:
    summary = board.summary
    design = summary["design"][pair.optimal]
    text = (
        f"{pair.optimal} {_AIM}. It is designed for q = {number(design['q'])}, missing or misnaming at most "
        f"β = {percent(design['beta'])} of {DESIGNED_ATTACKS}."
    )
    misnamed = board.estimate("misidentification_rate", pair.optimal).value
    if misnamed is not None:
        text += f" Here it was {percent(misnamed)}."
    others = list(summary.get("effects", ()))
    if summary["attacks"] and summary["attacks"]["straddling_windows"]:
        others.append("switches within windows")
    return f"{text} The design does not cover this run's {listing(others)}." if others else text


def _cause(board: Scoreboard, pair: PaperPair) -> list[str]:
    """Where the difference in error arose, if there is a clear one."""
    gaps = board.summary.get("pipeline_gap")
    found = _difference(board, "mse", pair)
    if not (gaps and found and found.verdict == "above"):
        return []
    stage = max(Stage, key=lambda stage: gaps[stage.label])
    share = gaps[stage.label] / found.difference
    part = f"{share:.0%} of the difference in error" if share < 1 else "all of the difference in error"
    sentence = _CAUSES[stage].format(part, pair.scalable)
    if stage is Stage.WRONG_SENSORS and board.summary["design"][pair.scalable]["isolation"] == "ratio":
        return [f"{sentence}. It judges each sensor by itself, where {pair.optimal} weighs whole subsets."]
    return [f"{sentence}."]


def pipeline_findings(board: Scoreboard) -> list[str]:
    """For a run or a replay. There are none unless both rules ran, and the truth is known."""
    pair = paper_pair(board.rules)
    if pair is None or not board.having("mse"):
        return []
    comparison = (
        f"The paper's cheap pipeline, {pair.scalable}, against its benchmark, {pair.optimal}: "
        f"{_versus(board, 'mse', 'the error', pair)}, and {_versus(board, 'q', 'the degradation q', pair)}."
    )
    return [
        " ".join([comparison, *_unfairness(board, pair)]),
        *_cause(board, pair),
        _design(board, pair),
    ]


def _tally(board: Scoreboard, metric: str, pair: PaperPair) -> str:
    differences = (_difference(board, metric, pair, cell) for cell in range(board.summary["cells"]))
    verdicts = Counter(found.verdict for found in differences if found)
    if not verdicts:
        return "cannot be compared"
    cells = counted(verdicts.total(), "cell")
    return f"is clearly higher in {verdicts['above']:,} of {cells} and clearly lower in {verdicts['below']:,}"


def sweep_finding(board: Scoreboard) -> list[str]:
    """The same over a sweep's cells. Each cell's design is in its notes."""
    pair = paper_pair(board.rules)
    if pair is None or not board.values("mse"):
        return []
    comparison = (
        f"Against {pair.optimal}, the error of {pair.scalable} {_tally(board, 'mse', pair)}, and its degradation q "
        f"{_tally(board, 'q', pair)}; {pair.optimal} {_AIM}."
    )
    return [comparison, *_unfairness(board, pair)]
