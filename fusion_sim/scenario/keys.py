"""A scenario as plain data, and changes to it at dotted keys."""

import tomllib
from collections.abc import Mapping
from typing import Any

from fusion_sim import limits
from fusion_sim.attacks.effects.catalogue import Chain
from fusion_sim.errors import InputError, suggest
from fusion_sim.rules.catalogue import RULES, default_rules
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.spec import Spec

_LARGEST_INTEGER = 10**300
_DEFAULT_TABLES = {("source", "dynamics"): {"kind": "redraw"}}
"""What a file means by leaving these tables out."""
_EXCLUSIVE = {"std": ["var"], "var": ["std"], "gains": ["gain", "count"]}
_EXCLUSIVE_IN_RULE = {"alpha": "false_alarm_interval", "false_alarm_interval": "alpha"}
"""Setting one of such a pair takes the other away."""


def _too_deep(where: str) -> InputError:
    return InputError(f"{where}: tables and lists are nested above the limit of {limits.NESTING} levels")


def _too_long(where: str) -> InputError:
    return InputError(f"{where}: a whole number is above the limit of 300 digits")


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """Raises `TOMLDecodeError` if `text` is not TOML, and `InputError` if it is too much for the parser."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise _too_deep(where) from None
    except ValueError:
        raise _too_long(where) from None


def _is_row(value: Any) -> bool:
    """Whether this is a list of floats. A matrix has too many to look at one by one."""
    return isinstance(value, list | tuple) and set(map(type, value)) == {float}


def refuse_oversized(data: Any, where: str, depth: int = 0) -> None:
    """Refuse data that would exhaust the stack, or hold a number too long to print."""
    if isinstance(data, int) and abs(data) >= _LARGEST_INTEGER:
        raise _too_long(where)
    if isinstance(data, Mapping | list | tuple) and not _is_row(data):
        if depth >= limits.NESTING:
            raise _too_deep(where)
        for item in data.values() if isinstance(data, Mapping) else data:
            refuse_oversized(item, where, depth + 1)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, and otherwise text."""
    try:
        value = parse_toml(f"value = {text}", f"{text[:20]}…")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()
    refuse_oversized(value, f"{text[:20]}…")
    return value


