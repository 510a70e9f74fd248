"""Decisions in time for those who wait for them, at the cost of little more than those.

A call of the fusion center costs as much as dozens of windows do. So a twin of each rule that someone waits for decides
each window at once, and the center decides the same windows later, a batch at a time, for the results.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from fusion_sim.attacks.interceptor import fork
from fusion_sim.clock import NEVER
from fusion_sim.fusion.center import Decided
from fusion_sim.fusion.samples import Fate
from fusion_sim.model.packed import Packed
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.catalogue import is_built_in
from fusion_sim.simulation.packets.attack_state import AttackState
from fusion_sim.simulation.packets.inbox import Filed, filed_samples
from fusion_sim.simulation.replication import Replication

_MOST_WAITING = 2**15
"""Samples."""


class Desk:
    """`record` is called with each batch that the center decides."""

    def __init__(
        self, replication: Replication, attacks: AttackState, record: Callable[[Decided], None]
    ) -> None:
        self._replication = replication
        self._center = replication.center
        self._attacks = attacks
        self._record = record
        self._sensors = len(attacks.codes)
        self._twins: dict[str, Rule] = {}
        self._waiting: list[Filed] = []
        self._windows = 0
        self._layout: tuple[list[int], Packed] | None = None
        # A user's rule or interceptor may look at the present, or at the user's processes.
        self._can_wait = not self._center.intercept and all(map(is_built_in, replication.rules))

    def decide(self, filed: list[Filed], wanted: Collection[str]) -> dict[str, Decisions]:
        """Take in the next window. Gives at least the `wanted` rules' decisions, in which it is the last."""
        self._waiting += filed
        self._windows += 1
        if not (self._can_wait and all(name in self._twins for name in wanted)):
            decisions = self.catch_up()
            if self._can_wait:
                rules = [rule for rule in self._replication.rules if rule.name in {*wanted, *self._twins}]
                self._twins = {rule.name: fork(rule) for rule in rules if not rule.needs_truth}
            return decisions

        decisions = {}
        if self._twins:
            window = self._alone(filed)
            decisions = {name: twin.decide(window) for name, twin in self._twins.items()}
        behind = self._windows - self._center.next_window
        if behind >= self._center.batch_length or len(self._waiting) >= _MOST_WAITING:
            self.catch_up()
        return decisions

    def catch_up(self) -> dict[str, Decisions]:
        """Have the center decide all the windows so far."""
        center = self._center
        decisions = {}
        if center.next_window < self._windows:
            self._replication.record.extend(
                self._attacks.plan_until(center.calendar.deadline(self._windows - 1))
            )
            center.windower.add(filed_samples(self._waiting))
            self._waiting = []
            for decided in center.decide_until(self._windows):
                self._record(decided)
                decisions = decided.batch.decisions
        return decisions

    def _alone(self, filed: list[Filed]) -> Windows:
        """The latest window, as the center's windower will give it."""
        filed.sort()
        sensors = [sample.sensor for sample in filed]
        if self._layout is None or self._layout[0] != sensors:
            counts = (
                np.bincount(sensors, minlength=self._sensors)[None]
                if filed
                else np.zeros((1, self._sensors), int)
            )
            stop = counts.cumsum(axis=1)
            self._layout = (
                sensors,
                Packed(np.zeros(0), stop - counts, stop, slots=max(int(counts.max()), 1)),
            )
        layout = self._layout[1]
        values = np.array(
            [math.nan if sample.arrival == NEVER else sample.value for sample in filed], dtype=float
        )
        stamps = np.array([sample.stamp for sample in filed], dtype=np.int64)
        windows = self._center.windower.windows_of(
            Packed(values, layout.first, layout.stop, layout.slots, stamps), np.array([self._windows - 1])
        )
        quarantined = [sample.sensor for sample in filed if sample.fate == Fate.QUARANTINED]
        if quarantined:
            windows.quarantined = np.bincount(quarantined, minlength=self._sensors)[None]
        return windows
