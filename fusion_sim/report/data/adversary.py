"""Who attacked, and how, as the stored scenario tells it."""

import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

from fusion_sim.results.stored import Stored


class Attacker(NamedTuple):
    kind: str
    effects: list[str]
    """Those that the scenario names. Without any, attacked sensors follow their compromised laws."""


def _name(table: dict[str, Any]) -> str:
    """The kind of a table or, for a user's own object, the name of its class."""
    return str(table.get("name") if table.get("kind") == "python" else table.get("kind"))


def _effects(node: Any, is_effect: bool = False) -> Iterator[str]:
    """The names under every key `effect`, however deep."""
    if isinstance(node, list):
        for item in node:
            yield from _effects(item, is_effect)
    elif isinstance(node, dict) and is_effect:
        yield _name(node)
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from _effects(value, is_effect=key == "effect")


def attacker(result: Stored) -> Attacker | None:
    """None for a replay without attacks, or if `scenario.toml` is gone or damaged: a report can do without it."""
    if "log" in result.summary and not result.summary["log"]["attacked"]:
        return None
    try:
        table = tomllib.loads((result.folder / "scenario.toml").read_text(encoding="utf-8")).get("adversary")
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(table, dict):
        return None
    return Attacker(kind=_name(table), effects=list(dict.fromkeys(_effects(table))))
