"""A scenario's rules, designed once."""

from collections.abc import Sequence
from typing import Any

from fusion_sim.errors import InputError
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import make_rules
from fusion_sim.scenario.editing import filled
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.workflows.result import Progress, silent


def blind_rules(scenario: Scenario) -> list[str | Rule]:
    """The scenario's rules that need no ground truth."""
    if rules := [rule for rule in scenario.rules if rule != "oracle"]:
        return rules
    raise InputError("the oracle rule needs ground truth, which only a simulation has; add other rules")


class Design:
    """The designed rules, and what there is to say about them."""

    def __init__(self, scenario: Scenario, wanted: Sequence[str | Rule], progress: Progress = silent) -> None:
        self.scenario, self.context = scenario, design_context(scenario)
        self.rules = make_rules(wanted, self.context)
        self.names = [rule.name for rule in self.rules]
        for number, rule in enumerate(self.rules):
            progress("Designing the rules", number / len(self.rules))
            rule.context = self.context
            rule.design(self.context)
        progress("Designing the rules", 1.0)
        self.details = {rule.name: details for rule in self.rules if (details := rule.details())}

    def scenario_text(self) -> str:
        """The scenario as a file, with every default filled in."""
        return to_toml(filled(self.scenario, self.details.get("optimal", {}).get("beta")))

    def notes(self) -> list[str]:
        """What a reader of the results should know about the design."""
        notes, fusion = [], self.scenario.fusion
        if "optimal" in self.details:
            found = self.details["optimal"]
            notes.append(
                f"The optimal rule is designed for β = {found['beta']:g}; β*(α) is {found['beta_min']:.4f}."
            )
        if not self.scenario.still:
            notes.append(
                "X moves within a window, but the rules take it to be constant there. Thresholds allow for this; "
                "reported variances and attack probabilities do not."
            )
        if not self.scenario.network.attacks.count:
            notes.append("No sensor has a compromised law, so no rule can raise an alarm.")
        errors = [found.get("alpha_error", 0.0) for found in self.details.values()]
        if max(errors, default=0.0) > 0.05 * fusion.alpha:
            notes.append(
                f"The alarm threshold holds α = {fusion.alpha:g} to ±{max(errors):.2g} (one standard error). "
                "Raise fusion.design_windows for more."
            )
        if self.details.get("sequential", {}).get("extrapolated"):
            notes.append(
                "The threshold of sequential is extrapolated or bounded, so its false alarms may be rarer than asked. "
                "Raise fusion.design_windows to measure it."
            )
        return notes

    def describe(self) -> dict[str, Any]:
        """The part of a summary that the scenario and the design settle."""
        scenario, fusion = self.scenario, self.scenario.fusion
        return {
            "name": scenario.name,
            "description": scenario.description,
            "seed": scenario.seed,
            "unit": scenario.source.unit,
            "dimensions": scenario.network.gain.shape[1] if scenario.network.gain.ndim > 1 else 1,
            "window": fusion.window,
            "hop": fusion.step,
            "grace": fusion.grace,
            "alpha": fusion.alpha,
            "cost": fusion.cost if isinstance(fusion.cost, str) else "custom",
            "design": self.details,
            "sensors": scenario.network.names,
        }
