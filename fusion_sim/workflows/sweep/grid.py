"""A sweep's cells: every combination of the varied values, each validated before any is run."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fusion_sim.errors import InputError, suggest
from fusion_sim.results.cells import cell_axes, cell_values
from fusion_sim.scenario.files import ScenarioLike, inline, load
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import world_of
from fusion_sim.spec import placeholder
from fusion_sim.workflows.run import check
from fusion_sim.workflows.sweep.cache import digest
from fusion_sim.workflows.worker import pickled

MOST_CELLS = 10_000
_MOST_ERRORS = 5
_DEFAULT = "default"
"""The label of None, which leaves a key out."""

Label = float | str
Together = Sequence[Sequence[str]] | Sequence[str]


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
    world: str | None = None
    """A digest of what designs are simulated from: cells that share it can share those simulations."""


def _label(value: Any) -> Label:
    """How a value reads in tables and figures: a finite number as itself, and anything else as text."""
    data = to_data(value)
    if isinstance(data, str) or (type(data) in (int, float) and abs(data) < math.inf):
        return data
    if isinstance(data, bool | float | list | dict):
        return inline(data)
    if data is None:
        return _DEFAULT
    has_no_repr = re.search(r" at 0x|^<", repr(data))
    return placeholder(data)["name"] if has_no_repr else repr(data)


def _values(key: Any, values: Any) -> list[Any]:
    if not isinstance(key, str):
        raise InputError(f"a key to vary must be text, such as 'fusion.window', not {key!r}")
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{key}: expected a list of values to try, not {values!r}")
    listed = list(itertools.islice(values, MOST_CELLS + 1))
    if not listed:
        raise InputError(f"{key}: there are no values to try")
    return listed


def _groups(together: Together, values: Mapping[str, list[Any]]) -> list[list[str]]:
    """The groups of keys that move in step. A plain list of keys is one group."""
    expected = f"together: expected lists of varied keys, such as [['fusion.window', 'fusion.hop']], not {together!r}"
    if not isinstance(together, list | tuple):
        raise InputError(expected)
    is_one_group = together and all(isinstance(item, str) for item in together)
    given: Sequence[Any] = [together] if is_one_group else together

    taken: set[str] = set()
    for group in given:
        if not isinstance(group, list | tuple) or not all(isinstance(key, str) for key in group):
            raise InputError(expected)
        if len(group) < 2:
            raise InputError(f"together: a group needs two keys or more, not {list(group)}")
        for key in group:
            if key not in values:
                raise InputError(f"together: {key!r} is not varied; {suggest(key, values)}")
            if key in taken:
                raise InputError(f"together: {key} is named twice; put all that move with it in one group")
            taken.add(key)
        if len({len(values[key]) for key in group}) > 1:
            counts = ", ".join(f"{key} has {len(values[key]):,}" for key in group)
            raise InputError(f"keys that move together need as many values each, but {counts}")
    return [[key for key in values if key in group] for group in given]


def _labels(values: list[Any]) -> list[Label]:
    """A label for each value. Different objects that would read alike are numbered."""
    labels: list[Label] = []
    seen: set[Label] = set()
    for number, value in enumerate(values, 1):
        label = _label(value)
        is_own_object = digest(to_data(value)) is None
        labels.append(f"{label} #{number}" if label in seen and is_own_object else label)
        seen.add(label)
    return labels


def _refuse_repeats(keys: Sequence[str], labels: Mapping[str, list[Label]]) -> None:
    """One of several keys that move together may repeat a value, but not all of them at once."""
    seen: set[tuple[Label, ...]] = set()
    for step in zip(*(labels[key] for key in keys), strict=True):
        if step in seen:
            raise InputError(f"{', '.join(keys)}: the value {', '.join(map(str, step))} is listed twice")
        seen.add(step)


def _valid_cell(number: int, labels: dict[str, Label], scenario: Scenario) -> Cell:
    rules = check(scenario)["rules"]
    if scenario.duration is None:
        raise InputError("the scenario needs a `duration` to be swept")
    data = to_data(scenario)
    design = digest({**data, "adversary": None})
    return Cell(
        number=number,
        values=labels,
        rules=tuple(rules),
        pickled=pickled(data, "a Python object in the scenario"),
        key=digest(data),
        design=design,
        # A user's own rule may keep anything in its context, so it gets a fresh one.
        world=digest(world_of(scenario)) if design else None,
    )


def _overridden(key: str) -> InputError:
    return InputError(f"{key}: all its values give the same scenario; does another key override it?")


class Grid:
    """The cells, with the last key changing fastest. Keys that move together count as one, in the first's place.

    Attributes
    ----------
    labels
        How each key's values read.
    together
        The groups of keys that move in step.
    shape
        How many steps there are along each key, or group of keys.
    first
        The scenario of the first valid cell.
    rules
        The names of the rules of all cells.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        vary: Mapping[str, Iterable[Any]],
        changes: Mapping[str, Any],
        together: Together = (),
    ) -> None:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("a sweep needs a key to vary and its values, such as fusion.window and 2, 4, 8")
        self._scenario = scenario
        self._changes = changes
        self._values = {key: _values(key, listed) for key, listed in vary.items()}
        for key in self._values:
            if key in changes:
                raise InputError(f"{key} is both varied and set; choose one")

        self.together = _groups(together, self._values)
        axes = cell_axes(self._values, self.together)
        self.shape = [len(self._values[keys[0]]) for keys in axes]
        if math.prod(self.shape) > MOST_CELLS:
            raise InputError(f"the sweep is above the limit of {MOST_CELLS:,} cells; vary fewer values")
        self.labels = {key: _labels(listed) for key, listed in self._values.items()}
        for keys in axes:
            _refuse_repeats(keys, self.labels)

        self._chosen = cell_values(self._values, self.together)
        labels = cell_values(self.labels, self.together)
        self.cells = [self._cell(number, named) for number, named in enumerate(labels)]
        valid = [cell for cell in self.cells if not cell.error]
        if not valid:
            errors = list(dict.fromkeys(cell.error for cell in self.cells))
            raise InputError("\n".join(errors[:_MOST_ERRORS]))
        self.first = self._load(self._chosen[valid[0].number])
        self.rules = list(dict.fromkeys(rule for cell in valid for rule in cell.rules))

        # The column of a key that another one overrides would name values that were never run.
        for key in self._values:
            if any(key in group for group in self.together):
                self._check_effect_in_group(key, valid)
            else:
                self._check_effect(key, valid)

    def _load(self, chosen: Mapping[str, Any]) -> Scenario:
        return load(self._scenario, {**self._changes, **chosen})

    def _cell(self, number: int, labels: dict[str, Label]) -> Cell:
        try:
            return _valid_cell(number, labels, self._load(self._chosen[number]))
        except InputError as error:
            return Cell(number=number, values=labels, error=str(error))

    def _check_effect(self, key: str, valid: list[Cell]) -> None:
        """Cells that differ in `key` alone must differ somewhere in their scenarios."""
        lines: dict[tuple[Label, ...], list[str | bytes]] = {}
        for cell in valid:
            if cell.values[key] != _DEFAULT:
                others = tuple(label for other, label in cell.values.items() if other != key)
                lines.setdefault(others, []).append(cell.key or cell.pickled)
        compared = [line for line in lines.values() if len(line) > 1]
        if compared and all(len(set(line)) == 1 for line in compared):
            raise _overridden(key)

    def _check_effect_in_group(self, key: str, valid: list[Cell]) -> None:
        """No two cells differ in `key` alone, so try each with another of its values."""
        choices = dict(zip(self.labels[key], self._values[key], strict=True))
        choices.pop(_DEFAULT, None)
        cells = [cell for cell in valid if cell.values[key] != _DEFAULT]
        if len(choices) < 2 or not cells:
            return
        for cell in cells:
            another = next(value for label, value in choices.items() if label != cell.values[key])
            try:
                changed = self._load({**self._chosen[cell.number], key: another})
            except InputError:
                return
            if cell.key is None or digest(to_data(changed)) != cell.key:
                return
        raise _overridden(key)
