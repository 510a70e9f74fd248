"""`summary.json`, which also marks a result folder as complete."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.errors import InputError
from fusion_sim.results.folder import recover
from fusion_sim.version import __version__

FORMAT = 1


def strict(value: Any) -> Any:
    """`value` with plain Python numbers, and None for those that are not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stamped(kind: str, content: dict[str, Any]) -> dict[str, Any]:
    """The summary of a result of this `kind`: run, replay, sweep or frontier."""
    return {"format": FORMAT, "version": __version__, "kind": kind, **strict(content)}


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(summary, indent=1, allow_nan=False, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8", newline="")


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a complete result folder."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    recover(folder)
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{folder}: not a complete result, as it has no summary.json") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(summary, dict) or "kind" not in summary:
        raise InputError(f"{path}: not written by fusion-sim")
    if summary.get("format") != FORMAT:
        raise InputError(
            f"{path}: this version reads format {FORMAT}, not {summary.get('format')}; upgrade fusion-sim"
        )
    return summary
