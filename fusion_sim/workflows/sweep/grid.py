"""A sweep's cells: every combination of the varied values, each validated before any is run."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from fusion_sim.errors import InputError
from fusion_sim.results.cells import cell_values
from fusion_sim.scenario.files import ScenarioLike, inline, load
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.spec import placeholder
from fusion_sim.workflows.run import check
from fusion_sim.workflows.sweep.cache import digest

MOST_CELLS = 10_000
Label = float | str


@dataclass(frozen=True)
class Cell:
    """One combination. An invalid one has an `error` and nothing to run."""

    number: int
    values: dict[str, Label]
    error: str = ""
    rules: tuple[str, ...] = ()
    pickled: bytes = b""
    """The scenario's data."""
    key: str | None = None
    """A digest of the scenario; None if that holds a user's own objects."""
    design: str | None = None
    """The same without the adversary: cells that share it can share their designed rules."""


def _label(value: Any) -> Label:
    """How a value reads in tables and figures: a finite number as itself, and anything else as text."""
    data = to_data(value)
    if isinstance(data, str) or (type(data) in (int, float) and abs(data) < math.inf):
        return data
    if isinstance(data, bool | float | list | dict):
        return inline(data)
    if data is None:
        return "default"
    return placeholder(data)["name"] if re.search(r" at 0x|^<", repr(data)) else repr(data)


def _values(key: Any, values: Any) -> list[Any]:
    if not isinstance(key, str):
        raise InputError(f"a key to vary must be text, such as 'fusion.window', not {key!r}")
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{key}: expected a list of values to try, not {values!r}")
    if listed := list(itertools.islice(values, MOST_CELLS + 1)):
        return listed
    raise InputError(f"{key}: there are no values to try")


def _labels(key: str, values: list[Any]) -> list[Label]:
    """A label for each value. Objects that would read alike are numbered, and a repeated value is refused."""
    labels: dict[Label, None] = {}
    for number, value in enumerate(values, 1):
        label = _label(value)
        if label in labels and digest(to_data(value)):
            raise InputError(f"{key}: the value {label} is listed twice")
        labels[f"{label} #{number}" if label in labels else label] = None
    return list(labels)


def _pickled(data: dict[str, Any]) -> bytes:
    try:
        return cloudpickle.dumps(data)
    except Exception as error:
        raise InputError(
            f"a Python object in the scenario cannot be pickled for the workers ({error}); "
            "let it open files, locks and the like when it is used, not when it is made"
        ) from None


class Grid:
    """The cells, with the last key changing fastest. `first` is the scenario of the first valid one."""

    def __init__(
        self, scenario: ScenarioLike, vary: Mapping[str, Iterable[Any]], changes: Mapping[str, Any]
    ) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("a sweep needs a key to vary and its values, such as fusion.window and 2, 4, 8")
        values = {key: _values(key, listed) for key, listed in vary.items()}
        if both := [key for key in values if key in changes]:
            raise InputError(f"{both[0]} is both varied and set; choose one")
        if math.prod(map(len, values.values())) > MOST_CELLS:
            raise InputError(f"the sweep is above the limit of {MOST_CELLS:,} cells; vary fewer values")
        self.labels = {key: _labels(key, listed) for key, listed in values.items()}
        self.cells: list[Cell] = []
        first: Scenario | None = None
        for number, (chosen, named) in enumerate(
            zip(cell_values(values), cell_values(self.labels), strict=True)
        ):
            try:
                loaded = load(scenario, {**changes, **chosen})
                self.cells.append(self._cell(number, named, loaded))
                first = first or loaded
            except InputError as error:
                self.cells.append(Cell(number, named, str(error)))
        if first is None:
            raise InputError("\n".join(list(dict.fromkeys(cell.error for cell in self.cells))[:5]))
        self.first = first
        self.rules = list(dict.fromkeys(rule for cell in self.cells for rule in cell.rules))
        for key in values:
            self._check_effect(key)

    @staticmethod
    def _cell(number: int, values: dict[str, Label], scenario: Scenario) -> Cell:
        data, rules = to_data(scenario), check(scenario)["rules"]
        if scenario.duration is None:
            raise InputError("the scenario needs a `duration` to be swept")
        design = digest({**data, "adversary": None})
        return Cell(number, values, "", tuple(rules), _pickled(data), digest(data), design)

    def _check_effect(self, key: str) -> None:
        """Refuse a key that another one overrides: its column would name values that were never run."""
        lines: dict[tuple[Label, ...], list[str | bytes]] = {}
        for cell in self.cells:
            if not cell.error and cell.values[key] != "default":
                others = tuple(label for other, label in cell.values.items() if other != key)
                lines.setdefault(others, []).append(cell.key or cell.pickled)
        compared = [line for line in lines.values() if len(line) > 1]
        if compared and all(len(set(line)) == 1 for line in compared):
            raise InputError(f"{key}: all its values give the same scenario; does another key override it?")
