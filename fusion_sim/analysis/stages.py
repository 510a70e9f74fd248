"""Which stage of a rule's pipeline each window got to, and the error that came of it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.fusion.batch import Batch


class Stage(IntEnum):
    """A window belongs to the first that fits it."""

    FALSE_ALARM = 0
    CALM = 1
    MISSED = 2
    WRONG_SENSORS = 3
    GATED = 4
    RIGHT = 5

    @property
    def label(self) -> str:
        """As `stages.csv` has it."""
        return self.name.lower().replace("_", " ")


def stage_of(under_attack: Flags, alarm: Flags, named_exactly: Flags, some_gated: Flags) -> Ints:
    """The `Stage` of each window."""
    fits = {
        Stage.FALSE_ALARM: ~under_attack & alarm,
        Stage.CALM: ~under_attack,
        Stage.MISSED: ~alarm,
        Stage.WRONG_SENSORS: ~named_exactly,
        Stage.GATED: some_gated,
    }
    return np.select(list(fits.values()), list(fits), default=Stage.RIGHT)


def _stages_in(batch: Batch, rule: str) -> Ints | None:
    """None if the rule raises no alarms."""
    made = batch.decisions[rule]
    truth = batch.truth
    if made.alarm is None:
        return None
    assert truth.under_attack is not None
    nowhere = np.zeros(len(batch), dtype=bool)
    named_exactly = nowhere if made.flagged is None else (made.flagged == truth.attacked).all(axis=1)
    some_gated = nowhere if made.reliable is None else ((batch.counts.used > 0) & ~made.reliable).any(axis=1)
    return stage_of(truth.under_attack, made.alarm, named_exactly, some_gated)


def _squared_errors(batch: Batch, rule: str) -> Floats:
    error = batch.decisions[rule].estimate - batch.truth.x
    return (error**2).reshape(len(batch), -1).sum(axis=1)


class StageRow(NamedTuple):
    """A row of `stages.csv`."""

    rule: str
    stage: str
    windows: int
    error: float
    """The squared error of these windows, over all the rule's windows."""


class StageSums:
    """The windows and the squared error at each stage, for each rule that alarms.

    For a `pair` of rules, it also splits the first's error less the second's by the stages of the first.
    """

    def __init__(self, pair: tuple[str, str] | None) -> None:
        self._pair = pair
        self._windows: dict[str, Ints] = {}
        self._errors: dict[str, Floats] = {}
        self._gap = np.zeros(len(Stage))

    def add(self, batch: Batch) -> None:
        for rule in batch.decisions:
            stages = _stages_in(batch, rule)
            if stages is None:
                continue
            errors = _squared_errors(batch, rule)
            self._count(rule, np.bincount(stages, None, len(Stage)), np.bincount(stages, errors, len(Stage)))
            if self._pair and rule == self._pair[0]:
                self._gap += np.bincount(stages, errors - _squared_errors(batch, self._pair[1]), len(Stage))

    def _count(self, rule: str, windows: Ints, errors: Floats) -> None:
        self._windows[rule] = self._windows.get(rule, 0) + windows
        self._errors[rule] = self._errors.get(rule, 0.0) + errors

    def absorb(self, own: Self) -> None:
        """Take in the sums of a replication."""
        for rule, windows in own._windows.items():
            self._count(rule, windows, own._errors[rule])
        self._gap += own._gap

    def rows(self) -> Iterator[StageRow]:
        for rule, windows in self._windows.items():
            errors = self._errors[rule] / windows.sum()
            for stage in Stage:
                yield StageRow(rule, stage.label, windows=int(windows[stage]), error=float(errors[stage]))

    def gap(self) -> dict[str, float] | None:
        """By stage. These add up to the pair's difference in mean squared error."""
        if self._pair is None:
            return None
        windows = self._windows[self._pair[0]].sum()
        return {stage.label: float(self._gap[stage] / windows) for stage in Stage}
