"""Scenario files: finding, reading and writing them."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion_sim.errors import InputError, suggest
from fusion_sim.scenario.editing import change, edit_data, from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.spec import placeholder

_PACKAGE = Path(__file__).parents[1]
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "scenarios"
"""A wheel holds the bundled scenarios inside the package, and a checkout beside it."""
_LARGEST_FILE = 64 * 2**20

ScenarioLike = Scenario | Mapping[str, Any] | str | Path


def examples() -> dict[str, Path]:
    """The bundled scenarios, by name, and study scripts, by file name."""
    scenarios = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    return scenarios | {path.name: path for path in sorted(BUNDLED.glob("*.py"))}


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: above the limit of {_LARGEST_FILE >> 20} MB for a scenario")
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text; save the scenario as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def load(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a file, a bundled name, a dict or a `Scenario`, with `changes` at dotted keys.

    In a list, an entry is picked by its name, by its position from 0, or by `*` for all; `sensors.period` is
    short for `sensors.*.period`. The value None returns a key to its default.
    """
    if isinstance(scenario, Scenario):
        return change(scenario, changes or {})
    if isinstance(scenario, Mapping):
        return change(from_data(scenario), changes or {})
    path = Path(scenario)
    if not path.is_file():
        bundled = {name: file for name, file in examples().items() if file.suffix == ".toml"}
        if str(scenario) not in bundled:
            hint = (
                ""
                if path.suffix or len(path.parts) > 1
                else f" or bundled scenario; {suggest(str(scenario), bundled)}"
            )
            raise InputError(
                f"{scenario}: " + ("a folder, not a scenario" if path.is_dir() else f"no such file{hint}")
            )
        path = bundled[str(scenario)]
    return from_data(edit_data({"name": path.stem, **_read(path)}, changes or {}), str(scenario))


def inline(value: Any) -> str:
    """One value as TOML, on one line."""
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    pairs = (value if isinstance(value, dict) else placeholder(value)).items()
    return "{ " + ", ".join(_pair(*pair) for pair in pairs) + " }"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else inline(key)} = {inline(value)}"


def _lines(table: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            lines += [f"{key} = [", *(f"  {inline(item)}," for item in value), "]"]
        else:
            lines.append(_pair(key, value))
    return lines


def to_toml(data: dict[str, Any]) -> str:
    """Scenario data as people write it, with one line for each law. TOML libraries offer no such layout."""
    lines = _lines({key: value for key, value in data.items() if isinstance(value, str | int | float)})
    for key, value in data.items():
        if isinstance(value, list):
            lines += [line for entry in value for line in ("", f"[[{key}]]", *_lines(entry))]
        elif not isinstance(value, str | int | float):
            lines += ["", f"[{key}]", *_lines(value if isinstance(value, dict) else placeholder(value))]
    return "\n".join(lines) + "\n"
