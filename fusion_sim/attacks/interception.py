"""An interceptor in one replication. It stands between the windower and the rules, in either engine.

It tries its lies on a twin of the watched rule, which is sent each window in turn. So the real rule is never touched,
and still decides whole batches.
"""

from collections import deque
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.base import rule_named
from fusion_sim.attacks.interceptor import Interceptor, OpenWindow, differs, fork
from fusion_sim.attacks.record import AttackRecord
from fusion_sim.attacks.view import View
from fusion_sim.clock import NEVER, SECOND
from fusion_sim.errors import InputError
from fusion_sim.fusion.samples import Samples, Tap
from fusion_sim.fusion.windowing import Closed
from fusion_sim.model.attack_plan import Plan
from fusion_sim.model.packed import Packed
from fusion_sim.model.windows import OFF_MODEL
from fusion_sim.rules.base import Rule

Key = tuple[int, int]
"""A sample's sensor and stamp."""


class _Sent(NamedTuple):
    """One window's samples, the lost ones included, packed sensor by sensor."""

    values: Floats
    states: Ints
    stamps: Ints
    lengths: Ints
    """(sensor,), as are the next."""
    attacked: Ints
    jammed: Ints


def _refuse_a_hidden_state(window: OpenWindow, rule: Rule) -> None:
    """A copy cannot hold what a rule keeps in a closure, a class or a global. Trying a lie would then change it."""
    first, second = (window.try_out(window.values).estimate for _ in range(2))
    if not np.array_equal(first, second):
        raise InputError(
            f"two copies of the rule {rule.name!r} decide one window differently, so no lie can be tried on it. Keep "
            "its state in its own attributes, and take its random numbers from `streams`"
        )


class _DeferredTap:
    """Shows a tap the samples as they were sent, once the interceptor has had them."""

    def __init__(self, tap: Tap) -> None:
        self._tap = tap
        self._waiting: deque[Samples] = deque()
        self._settled_until = 0
        self.lies: dict[Key, float] = {}
        self.forgeries: dict[Key, Floats] = {}
        """By the sample that they follow, a nanosecond apart."""

    def __call__(self, samples: Samples) -> None:
        self._waiting.append(samples)
        self.settle(self._settled_until)

    def settle(self, until: int) -> None:
        """The interceptor has had all the samples that are stamped before this time."""
        self._settled_until = until
        while self._waiting and self._waiting[0].time.max(initial=0) < until:
            self._tap(self._as_sent(self._waiting.popleft()))

    def _as_sent(self, honest: Samples) -> Samples:
        samples = honest._replace(value=honest.value.copy(), state=honest.state.copy())
        parts = [samples]
        for row, key in enumerate(zip(honest.sensor.tolist(), honest.time.tolist(), strict=True)):
            if np.isnan(honest.value[row]):
                continue
            if key in self.lies:
                samples.value[row] = self.lies.pop(key)
                samples.state[row] = OFF_MODEL
            if key in self.forgeries:
                values = self.forgeries.pop(key)
                copies = honest.take(np.full(len(values), row))
                stamps = copies.time + 1 + np.arange(len(values))
                parts.append(
                    copies._replace(time=stamps, value=values, state=np.full_like(copies.state, OFF_MODEL))
                )
        return Samples.join(parts)


