"""The built-in rules, and the entries of `fusion.rules` that ask for them."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Annotated, Any

from pydantic import PlainValidator

from fusion_sim.errors import suggest
from fusion_sim.rules.base import Rule
from fusion_sim.rules.bayes import Bayes
from fusion_sim.rules.builtin import BuiltInRule
from fusion_sim.rules.chi2 import Chi2
from fusion_sim.rules.discard import Discard
from fusion_sim.rules.guarded import Guarded
from fusion_sim.rules.huber import Huber
from fusion_sim.rules.informed import Informed
from fusion_sim.rules.innovation import Innovation
from fusion_sim.rules.kalman import Kalman
from fusion_sim.rules.lav import Lav
from fusion_sim.rules.median import Median
from fusion_sim.rules.naive import Naive
from fusion_sim.rules.optimal import Optimal
from fusion_sim.rules.oracle import Oracle
from fusion_sim.rules.scalable import Scalable
from fusion_sim.rules.sequential import Sequential
from fusion_sim.rules.trimmed import Trimmed
from fusion_sim.rules.wary import Wary
from fusion_sim.spec import check_label, kind_of, refuse_placeholder

# Add a new rule at the end: its place decides its colour in reports.
_BUILT_IN: list[type[BuiltInRule]] = [
    Scalable,
    Optimal,
    Bayes,
    Sequential,
    Naive,
    Oracle,
    Discard,
    Median,
    Trimmed,
    Kalman,
    Informed,
    Chi2,
    Guarded,
    Huber,
    Lav,
    Wary,
    Innovation,
]
RULES = {kind_of(rule): rule for rule in _BUILT_IN}

DEFAULT_RULES = ("scalable", "bayes", "naive", "oracle", "median")
PLANT_RULES = ("innovation", "kalman", "informed")
"""The default where X has inputs, or a sensor reads a distance."""
PAPER_RULES = ("scalable", "optimal")
"""The paper's pipeline and its benchmark, which a result compares wherever both run."""
FRONTIER_BASELINES = ("scalable", "discard")
"""What a frontier is compared with if none of the scenario's own rules can be."""

RULES_FROM_FORMAT_1 = (
    "scalable",
    "optimal",
    "bayes",
    "sequential",
    "naive",
    "oracle",
    "discard",
    "median",
    "trimmed",
)
"""No other rule may take these names. Later kinds are not reserved, since users may have rules so named."""


def default_rules(scalar: bool) -> tuple[str, ...]:
    """The rules of a scenario that names none. Fewer run where X is not a `scalar` that shifts the readings."""
    return DEFAULT_RULES if scalar else ("scalable", "naive", "oracle")


def calibrated_rules(with_optimal: bool) -> list[str]:
    """The rules of a scenario that is fitted to a log, which has no ground truth. The first gives the answer."""
    blind = [kind for kind in RULES_FROM_FORMAT_1 if not RULES[kind].needs_truth]
    return [kind_of(Guarded), *(kind for kind in blind if with_optimal or RULES[kind] is not Optimal)]


def _checked_entry(entry: Any) -> str | Rule:
    """An entry is a built-in rule's kind, a table of its settings, or a `Rule`."""
    refuse_placeholder(entry)
    if isinstance(entry, Mapping):
        if "kind" not in entry:
            raise ValueError(f"a rule's table needs a `kind`, one of {', '.join(RULES)}")
        entry = RULES[_checked_kind(entry["kind"])].model_validate(entry)
    if not isinstance(entry, Rule):
        return _checked_kind(entry)
    borrowed = entry.name in RULES_FROM_FORMAT_1 and not isinstance(entry, RULES[entry.name])
    if not entry.name or borrowed:
        raise ValueError(f"{type(entry).__name__} needs a `name` of its own")
    check_label(entry.name)
    return entry


def _checked_kind(kind: Any) -> str:
    if not isinstance(kind, str) or kind not in RULES:
        raise ValueError(f"unknown rule {kind!r}; {suggest(str(kind), RULES)}")
    return kind


RuleEntry = Annotated[str | Rule, PlainValidator(_checked_entry)]


def rule_of(entry: str | Rule) -> Rule:
    """The rule that an entry stands for. Ask it questions, but run only a `fresh_rule`."""
    return RULES[entry].model_validate({}) if isinstance(entry, str) else entry


def is_built_in(rule: Rule) -> bool:
    """A user's subclass is not: it may keep a state that we know nothing of."""
    return type(rule) in _BUILT_IN


def fresh_rule(entry: str | Rule) -> Rule:
    """A copy of the entry's rule, which can be designed and run without changing the scenario."""
    return deepcopy(rule_of(entry))
