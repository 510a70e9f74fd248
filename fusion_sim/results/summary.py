"""`summary.json`, which also marks a result folder as complete."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.errors import InputError
from fusion_sim.results.folder import recover
from fusion_sim.results.manifest import SUMMARY
from fusion_sim.results.survey import count_rows
from fusion_sim.text import encodable
from fusion_sim.version import __version__

FORMAT = 1

_NUMBER = (int, float)
_OF_A_RUN = {
    "name": str,
    "notes": list,
    "rules": dict,
    "design": dict,
    "sensors": list,
    "samples": dict,
    "attacks": (dict, type(None)),
    "windows": int,
    "replications": int,
    "dimensions": int,
    "window": _NUMBER,
    "hop": _NUMBER,
}
_REQUIRED: dict[str, dict[str, Any]] = {
    "run": _OF_A_RUN,
    "replay": {**_OF_A_RUN, "log": dict},
    "sweep": {"name": str, "notes": list, "vary": dict, "rule_names": list, "cells": int, "failed": list},
    "frontier": {"name": str, "notes": list, "alphas": list},
    "audit": {
        "name": str,
        "notes": list,
        "rule_names": list,
        "attacked": int,
        "duty": _NUMBER,
        "failed": list,
    },
    "study": {"name": str},
}
"""For each kind of result, the keys that every summary of format 1 has, and their types."""
_ABOUT = {"about_rules": ("needs_truth",), "about_metrics": ("title", "kind", "meaning", "group")}
"""What each entry of these has, in a summary that has them."""


def strict(value: Any) -> Any:
    """`value` with plain Python numbers, None for those that are not finite, and text that UTF-8 can hold."""
    if isinstance(value, dict):
        return {strict(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return encodable(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stamped(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """The summary of a result of this `kind`: run, replay, sweep, audit, frontier or study."""
    return {"format": FORMAT, "version": __version__, "kind": kind, **strict(content)}


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write the summary, with a count of the rows of each table in `folder`. The tables must be finished."""
    rows = {path.stem: count_rows(path) for path in sorted(folder.glob("*.csv"))}
    text = json.dumps(strict({**summary, "table_rows": rows}), indent=1, allow_nan=False, ensure_ascii=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8", newline="")


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a complete result folder."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    recover(folder)
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{folder}: not a complete result, as it has no summary.json") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short, and cannot be read: {error}") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("kind"), str):
        raise InputError(f"{path}: not written by fusion-sim")
    if summary.get("format") != FORMAT:
        raise InputError(
            f"{path}: this version reads format {FORMAT}, not {summary.get('format')}; upgrade fusion-sim"
        )
    return summary


def summary_damage(summary: dict[str, Any]) -> str | None:
    """What is wrong with the shape of a summary, if anything."""
    for key, kind in _REQUIRED.get(summary["kind"], {}).items():
        if key not in summary:
            return f"it has no {key!r}"
        if not isinstance(summary[key], kind):
            return f"its {key!r} is of the wrong type"
    if not isinstance(summary.get("table_rows", {}), dict):
        return "its 'table_rows' is of the wrong type"
    if not isinstance(summary.get("together", []), list):
        return "its 'together' is of the wrong type"
    for key, fields in _ABOUT.items():
        about = summary.get(key, {})
        if not isinstance(about, dict) or not all(_has_keys(entry, fields) for entry in about.values()):
            return f"its {key!r} is incomplete"
    if summary["kind"] not in ("run", "replay"):
        return None
    if not summary["rules"] or not summary["sensors"]:
        return "it lists no rules, or no sensors"
    for rule, metrics in summary["rules"].items():
        if not isinstance(metrics, dict):
            return f"it has no metrics for {rule}"
        for name, found in metrics.items():
            if not _is_estimate(found):
                return f"the {name} of {rule} is not a value with its interval"
    return None


def _has_keys(entry: object, keys: tuple[str, ...]) -> bool:
    return isinstance(entry, dict) and all(key in entry for key in keys)


def _is_estimate(found: object) -> bool:
    return isinstance(found, dict) and all(
        key in found and isinstance(found[key], int | float | None) for key in ("value", "low", "high")
    )


def written_rows(summary: dict[str, Any], table: str) -> int | None:
    """How many rows `table` was written with, if the summary tells."""
    recorded = summary.get("table_rows", {}).get(table)
    if isinstance(recorded, int):
        return recorded
    # The first release recorded no rows, but its other counts imply those of the main tables.
    if summary["kind"] == "sweep" and table == "sweep":
        rules_vary = any(key == "fusion" or key.startswith("fusion.rules") for key in summary["vary"])
        return None if rules_vary else summary["cells"] * len(summary["rule_names"])
    if summary["kind"] not in ("run", "replay"):
        return None
    windows = summary["replications"] * summary["windows"]
    cases = {
        "windows": windows,
        "sensors": windows * len(summary["sensors"]),
        "episodes": (summary["attacks"] or {}).get("episodes"),
    }.get(table)
    return cases * len(summary["rules"]) if isinstance(cases, int) else None