class Interception:
    """Call it on each batch of closed windows, in order. `rules` must have been started.

    Parameters
    ----------
    x_in
        Gives X, averaged over spans of time.
    windows
        How many the replication has.
    """

    def __init__(
        self,
        interceptor: Interceptor,
        view: View,
        rules: Sequence[Rule],
        record: AttackRecord,
        x_in: Callable[[Ints, Ints], Floats],
        windows: int,
    ) -> None:
        self._interceptor = deepcopy(interceptor)
        self._interceptor.start(view)
        self._view = view
        self._twin = fork(rule_named(interceptor, rules))
        self._record = record
        self._x_in = x_in
        self._windows = windows
        self._seen_until = 0
        """The samples stamped before this have been shown to the rules."""
        self._standing: dict[Key, float] = {}
        """The lies that later sliding windows hold too."""
        self._tap: _DeferredTap | None = None

    def deferring(self, tap: Tap) -> Tap:
        """What an engine is to call in the place of `tap`."""
        self._tap = _DeferredTap(tap)
        return self._tap

    def end(self) -> None:
        if self._tap:
            self._tap.settle(NEVER)

    def __call__(self, closed: Closed) -> Closed:
        """The windows as the rules are to see them."""
        honest = closed.windows.values
        stamps = closed.windows.packed.padded(closed.windows.packed.stamps, -1)
        states = closed.states
        x = self._x_in(closed.start, closed.end)
        new_from = np.append(self._seen_until, closed.end[:-1])

        sent = []
        struck = np.zeros(closed.taken.shape, dtype=np.int32)
        for row, index in enumerate(closed.windows.index.tolist()):
            values = self._with_standing_lies(honest[row], stamps[row])
            window = OpenWindow(
                index=index,
                start=closed.start[row] / SECOND,
                end=closed.end[row] / SECOND,
                x=x[row].copy(),
                values=values,
                editable=~np.isnan(values) & (stamps[row] >= new_from[row]),
                _states=np.where(differs(values, honest[row]), np.int8(OFF_MODEL), states[row]),
                _stamps=stamps[row],
                _closed=closed.windows.take(slice(row, row + 1)),
                _watched=self._twin,
            )
            readings = self._send(window)
            struck[row] = differs(readings, values).any(axis=1)
            self._note_lies(window, readings, stamps[row])
            sent.append(_packed(window, readings, honest[row], closed.taken[row]))

        self._seen_until = int(closed.end[-1])
        self._record.overlay(Plan(starts=new_from, codes=struck, end=self._seen_until))
        if self._tap:
            self._tap.settle(NEVER if closed.windows.index[-1] + 1 == self._windows else self._seen_until)
        return _with_readings(closed, sent)

    def _send(self, window: OpenWindow) -> Floats:
        if window.index == 0:
            _refuse_a_hidden_state(window, self._twin)
        readings = window.checked(self._interceptor.intercept(window), self._view)
        window.decided_by(self._twin, readings[None])
        return readings

    def _with_standing_lies(self, honest: Floats, stamps: Ints) -> Floats:
        values = honest.copy()
        for (sensor, stamp), lie in self._standing.items():
            values[sensor, stamps[sensor] == stamp] = lie
        values.flags.writeable = False
        return values

    def _note_lies(self, window: OpenWindow, readings: Floats, stamps: Ints) -> None:
        calendar = self._view.calendar
        if not (calendar.sliding or self._tap):
            return
        own, forged = np.hsplit(readings, [stamps.shape[1]])
        changed = differs(own, window.values)
        keys = zip(changed.nonzero()[0].tolist(), stamps[changed].tolist(), strict=True)
        lies = dict(zip(keys, own[changed].tolist(), strict=True))
        next_start = calendar.start(window.index + 1)
        self._standing = {key: lie for key, lie in (self._standing | lies).items() if key[1] >= next_start}
        if self._tap:
            self._tap.lies |= lies
            for sensor in np.flatnonzero(~np.isnan(forged).all(axis=1)).tolist():
                last_heard = int(stamps[sensor, window.editable[sensor]].max())
                self._tap.forgeries[sensor, last_heard] = forged[sensor, ~np.isnan(forged[sensor])]


def _packed(window: OpenWindow, readings: Floats, honest: Floats, taken: Ints) -> _Sent:
    slots = honest.shape[1]
    is_sample = (np.arange(readings.shape[1]) < taken[:, None]) | ~np.isnan(readings)
    states = window.states_of(readings)
    return _Sent(
        values=readings[is_sample],
        states=states[is_sample],
        stamps=window.stamps_of(readings)[is_sample],
        lengths=is_sample.sum(axis=1),
        attacked=np.count_nonzero(states, axis=1),
        jammed=(np.isnan(readings[:, :slots]) & ~np.isnan(honest)).sum(axis=1),
    )


def _with_readings(closed: Closed, sent: list[_Sent]) -> Closed:
    """`closed` with other readings, and the ground truth to match."""
    values, states, stamps, lengths, attacked, jammed = zip(*sent, strict=True)
    taken = np.array(lengths)
    stops = taken.cumsum().reshape(taken.shape)
    slots = max(int(taken.max()), 1)
    windows = closed.windows.with_readings(
        Packed(np.concatenate(values), stops - taken, stops, slots, np.concatenate(stamps))
    )
    return closed._replace(
        windows=windows,
        counts=closed.counts._replace(used=windows.counts, jammed=closed.counts.jammed + np.array(jammed)),
        taken=taken,
        attacked=np.array(attacked, dtype=np.int32),
        packed_states=np.concatenate(states),
    )
