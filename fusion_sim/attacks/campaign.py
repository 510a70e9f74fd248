"""Runs an adversary as far ahead as causality allows."""

from copy import deepcopy

import numpy as np

from fusion_sim.arrays import Ints, last_true
from fusion_sim.attacks.base import Adversary, Alarm, Move, View
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import NEVER, SECOND, ticks
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.center import Batch

_MOST_IDLE_MOVES = 10_000
_MOST_CODES = 2**20


def watched_rule(adversary: Adversary, rules: list[str]) -> str | None:
    """The rule whose alarms the adversary sees, or None if it is blind."""
    if getattr(adversary, "delay", None) is None:
        return None
    name = getattr(adversary, "watch", None) or rules[0]
    if name not in rules:
        raise InputError(
            f"the adversary watches {name!r}, which is not in fusion.rules; {suggest(name, rules)}"
        )
    if name in ("naive", "median", "trimmed"):
        raise InputError(f"the adversary watches {name!r}, which never alarms; set adversary.watch")
    return name


class Campaign:
    """One adversary in one replication: its plan so far, and the alarms that it may see."""

    def __init__(self, adversary: Adversary, view: View, rules: list[str]) -> None:
        self.view, self._moves = view, deepcopy(adversary).moves(view)
        self._watched = watched_rule(adversary, rules)
        self._lag = view.calendar.grace + ticks(getattr(adversary, "delay", None) or 0.0)
        self._heard = 0
        self.time = 0
        """Everything before this has been handed out."""
        self._move = view.hold(0)
        self._codes = self._move.codes
        self._onset = np.zeros(len(view.network.names), dtype=np.int64)

    @property
    def waiting(self) -> bool:
        """Whether the next move depends on a window that is not decided yet."""
        if self._watched is None or self.time < self._move.end or self._move.blind:
            return False
        return bool(self.view.calendar.end(self._heard) + self._lag <= self.time)

    def _next_move(self) -> Plan:
        self.view.tick = self.time
        for _ in range(_MOST_IDLE_MOVES):
            move = next(self._moves, None)
            plan = (
                self.view.hold(NEVER)
                if move is None
                else self.view.plan_of(move)
                if isinstance(move, Move)
                else move
            )
            if plan.end > self.time:
                return plan
        raise InputError(f"the adversary keeps making moves of no length at {self.view.now} s")

    def advance(self, until: int) -> tuple[Plan, Ints]:
        """The plan from `time` toward `until`, and when each sensor's state in each segment began.

        It stops short where it is `waiting`, or where the plan would grow large.
        """
        parts, size = [], 0
        while self.time < until and not self.waiting and size < _MOST_CODES:
            if self._move.end <= self.time:
                self._move = self._next_move()
            parts.append(self._move.between(self.time, min(self._move.end, until)))
            self.time, size = parts[-1].end, size + parts[-1].codes.size + 64
        plan = Plan.join(parts)
        changed = last_true(plan.codes != np.concatenate([self._codes, plan.codes[:-1]]))
        onsets = np.where(changed >= 0, plan.starts[changed], self._onset)
        self._onset, self._codes = onsets[-1], plan.codes[-1:]
        return plan, onsets

    def hear(self, batch: Batch) -> None:
        """Queue the watched rule's alarms, each to be seen after the grace period and the delay."""
        self._heard = int(batch.index[-1]) + 1
        if self._watched is None:
            return
        decisions, names = batch.decisions[self._watched], self.view.network.names
        if decisions.alarm is None:
            raise InputError(
                f"the adversary watches {self._watched!r}, which never alarms; set adversary.watch"
            )
        for row in np.flatnonzero(decisions.alarm):
            flagged = (
                ()
                if decisions.flagged is None
                else tuple(names[i] for i in np.flatnonzero(decisions.flagged[row]))
            )
            end = int(batch.end[row])
            self.view.inbox.append((end + self._lag, Alarm(end / SECOND, flagged)))