def to_data(value: Any) -> Any:
    """Tables and lists that give the same scenario again. A user's objects stay objects."""
    if isinstance(value, Chain):
        return to_data(value.effects)
    if isinstance(value, Spec) and type(value).__module__.startswith("fusion_sim."):
        keys = sorted(type(value).model_fields, key=lambda key: key != "kind")
        return {key: to_data(getattr(value, key)) for key in keys if getattr(value, key) is not None}
    if isinstance(value, Mapping):
        return {key: to_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return list(value) if _is_row(value) else [to_data(item) for item in value]
    is_numpy_number = type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0
    # The item of a duration in nanoseconds is a bare number.
    return value.item() if is_numpy_number and value.dtype.kind != "m" else value


def edit_data(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`data`, changed in place at dotted keys. A new `kind` empties its table first, whatever their order."""
    for key, value in changes.items():
        if not isinstance(key, str):
            raise InputError(f"a key to change must be text, such as 'fusion.window', not {key!r}")
        if key.count(".") >= limits.NESTING:
            raise _too_deep(f"{key[:40]}…")
        refuse_oversized(value, key)
    for key in sorted(changes, key=lambda key: (key.count("."), not key.endswith(".kind"))):
        path = key.split(".")
        edit = _Edit(key, changes[key])
        _fill_default_table(data, path)
        if path[:2] == ["fusion", "rules"] and path[2:] and isinstance(data.get("fusion"), dict):
            edit.in_rules(_rules_in(data), path[2:])
        else:
            edit.at(data, path)
    return data


def _fill_default_table(data: dict[str, Any], path: list[str]) -> None:
    default = _DEFAULT_TABLES.get((path[0], path[1])) if len(path) > 2 else None
    if default and isinstance(data.get(path[0]), dict):
        data[path[0]].setdefault(path[1], dict(default))


def _rules_in(data: dict[str, Any]) -> Any:
    """The list `fusion.rules`, written out if it was left to its default."""
    source = data.get("source")
    prior = source.get("prior") if isinstance(source, dict) else None
    scalar = not isinstance(prior, dict) or prior.get("kind") in ("normal", "uniform")
    return data["fusion"].setdefault("rules", list(default_rules(scalar)))


def _name_of(entry: Any) -> str | None:
    """The name by which a key can pick a list's entry."""
    if isinstance(entry, dict) and "name" in entry:
        return str(entry["name"])
    return None


def _kind_of_rule(entry: Any) -> str | None:
    """None for a user's own rule, whose settings no key can reach."""
    kind = entry.get("kind") if isinstance(entry, dict) else entry
    return kind if isinstance(kind, str) and kind in RULES else None


class _Edit:
    """One change: `value` at the dotted `key`."""

    def __init__(self, key: str, value: Any) -> None:
        self._key = key
        self._value = value

    def at(self, node: Any, path: list[str]) -> None:
        if isinstance(node, list):
            self._in_list(node, path)
        elif not isinstance(node, dict):
            raise InputError(f"{self._key}: what comes before {path[0]!r} is a single value, not a table")
        elif path[0] == "assumes" and path[1:]:
            self._set(node.setdefault("assumes", {}), ".".join(path[1:]))
        elif path[1:]:
            self.at(node.setdefault(path[0], {}), path[1:])
        else:
            self._set(node, path[0])

    def _set(self, table: Any, key: str) -> None:
        value = self._value
        if not isinstance(table, dict):
            raise InputError(f"{self._key}: what comes before {key!r} is not a table")
        if key == "kind" and table.get("kind") != value:
            table.clear()
        for other in _EXCLUSIVE.get(key, ()):
            table.pop(other, None)
        if value is None:
            table.pop(key, None)
        elif key == "rules" and isinstance(value, str | Mapping):
            table[key] = [to_data(value)]
        else:
            table[key] = to_data(value)

    def _picked(self, part: str, names: list[str | None]) -> list[int] | None:
        """The positions that one part of the key picks; None if it picks none, and so is a key of the entries."""
        if part in names:
            return [names.index(part)]
        if part == "*":
            return list(range(len(names)))
        if not part.isdecimal():
            return None
        if len(part) > 9 or int(part) >= len(names):
            raise InputError(f"{self._key}: there is no entry {part}; the {len(names)} entries count from 0")
        return [int(part)]

    def _in_list(self, entries: list[Any], path: list[str]) -> None:
        names = [_name_of(entry) for entry in entries]
        picked = self._picked(path[0], names)
        if picked is None:
            if any(names) and path[0] not in Sensor.model_fields:
                choices = [*filter(None, names), *Sensor.model_fields]
                raise InputError(
                    f"{self._key}: {path[0]!r} is neither a sensor entry nor a sensor's key; "
                    f"{suggest(path[0], choices)}"
                )
            self._in_list(entries, ["*", *path])
        for position in picked or ():
            if path[1:]:
                self.at(entries[position], path[1:])
            else:
                entries[position] = to_data(self._value)

    def in_rules(self, rules: Any, path: list[str]) -> None:
        """As in any list, but a rule's kind stands for its table, and `*` picks the rules that take the key."""
        if not isinstance(rules, list):
            raise InputError(f"{self._key}: fusion.rules is not a list")
        names = [_name_of(rule) or _kind_of_rule(rule) for rule in rules]
        picked = self._picked(path[0], names)
        setting = path if picked is None else path[1:]
        if picked is None or (path[0] == "*" and setting):
            kinds = [_kind_of_rule(rule) for rule in rules]
            picked = [
                place for place, kind in enumerate(kinds) if kind and setting[0] in RULES[kind].model_fields
            ]
            if not picked:
                raise InputError(
                    f"{self._key}: {setting[0]!r} is neither one of the rules nor a setting that any of them "
                    f"takes; {suggest(setting[0], filter(None, names))}"
                )
        for position in picked:
            if not setting:
                rules[position] = to_data(self._value)
                continue
            if isinstance(rules[position], str):
                rules[position] = {"kind": rules[position]}
            self.at(rules[position], setting)
            if self._value is not None:
                rules[position].pop(_EXCLUSIVE_IN_RULE.get(setting[0]), None)
