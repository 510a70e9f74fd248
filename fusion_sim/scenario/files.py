"""Scenario files: finding, reading and writing them."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion_sim.errors import InputError, suggest
from fusion_sim.scenario.editing import change, from_data
from fusion_sim.scenario.keys import edit_data, parse_toml, refuse_oversized
from fusion_sim.scenario.matrix_file import with_matrices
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
        is_utf16 = raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        data = parse_toml(re.sub(r"\r\n?", "\n", text), str(path))
        refuse_oversized(data, str(path))
        return data
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text; save the scenario as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _find(scenario: str | Path) -> Path:
    """A scenario's file, by its path or its bundled name."""
    path = Path(scenario)
    if os.path.isfile(path):
        return path
    bundled = {name: file for name, file in examples().items() if file.suffix == ".toml"}
    if str(scenario) in bundled:
        return bundled[str(scenario)]
    if os.path.isdir(path):
        raise InputError(f"{scenario}: a folder, not a scenario")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{scenario}: no such file")
    raise InputError(f"{scenario}: no such file or bundled scenario; {suggest(str(scenario), bundled)}")


def _component_names(data: Mapping[str, Any]) -> list[str]:
    """`source.names` in data that is yet to be validated."""
    source = data.get("source")
    names = source.get("names") if isinstance(source, Mapping) else getattr(source, "names", None)
    return [str(name) for name in names] if isinstance(names, list | tuple) else []


def load(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A validated scenario.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    changes
        New values at dotted keys, such as `fusion.window`. In a list, an entry is picked by its name, by its
        position from 0, or by `*` for all; `sensors.period` is short for `sensors.*.period`. The value None
        returns a key to its default. A file of a matrix is looked for from the working folder, and one that a
        scenario file names from that file's own.
    """
    changes = changes or {}
    for key, value in changes.items():
        refuse_oversized(value, str(key))
    if isinstance(scenario, Mapping):
        refuse_oversized(scenario, "the scenario")
        scenario = from_data(with_matrices(scenario, Path(), _component_names(scenario)))
    if isinstance(scenario, Scenario):
        return change(scenario, with_matrices(changes, Path(), scenario.source.names or ()))
    path = _find(scenario)
    data = {"name": path.stem, **_read(path)}
    names = _component_names(data)
    data = edit_data(data, with_matrices(changes, Path(), names))
    try:
        data = with_matrices(data, path.parent, names)
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None
    return from_data(data, origin=str(scenario))


def inline(value: Any) -> str:
    """One value as TOML, on one line."""
    if type(value) is float:
        return repr(value)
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
        if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            lines += [f"{key} = [", *(f"  {inline(item)}," for item in value), "]"]
        else:
            lines.append(_pair(key, value))
    return lines


def to_toml(data: dict[str, Any]) -> str:
    """Scenario data as people write it, with one line for each law. TOML libraries offer no such layout."""
    plain = {key: value for key, value in data.items() if isinstance(value, str | int | float)}
    lines = _lines(plain)
    for key, value in data.items():
        if isinstance(value, list):
            for entry in value:
                lines += ["", f"[[{key}]]", *_lines(entry)]
        elif key not in plain:
            lines += ["", f"[{key}]", *_lines(value if isinstance(value, dict) else placeholder(value))]
    return "\n".join(lines) + "\n"
