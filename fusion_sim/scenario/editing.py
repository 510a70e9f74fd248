"""Building a scenario from plain data, and changing it by dotted keys."""

import tomllib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from fusion_sim.attacks.adversaries import Reactive
from fusion_sim.errors import InputError, suggest
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.spec import Spec

_EXCLUSIVE = {"std": "var", "var": "std"}


def explain(error: ValidationError) -> str:
    """A few lines, each naming a key and its fault."""
    lines: dict[str, str] = {}
    problems = error.errors()
    for problem in problems:
        # Parts such as "tuple[float, ...]" name a branch of a union, not a key.
        path = [
            p
            for p in problem["loc"]
            if isinstance(p, int) or (p.isidentifier() and p not in ("float", "int"))
        ]
        if problem["type"] == "too_short" and len(problems) > 1:
            continue
        key = ".".join(map(str, path))
        message = (
            problem["msg"]
            .removeprefix("Value error, ")
            .replace("Input should", "should")
            .replace("tuple", "list")
        )
        if problem["type"] == "missing":
            message = "is required"
        elif problem["type"] == "model_type":
            message = "should be a table"
        elif problem["type"] != "value_error" and isinstance(problem["input"], str | int | float):
            message += f", not {problem['input']!r}"
        lines.setdefault(key, f"{key}: {message}" if key else message)
    return "\n".join(list(lines.values())[:5])


def from_data(data: Mapping[str, Any], origin: str = "") -> Scenario:
    """A validated scenario. `origin`, such as a file name, starts each line of an error."""
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        prefix = f"{origin}: " if origin else ""
        raise InputError("\n".join(prefix + line for line in explain(error).splitlines())) from None


def to_data(value: Any) -> Any:
    """Tables and lists that `from_data` turns back into the same scenario. A user's objects stay objects."""
    if isinstance(value, Spec) and type(value).__module__.startswith("fusion_sim."):
        fields = sorted(type(value).model_fields, key=lambda name: name != "kind")
        return {name: to_data(getattr(value, name)) for name in fields if getattr(value, name) is not None}
    if isinstance(value, Mapping):
        return {key: to_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_data(item) for item in value]
    return value.item() if type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0 else value


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, and otherwise text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


def _entries(items: list[Any], part: str, key: str) -> list[int] | None:
    """The positions in a list that one part of a key selects; None if the part is a key of every entry."""
    named = {
        str(item["name"]): n for n, item in enumerate(items) if isinstance(item, dict) and "name" in item
    }
    if part in named:
        return [named[part]]
    if part == "*":
        return list(range(len(items)))
    if part.isdecimal():
        if int(part) >= len(items):
            raise InputError(f"{key}: there is no entry {part}; the {len(items)} entries count from 0")
        return [int(part)]
    if named and part not in Sensor.model_fields:
        raise InputError(
            f"{key}: {part!r} is neither a sensor entry nor a sensor's key; "
            f"{suggest(part, [*named, *Sensor.model_fields])}"
        )
    return None


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    part, rest = path[0], path[1:]
    if isinstance(node, list):
        entries = _entries(node, part, key)
        for entry in range(len(node)) if entries is None else entries:
            if entries is None or rest:
                _assign(node[entry], path if entries is None else rest, value, key)
            else:
                node[entry] = to_data(value)
    elif not isinstance(node, dict):
        raise InputError(f"{key}: what comes before {part!r} is a single value, not a table")
    elif rest:
        _assign(node.setdefault(part, {}), rest, value, key)
    else:
        if part == "kind" and node.get("kind") != value:
            node.clear()
        node.pop(_EXCLUSIVE.get(part), None)
        if value is None:
            node.pop(part, None)
        else:
            node[part] = [value] if part == "rules" and isinstance(value, str) else to_data(value)


def edit_data(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`data` with dotted keys set. A new `kind` empties its table first, whatever the order of the keys."""
    for key in sorted(changes, key=lambda key: (key.count("."), not key.endswith(".kind"))):
        _assign(data, key.split("."), changes[key], key)
    return data


def change(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy of `scenario` with other values at dotted keys, such as `fusion.window`."""
    return from_data(edit_data(to_data(scenario), changes)) if changes else scenario


def filled(scenario: Scenario, beta: float | None = None) -> dict[str, Any]:
    """The scenario's data with the defaults that depend on other keys written out, and the chosen `beta`."""
    fusion, attacks, data = scenario.fusion, scenario.network.attacks, to_data(scenario)
    defaults: dict[str, Any] = {"hop": fusion.step, "false_alarm_interval": fusion.alarm_interval}
    defaults.update(rules=list(scenario.rules), trim=attacks.most, beta=beta)
    if not fusion.subsets:
        defaults.update(max_attacked=max(attacks.most, 1), attack_probability=attacks.probability)
    for key, value in defaults.items():
        data["fusion"].setdefault(key, value)
    if scenario.source_step:
        data["source"]["dynamics"]["every"] = scenario.source_step
    if type(scenario.adversary) is Reactive:
        data["adversary"]["rest"] = scenario.adversary.pause(fusion.window)
    return to_data(from_data(data))  # in the usual order of keys
