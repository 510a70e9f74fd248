"""What a result says of its rules and metrics. What a folder of the first release lacks is filled in here."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.arrays import Floats
from fusion_sim.rules.catalogue import PAPER_RULES, RULES_FROM_FORMAT_1, rule_of

_EARLIER_RESULT = (
    "An earlier version wrote this result. It stored no paired differences, so the comparisons here are unpaired, "
    "and may miss a real difference. Its false-alarm rate, time undetected, shares of episodes detected and q were "
    "computed by earlier definitions: run it again before you quote them."
)
_EARLIER_METRICS = 27
"""The first release had so many, and they head the catalogue."""


class AboutRule(NamedTuple):
    """An entry of `about_rules`. None is "not known", as for a user's own rule."""

    kind: str | None = None
    needs_truth: bool = False
    memory: bool | None = None
    variance: str | None = None
    """When its variance can be believed, as the end of a sentence."""


class AboutMetric(NamedTuple):
    """An entry of `about_metrics`, with its name."""

    name: str
    title: str
    kind: str = Metric.kind
    meaning: str = ""
    group: str = Metric.group

    @property
    def is_own(self) -> bool:
        """Whether it is a user's."""
        return self.name not in METRICS


def _metric(name: str, described: Mapping[str, Any]) -> AboutMetric:
    return AboutMetric(name, **{key: str(described[key]) for key in AboutMetric._fields[1:]})


def about_metric(metric: str | Metric | AboutMetric) -> AboutMetric:
    """A metric outside any result. Of a user's own that is only named, nothing more is known."""
    if isinstance(metric, AboutMetric):
        return metric
    if isinstance(metric, Metric):
        return _metric(metric.name, metric.described())
    return about_metric(METRICS[metric]) if metric in METRICS else AboutMetric(name=metric, title=metric)


def is_earlier(summary: Mapping[str, Any]) -> bool:
    """Whether the first release wrote this run, replay or sweep."""
    return summary["kind"] in ("run", "replay", "sweep") and "about_metrics" not in summary


def about_metrics(summary: Mapping[str, Any]) -> dict[str, AboutMetric]:
    """Every built-in metric, though the result may have no value for it, and then a user's own."""
    built_in = {name: about_metric(name) for name in METRICS}
    stored = {name: _metric(name, described) for name, described in summary.get("about_metrics", {}).items()}
    return built_in | stored


def unrecorded_metrics(summary: Mapping[str, Any]) -> list[str]:
    """The built-in metrics that came after the result was written."""
    recorded = list(METRICS)[:_EARLIER_METRICS] if is_earlier(summary) else summary["about_metrics"]
    return [name for name in METRICS if name not in recorded]


def earlier_time_undetected(episodes: Mapping[str, Floats]) -> Floats:
    """The column that the first release's `episodes.csv` lacks, as its summary counted it."""
    length = episodes["end"] - episodes["start"]
    return np.where(episodes["detected"] == 0, length, episodes["detection_delay"])


def about_rule(described: Mapping[str, Any]) -> AboutRule:
    return AboutRule(**{key: described[key] for key in AboutRule._fields if key in described})


def about_rules(summary: Mapping[str, Any]) -> dict[str, AboutRule]:
    """The rules of a result, in its order."""
    stored = summary.get("about_rules", {})
    about = {}
    for name in summary.get("rule_names") or summary.get("rules", ()):
        described = stored.get(name, {})
        if not described and name in RULES_FROM_FORMAT_1:
            described = rule_of(name).described()
        about[name] = about_rule(described)
    return about


class PaperPair(NamedTuple):
    """The names of the paper's pipeline and of its benchmark."""

    scalable: str
    optimal: str


def paper_pair(rules: Mapping[str, AboutRule]) -> PaperPair | None:
    """If both ran. Of several settings, it takes two that are alike in memory, and without it if it can."""
    candidates = ([name for name, about in rules.items() if about.kind == kind] for kind in PAPER_RULES)
    pairs = [PaperPair(*names) for names in itertools.product(*candidates)]

    def unfairness(pair: PaperPair) -> tuple[bool, bool]:
        own, other = (bool(rules[name].memory) for name in pair)
        return own != other, own

    return min(pairs, key=unfairness, default=None)


def notes(summary: Mapping[str, Any]) -> list[str]:
    """What a reader of the result should know."""
    return [_EARLIER_RESULT, *summary["notes"]] if is_earlier(summary) else summary["notes"]
