"""A scenario's rules, each designed once on the model that it is given."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fusion_sim.errors import InputError
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import fresh_rule, rule_of
from fusion_sim.rules.context import Context
from fusion_sim.scenario.editing import filled
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.workflows.progress import Progress, silent


def blind_rules(scenario: Scenario) -> list[str | Rule]:
    """The scenario's rules that need no ground truth."""
    rules = [entry for entry in scenario.rules if not rule_of(entry).needs_truth]
    if not rules:
        name = rule_of(scenario.rules[0]).name
        raise InputError(f"the {name} rule needs ground truth, which only a simulation has; add other rules")
    return rules


def _suited(rule: Rule, context: Context, own_std: bool) -> Context:
    """The context in which the rule can run, or a refusal."""
    if context.network.ranges and not rule.takes_ranges:
        raise InputError(
            f"the rule {rule.name} does not support range sensors; "
            "kalman, informed, innovation, guarded, and bayes with memory do"
        )
    if context.network.x_shape:
        return context
    if own_std and not rule.weighs_readings:
        lifted = context.lifted()
        with suppress(InputError):
            if lifted:
                rule.refuse_unsupported(lifted)
                return lifted
        raise InputError(
            f"the rule {rule.name} cannot take a reading's own standard deviation here. innovation can; with normal "
            "laws, so can the rules that take a vector"
        )
    if rule.integrates_prior and not context.world.stationary:
        lifted = context.lifted()
        if lifted is None:
            raise InputError(
                f"with linear dynamics, the rule {rule.name} supports only normal laws and the squared cost"
            )
        return lifted
    return context


class Brief:
    """Fresh rules, each with its `context`, before any design work. What is not supported is refused here.

    `world` is that of an earlier scenario with the same `world_of`, whose simulations are then used again. With
    `own_std`, readings will bring their own standard deviations.
    """

    def __init__(
        self,
        scenario: Scenario,
        entries: Sequence[str | Rule],
        world: Context | None = None,
        own_std: bool = False,
    ) -> None:
        self.world = world.with_settings(scenario.fusion) if world else design_context(scenario)
        """The context of the true model."""
        self.rules = [fresh_rule(entry) for entry in entries]
        self.design_windows = 0
        """How many windows the designs will simulate, at the most."""
        contexts = {id(scenario): self.world}
        for rule in self.rules:
            assumed = scenario.assumed_by(rule)
            if id(assumed) not in contexts:
                contexts[id(assumed)] = design_context(assumed)
            context = contexts[id(assumed)].with_settings(scenario.settings_of(rule))
            context = _suited(rule, context, own_std)
            rule.context = context
            rule.refuse_unsupported(context)
            self.design_windows += rule.design_size(context)


def _anchors(scenario: Scenario) -> dict[str, dict[str, float]]:
    """Where each range sensor's is, by component."""
    source = scenario.source
    return {
        name: {
            source.components[source.place_of(part)]: at
            for part, at in zip(entry.range.of, entry.range.to, strict=True)
        }
        for entry in scenario.sensors
        if entry.range
        for name in entry.names
    }


def _first_position(scenario: Scenario) -> list[str] | None:
    return next((list(anchor)[:2] for anchor in _anchors(scenario).values() if len(anchor) > 1), None)


def _components(scenario: Scenario) -> dict[str, Any]:
    """What the components of a vector X are called, and which of them the report is to draw."""
    source = scenario.source
    if not source.components:
        return {}

    def named(chosen: Sequence[str | int] | None) -> list[str] | None:
        return None if chosen is None else [source.components[source.place_of(one)] for one in chosen]

    return {
        "components": list(source.components),
        "shown_components": named(scenario.output.components),
        "track": named(scenario.output.track) or _first_position(scenario),
        **({"anchors": _anchors(scenario)} if scenario.network.ranges else {}),
    }


class Design:
    """The designed rules, and what there is to say about them."""

    def __init__(
        self,
        scenario: Scenario,
        entries: Sequence[str | Rule],
        progress: Progress = silent,
        world: Context | None = None,
        own_std: bool = False,
    ) -> None:
        brief = Brief(scenario, entries, world, own_std)
        self.scenario = scenario
        self.world: Context = brief.world
        self.rules = brief.rules
        for number, rule in enumerate(self.rules):
            progress("Designing the rules", number / len(self.rules))
            rule.design(rule.context)
        progress("Designing the rules", 1.0)
        found = {rule.name: rule.details() for rule in self.rules}
        self.details = {name: details for name, details in found.items() if details}

    def scenario_text(self) -> str:
        """The scenario as a file, with every default filled in."""
        return to_toml(filled(self.scenario, self.rules))

    def unused_subsets(self) -> list[str]:
        """A note on the rules that make no use of `fusion.subsets`, if there are any."""
        names = [rule.name for rule in self.rules if rule.ignores_subsets and rule.context.settings.subsets]
        if not names:
            return []
        return [
            f"The groups in fusion.subsets are not used by {', '.join(names)}, which guard against any sensors. "
            "Those that need K take it from the largest group."
        ]

    def _averaged_wander(self) -> list[str]:
        names = [
            rule.name
            for rule in self.rules
            if rule.context.network.lasting and rule.described()["memory"] and not rule.knows_wander
        ]
        if not names:
            return []
        return [
            f"The sensors' errors persist, but the memory of {', '.join(names)} takes them as new in each window. So "
            "the variance that is reported can be too small."
        ]

    def notes(self) -> list[str]:
        """What a reader of the results should know about the design."""
        scenario = self.scenario
        notes = [note for rule in self.rules for note in rule.design_notes()]
        notes += [*self.unused_subsets(), *self._averaged_wander(), *scenario.sparse_windows()]
        if not scenario.still and (self.world.world.stationary or self.world.world.strides.logarithm is None):
            notes.append(
                "X moves within a window, but the rules take it to be constant there. Thresholds allow for this; "
                "reported variances and attack probabilities do not."
            )
        mute = [
            rule.name
            for rule in self.rules
            if rule.needs_compromised_law and not rule.context.network.attacks.count
        ]
        if mute:
            notes.append(f"No sensor has a compromised law, so {', '.join(mute)} can raise no alarm.")
        misled = [
            rule.name for rule in self.rules if scenario.fusion.assumes or rule.fusion_keys().get("assumes")
        ]
        if misled:
            notes.append(
                f"The model given to {', '.join(misled)} is not the world's. Thresholds are designed on the model "
                "given, so the false alarms asked for may not hold."
            )
        return list(dict.fromkeys(notes))

    def describe(self) -> dict[str, Any]:
        """The part of a summary that the scenario and the design settle."""
        scenario = self.scenario
        fusion = scenario.fusion
        inputs = scenario.source.dynamics.input_count
        return {
            "name": scenario.name,
            "description": scenario.description,
            "seed": scenario.seed,
            "unit": scenario.source.unit,
            "dimensions": (scenario.network.x_shape or (1,))[0],
            **_components(scenario),
            **({"inputs": inputs, "driver": scenario.driver} if inputs else {}),
            "window": fusion.window,
            "hop": fusion.step,
            "grace": fusion.grace,
            "alpha": fusion.alpha,
            "cost": fusion.cost if isinstance(fusion.cost, str) else "custom",
            "design": self.details,
            "about_rules": {rule.name: rule.described() for rule in self.rules},
        }
