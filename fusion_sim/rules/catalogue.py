"""The built-in rules by name, and the checks that come before any design work."""

from collections.abc import Sequence
from copy import deepcopy

from fusion_sim import limits
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.rules.base import Rule
from fusion_sim.rules.bayes import Bayes
from fusion_sim.rules.context import Context
from fusion_sim.rules.optimal import Optimal, check_optimal
from fusion_sim.rules.robust import Median, Trimmed
from fusion_sim.rules.screening import Discard, Scalable, Screening
from fusion_sim.rules.sequential import Sequential
from fusion_sim.rules.trusting import Naive, Oracle

_BUILT_IN: list[type[Rule]] = [Scalable, Optimal, Bayes, Sequential, Naive, Oracle, Discard, Median, Trimmed]
_BY_NAME = {rule.name: rule for rule in _BUILT_IN}


def make_rules(wanted: Sequence[str | Rule], context: Context) -> list[Rule]:
    """Fresh rules, not yet designed. A combination that is not supported is refused here, at once."""
    rules = [_BY_NAME[rule]() if isinstance(rule, str) else deepcopy(rule) for rule in wanted]
    for rule in rules:
        if isinstance(rule, Bayes | Sequential | Median):
            context.scalar_estimator(f"the {rule.name} rule")
        elif isinstance(rule, Optimal):
            check_optimal(context)
        elif isinstance(rule, Screening) and context.settings.isolation == "optimal":
            context.network.attacks.check_count(limits.LISTED_HYPOTHESES, "optimal isolation")
        elif isinstance(rule, Screening) and not isinstance(context.estimator, ScalarEstimator):
            purpose = f"with the {context.network.prior.kind} prior, detection"
            context.network.attacks.check_count(limits.LISTED_HYPOTHESES, purpose)
    return rules
