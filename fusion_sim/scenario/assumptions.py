"""The model that a rule is given, where `assumes` or its own settings make that differ from the world."""

from collections.abc import Mapping
from typing import Any

from fusion_sim.errors import InputError
from fusion_sim.scenario.keys import edit_data, to_data
from fusion_sim.scenario.matrix_file import names_a_file

MODEL_KEYS = ("max_attacked", "attack_probability", "subsets", "cost")
"""The keys of `[fusion]` that are part of a model. The others are only a rule's settings."""


def assumed_data(world: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The data of the scenario that a rule takes for the world's. `world` is changed in place."""
    for key, value in changes.items():
        if names_a_file(key, value):
            raise InputError(f"{key}: a rule that is built in Python takes the rows themselves, not a file")
        table, _, rest = key.partition(".")
        if table not in ("source", "sensors") and not (
            table == "fusion" and rest.split(".")[0] in MODEL_KEYS
        ):
            raise InputError(
                f"{key}: a rule can assume only keys of `source` and `sensors`, and "
                + ", ".join(f"fusion.{name}" for name in MODEL_KEYS)
            )

    # What is left is the model alone.
    fusion = world["fusion"]
    world.pop("adversary", None)
    world.pop("control", None)
    world.pop("engine", None)
    world.pop("output", None)
    fusion.pop("rules", None)
    fusion.pop("assumes", None)

    # An attack prior that is assumed replaces the world's, in whichever way that was given.
    if "fusion.subsets" in changes:
        fusion.pop("max_attacked", None)
        fusion.pop("attack_probability", None)
    elif "fusion.max_attacked" in changes or "fusion.attack_probability" in changes:
        fusion.pop("subsets", None)

    named = {key.split(".")[1] for key in changes if key.startswith("sensors.")}
    whole_entries = {key: value for key, value in changes.items() if _member_of(world, key) is None}
    edit_data(world, whole_entries)
    world["sensors"] = [part for entry in world["sensors"] for part in _split_if_named(entry, named)]
    return edit_data(world, {key: value for key, value in changes.items() if key not in whole_entries})


def _members(entry: Any) -> list[str]:
    """The names of the sensors that an entry with a `count` or `gains` stands for."""
    if not isinstance(entry, dict):
        return []
    count = len(entry["gains"]) if isinstance(entry.get("gains"), list) else entry.get("count")
    return [f"{entry.get('name')}{number + 1}" for number in range(count)] if isinstance(count, int) else []


def _member_of(world: dict[str, Any], key: str) -> Any:
    """The entry, if `key` names just one of its sensors."""
    table, *rest = key.split(".")
    if table != "sensors" or not rest:
        return None
    return next((entry for entry in world["sensors"] if rest[0] in _members(entry)), None)


def _split_if_named(entry: Any, named: set[str]) -> list[Any]:
    """An entry for each of its sensors, if one of them is to differ from the rest."""
    members = _members(entry)
    if named.isdisjoint(members):
        return [entry]
    if entry.get("channel", {}).get("link", {}).get("shared"):
        raise InputError(
            f"the sensors of {entry['name']!r} share a link, so an assumption must be about all of them"
        )
    common = {key: value for key, value in entry.items() if key not in ("count", "gains")}
    parts = [to_data({**common, "name": name}) for name in members]
    for part, row in zip(parts, entry.get("gains", ()), strict=False):
        part["gain"] = row[0] if isinstance(row, list) and len(row) == 1 else row
    return parts
