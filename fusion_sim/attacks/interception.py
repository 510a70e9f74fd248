"""An interceptor in one replication. It stands between the windower and the rules, in either engine.

It tries its lies on a twin of the watched rule, which is sent each window in turn. So the real rule is never touched,
and still decides whole batches.
"""

from collections import deque
from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.base import rule_named
from fusion_sim.attacks.interceptor import Interceptor, OpenWindow, differs, fork
from fusion_sim.attacks.record import AttackRecord
from fusion_sim.attacks.view import View
from fusion_sim.clock import NEVER, SECOND
from fusion_sim.errors import InputError
from fusion_sim.fusion.samples import Samples, Tap
from fusion_sim.fusion.windowing import Closed
from fusion_sim.model.attack_plan import Plan
from fusion_sim.model.windows import OFF_MODEL, Windows
from fusion_sim.rules.base import Rule

Lies = dict[tuple[int, int], float]
"""What was sent, by a sample's sensor and stamp."""


def _refuse_a_hidden_state(window: OpenWindow, rule: Rule) -> None:
    """A copy cannot hold what a rule keeps in a closure, a class or a global. Trying a lie would then change it."""
    first, second = (window.try_out(window.values).estimate for _ in range(2))
    if not np.array_equal(first, second):
        raise InputError(
            f"two copies of the rule {rule.name!r} decide one window differently, so no lie can be tried on it. Keep "
            "its state in its own attributes, and take its random numbers from `streams`"
        )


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
        self._standing: Lies = {}
        """Those that later sliding windows hold too."""
        self._tap: Tap | None = None
        self._untapped_lies: Lies = {}
        self._untapped: deque[Samples] = deque()

    def __call__(self, closed: Closed) -> Closed:
        """The windows as the rules are to see them."""
        packed = closed.windows.packed
        honest = closed.windows.values
        stamps = packed.padded(closed.packed_stamps, -1)
        states = closed.states
        x = self._x_in(closed.start, closed.end)

        sent = honest.copy()
        starts = np.append(self._seen_until, closed.end[:-1])
        struck = np.zeros(closed.taken.shape, dtype=np.int32)
        for row, index in enumerate(closed.windows.index.tolist()):
            self._repeat_lies(sent[row], stamps[row])
            values = sent[row].copy()
            values.flags.writeable = False
            window = OpenWindow(
                index=index,
                start=closed.start[row] / SECOND,
                end=closed.end[row] / SECOND,
                x=x[row].copy(),
                values=values,
                editable=~np.isnan(values) & (stamps[row] >= starts[row]),
                _states=np.where(differs(values, honest[row]), OFF_MODEL, states[row]),
                _watched=self._twin,
            )
            sent[row] = self._send(window)
            changed = differs(sent[row], values)
            struck[row] = changed.any(axis=1)
            self._note_lies(sent[row], stamps[row], changed, index)

        self._seen_until = NEVER if closed.windows.index[-1] + 1 == self._windows else int(closed.end[-1])
        self._record.overlay(Plan(starts=starts, codes=struck, end=int(closed.end[-1])))
        self._tap_settled()
        return _with_readings(closed, sent)

    def _send(self, window: OpenWindow) -> Floats:
        if window.index == 0:
            _refuse_a_hidden_state(window, self._twin)
        sent = window.checked(self._interceptor.intercept(window), self._view)
        window.decided_by(self._twin, sent[None])
        return sent

    def _repeat_lies(self, values: Floats, stamps: Ints) -> None:
        for (sensor, stamp), lie in self._standing.items():
            values[sensor, stamps[sensor] == stamp] = lie

    def _note_lies(self, sent: Floats, stamps: Ints, changed: Flags, index: int) -> None:
        calendar = self._view.calendar
        if not (calendar.sliding or self._tap):
            return
        samples = zip(changed.nonzero()[0].tolist(), stamps[changed].tolist(), strict=True)
        lies = dict(zip(samples, sent[changed].tolist(), strict=True))
        if self._tap:
            self._untapped_lies |= lies
        next_start = calendar.start(index + 1)
        self._standing = {key: lie for key, lie in (self._standing | lies).items() if key[1] >= next_start}

    def deferring(self, tap: Tap) -> Tap:
        """A tap that shows `tap` the samples as they were sent, once the interceptor has had them."""
        self._tap = tap

        def defer(samples: Samples) -> None:
            self._untapped.append(samples)
            self._tap_settled()

        return defer

    def _tap_settled(self) -> None:
        while self._tap and self._untapped and self._untapped[0].time.max(initial=0) < self._seen_until:
            samples = self._untapped.popleft()
            value = samples.value.copy()
            state = samples.state.copy()
            for row, key in enumerate(zip(samples.sensor.tolist(), samples.time.tolist(), strict=True)):
                if key in self._untapped_lies and not np.isnan(value[row]):
                    value[row] = self._untapped_lies.pop(key)
                    state[row] = OFF_MODEL
            self._tap(samples._replace(value=value, state=state))


def _with_readings(closed: Closed, sent: Floats) -> Closed:
    """`closed` with other readings, which are padded as its own are, and the ground truth to match."""
    packed = closed.windows.packed
    changed = differs(sent, closed.windows.values)
    is_sample = np.arange(packed.slots) < closed.taken[:, :, None]
    windows = Windows(packed._replace(values=sent[is_sample]), closed.windows.index)
    states = np.where(changed, np.int8(OFF_MODEL), closed.states)
    jammed = closed.counts.jammed + closed.counts.used - windows.counts
    return closed._replace(
        windows=windows,
        counts=closed.counts._replace(used=windows.counts, jammed=jammed),
        attacked=np.count_nonzero(states, axis=2).astype(np.int32),
        packed_states=states[is_sample],
    )
