"""Building a scenario from plain data, and writing its defaults out."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from fusion_sim.attacks.adversaries import Reactive
from fusion_sim.errors import InputError
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.keys import edit_data, refuse_oversized, to_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.spec import explain


def from_data(data: Mapping[str, Any], origin: str = "") -> Scenario:
    """A validated scenario. `origin`, such as a file name, starts each line of an error."""
    refuse_oversized(data, origin or "the scenario")
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        prefix = f"{origin}: " if origin else ""
        raise InputError("\n".join(prefix + line for line in explain(error).splitlines())) from None


def change(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy of `scenario` with other values at dotted keys, such as `fusion.window`."""
    return from_data(edit_data(to_data(scenario), changes)) if changes else scenario


def filled(scenario: Scenario, designed: Sequence[Rule] = ()) -> dict[str, Any]:
    """The scenario's data, with the defaults that depend on other keys and what the `designed` rules chose."""
    data = to_data(scenario)
    fusion = data["fusion"]
    fusion.setdefault("rules", list(scenario.rules))

    # A rule's choice goes into its own table or, if it has none, into the one that it falls back on.
    chosen = {rule.name: rule.chosen_keys() for rule in designed}
    for entry in fusion["rules"]:
        if isinstance(entry, dict):
            entry.update(chosen.get(entry["name"], {}))
        elif isinstance(entry, str):
            fusion.update(chosen.get(entry, {}))

    attacks = scenario.network.attacks
    fusion.setdefault("hop", scenario.fusion.step)
    fusion.setdefault("false_alarm_interval", scenario.fusion.alarm_interval)
    fusion.setdefault("trim", attacks.most)
    if not scenario.fusion.subsets:
        fusion.setdefault("max_attacked", max(attacks.most, 1))
        fusion.setdefault("attack_probability", attacks.probability)
    if scenario.source_step:
        data["source"]["dynamics"]["every"] = scenario.source_step
    if type(scenario.adversary) is Reactive:
        data["adversary"]["rest"] = scenario.adversary.pause(scenario.fusion.window)
    return to_data(from_data(data))  # in the usual order of keys
