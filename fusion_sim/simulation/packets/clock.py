"""Exact nanoseconds on SimPy's clock of floating-point seconds, and an order for simultaneous events."""

import traceback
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
    __array_ufunc__ = None
    """So that a present which is a NumPy number leaves the sum to us too."""

    def __radd__(self, now: float) -> float:
        return self.target


class _Moment(simpy.Event):
    """A timeout with a priority."""

    def __init__(self, env: simpy.Environment, time: float, tick: int, order: int) -> None:
        super().__init__(env)
        self._ok = True
        self._value = tick
        delay = _DelayUntil(time - float(env.now))
        delay.target = time
        env.schedule(self, EventPriority(order), delay)


class Clock:
    """A run's time. It starts at the environment's present, which is `origin`."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.origin = float(env.now)
        self._latest_time = env.now
        self._latest_tick = 0

    @property
    def now(self) -> int:
        """In nanoseconds. It is exact at any time that `at` has woken someone."""
        if self.env.now == self._latest_time:
            return self._latest_tick
        # What comes a rounding error after a sample or a decision has missed it, and must be recorded so.
        return max(round((float(self.env.now) - self.origin) * SECOND), self._latest_tick + 1)

    def seconds(self, tick: int) -> float:
        """A nanosecond of the run, on the environment's clock."""
        return self.origin + tick / SECOND

    def at(self, tick: int, order: int = Order.TRAFFIC) -> simpy.Event:
        """An event at a nanosecond of the run."""
        moment = _Moment(self.env, max(self.seconds(tick), float(self.env.now)), tick, order)
        moment.callbacks.append(self._note)
        return moment

    def _note(self, moment: simpy.Event) -> None:
        self._latest_time = self.env.now
        self._latest_tick = moment._value


def _is_copy(error: BaseException) -> bool:
    """SimPy hands an error on as `type(error)(*error.args)`, with the error itself as the cause."""
    cause = error.__cause__
    if cause is None or type(cause) is not type(error):
        return False
    try:
        return repr(type(cause)(*cause.args)) == repr(error)
    except Exception:
        return False


def _original(error: BaseException) -> BaseException:
    """The error of a process that is behind what SimPy raised: a copy of it, or the failure to make one."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code is simpy.Environment.step.__code__:
            event = frame.f_locals.get("event")
            if event is not None and not event.ok and not event.defused:
                error = event.value
                break
    while error.__cause__ is not None and _is_copy(error):
        error = error.__cause__
    return error


@contextmanager
def own_traceback() -> Iterator[None]:
    """SimPy raises a copy of a process's error. Raise the error itself, whose traceback leads into the process."""
    try:
        yield
    except Exception as error:
        original = _original(error)
        context = original.__context__
        try:
            raise original
        finally:
            original.__context__ = context  # Raising it here has put the copy in its place.
