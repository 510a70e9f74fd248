"""Which sensors are under which attack right now, and the record of how that came about."""

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.model.attack_plan import Plan


class AttackState:
    """The adversary's plan, with the attacks of a user's processes laid over it. Times are nanoseconds."""

    def __init__(self, sensors: int) -> None:
        self.codes: Ints = np.zeros(sensors, dtype=np.int32)
        self.onsets: Ints = np.zeros(sensors, dtype=np.int64)
        """When each sensor's present state began."""
        self._planned = self.codes
        self._own = self.codes.copy()
        self._starts = [0]
        self._history = [self.codes]
        self._codes_before = self.codes
        self._onsets_before = self.onsets

    def follow_plan(self, now: int, codes: Ints) -> None:
        self._planned = codes
        self._settle(now)

    def override(self, now: int, sensors: list[int], code: int | Ints) -> None:
        """Put some sensors under a user's attack or, with the code 0, back under the plan."""
        self._own[sensors] = code
        self._settle(now)

    def _settle(self, now: int) -> None:
        # Of several changes at one instant only the last counts, so each starts from the state before that instant.
        if now > self._starts[-1]:
            self._begin_segment(now)
        self.codes = np.where(self._own > 0, self._own, self._planned)
        self.onsets = np.where(self.codes != self._codes_before, now, self._onsets_before)
        self._history[-1] = self.codes

    def _begin_segment(self, now: int) -> None:
        self._codes_before = self.codes
        self._onsets_before = self.onsets
        self._starts.append(now)
        self._history.append(self.codes)

    def plan_until(self, now: int) -> Plan:
        """What has happened since the last call, up to but not including `now`."""
        if now > self._starts[-1]:
            self._begin_segment(now)
        plan = Plan(starts=np.array(self._starts[:-1]), codes=np.array(self._history[:-1]), end=now)
        del self._starts[:-1], self._history[:-1]
        return Plan.join([plan])
