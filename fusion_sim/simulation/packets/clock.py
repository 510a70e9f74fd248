"""Exact nanoseconds on SimPy's clock of floating-point seconds, and an order for simultaneous events."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

from fusion_sim.clock import SECOND

Process = Generator[simpy.Event, Any, None]


class Order(IntEnum):
    """SimPy priorities. Every ordinary event, a user's included, has the first."""

    TRAFFIC = NORMAL
    DECISION = NORMAL + 1
    ADVERSARY = NORMAL + 2
    SENSORS = NORMAL + 3


class _DelayUntil(float):
    """A delay that, added to the present, gives exactly its target. A plain one can miss by a rounding error."""

    target: float

    def __radd__(self, now: float) -> float:
        return self.target


class _Moment(simpy.Event):
    """A timeout with a priority."""

    def __init__(self, env: simpy.Environment, time: float, tick: int, order: int) -> None:
        super().__init__(env)
        self._ok = True
        self._value = tick
        delay = _DelayUntil(time - env.now)
        delay.target = time
        env.schedule(self, EventPriority(order), delay)


class Clock:
    """A run's time. It starts at the environment's present, which is `origin`."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.origin = env.now
        self._latest_time = env.now
        self._latest_tick = 0

    @property
    def now(self) -> int:
        """In nanoseconds. It is exact at any time that `at` has woken someone."""
        if self.env.now == self._latest_time:
            return self._latest_tick
        return max(round((self.env.now - self.origin) * SECOND), self._latest_tick)

    def seconds(self, tick: int) -> float:
        """A nanosecond of the run, on the environment's clock."""
        return self.origin + tick / SECOND

    def at(self, tick: int, order: int = Order.TRAFFIC) -> simpy.Event:
        """An event at a nanosecond of the run."""
        moment = _Moment(self.env, max(self.seconds(tick), self.env.now), tick, order)
        moment.callbacks.append(self._note)
        return moment

    def _note(self, moment: simpy.Event) -> None:
        self._latest_time = self.env.now
        self._latest_tick = moment._value


@contextmanager
def own_traceback() -> Iterator[None]:
    """SimPy raises a copy of a process's error. Raise the error itself, whose traceback leads into the process."""
    try:
        yield
    except Exception as error:
        original: BaseException = error
        while type(original.__cause__) is type(error) and original.__cause__.args == error.args:
            original = original.__cause__
        raise original from original.__cause__
