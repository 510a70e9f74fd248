"""Live samples on their way into windows, treated as the log reader and a replay treat a log's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints, Rows
from fusion_sim.clock import SECOND
from fusion_sim.compiled import compiled
from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.holding import windows_stood_in
from fusion_sim.fusion.samples import Samples, own_or_blank
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.repeats import settle
from fusion_sim.logs.time.clock import STRAY
from fusion_sim.logs.time.strays import body_of
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import recorded_center, spans_between_gaps
from fusion_sim.simulation.replication import batch_length, replication_streams
from fusion_sim.workflows.live.skips import Skips
from fusion_sim.workflows.live.stamp_clock import MOMENTS_FOR_A_LONG_GAP, StampClock

LATE = "late, after its windows were decided"
_LATE_INPUT = "what an input did in windows that were decided before it came"
FARTHEST = 4 * 10**9 * SECOND
"""Times must be nearer to zero than this, so that their differences fit in 64 bits."""
_MOST_STRAYS = 10_000
"""So many samples from the far future are kept, in case the feed gets there."""


class Stamped(NamedTuple):
    """Samples on the feed's own clock, in nanoseconds. A lost one has the value NaN."""

    time: Ints
    sensor: Ints
    value: Floats
    arrival: Ints
    own: Floats | None = None
    """As in `Packed`."""

    @property
    def readings(self) -> int:
        """How many are not lost."""
        return int(np.count_nonzero(~np.isnan(self.value)))

    def take(self, rows: Rows) -> "Stamped":
        return Stamped._make(None if column is None else column[rows] for column in self)

    @classmethod
    def join(cls, blocks: Sequence["Stamped"]) -> "Stamped":
        if not blocks:
            return cls(*(np.zeros(0, dtype=kind) for kind in (np.int64, np.int32, float, np.int64)))
        if len(blocks) == 1:
            return blocks[0]
        *columns, owns = zip(*blocks, strict=True)
        joined = cls._make([*map(np.concatenate, columns), None])
        if all(own is None for own in owns):
            return joined
        return joined._replace(own=np.vstack([own_or_blank(block.own, len(block.time)) for block in blocks]))


@compiled
def _rise(time: Ints, sensor: Ints) -> bool:
    """Whether samples are in the order of their times and then of their sensors, with no repeat."""
    rises = True
    for row in range(1, len(time)):
        rises &= (time[row], sensor[row]) > (time[row - 1], sensor[row - 1])
    return rises


class Intake:
    """Keeps samples until their windows are decided.

    Window 0 begins at `start`, and every window is decided. Without a `start` it goes as in a replay: window 0 begins
    at the first reading, and the windows of a long gap are left out.

    Attributes
    ----------
    origin : int or None
        When window 0 begins, once that is known.
    """

    def __init__(
        self, scenario: Scenario, rules: Sequence[Rule], layout: LogLayout, start: int | None, skips: Skips
    ) -> None:
        self._names = scenario.network.names
        self._calendar = scenario.calendar
        self._stand_in_windows = windows_stood_in(layout.hold, scenario.fusion.step)
        self._scenario = scenario
        self.use(rules)
        self._inputs: dict[int, Floats] = {}
        self._repeats = layout.repeats or "mean"
        self._skips = skips
        self._clock = StampClock(scenario, layout.hold, start)
        self._as_a_replay = start is None
        self.origin = start
        self.lists_losses = False
        """Whether lost samples count towards the span of the feed, as they do in a log with arrival times."""
        self._blocks: list[Stamped] = []
        self._last_decided: int | None = None

    def use(self, rules: Sequence[Rule]) -> None:
        """Only before any window is decided."""
        streams = replication_streams(self._scenario, 0) / "rules"
        self._center = recorded_center(
            self._stand_in_windows,
            self._scenario,
            rules=rules,
            streams=streams,
            batch_length=batch_length(self._scenario),
        )
        self.windower = self._center.windower

    @property
    def waiting(self) -> Stamped:
        """The samples that some undecided window holds, in the order of their coming."""
        self._blocks = [Stamped.join(self._blocks)]
        return self._blocks[0]

    def add(self, samples: Stamped) -> None:
        """Take in samples, for a caller who keeps the time."""
        self._clock.observe(samples.time, samples.sensor)
        self._keep(samples)

    @property
    def has_decided(self) -> bool:
        return self._center.next_window > 0

    def set_input(self, time: int, u: Floats) -> None:
        """u acts on what X does after this time."""
        self._inputs[time] = u
        if self.origin is None or not self.has_decided:
            return
        if time < self.origin + self._calendar.start(self._center.next_window - 1):
            self._skips.count(_LATE_INPUT, 1, f"at {time / SECOND:.15g} s")

    def _pass_inputs_on(self) -> None:
        """Times count from the origin, which may not have been known when they came."""
        assert self.origin is not None
        log = self.windower.input_log
        if self._last_decided is not None:
            log.forget(before=self._last_decided - self.origin - 2 * self._calendar.end(0))
        for time in sorted(self._inputs):
            log.set(max(time - self.origin, 0), self._inputs[time])
        self._inputs = {}

    def follow(self, samples: Stamped) -> Iterator[Batch]:
        """Take in samples, and decide what their stamps show to be due. How a feed is cut up changes nothing."""
        shown = self._clock.observe(samples.time, samples.sensor)
        kept = 0
        # A straggler is late if its window was due before it came.
        for row in np.flatnonzero(samples.time < shown - self._calendar.grace).tolist():
            now = int(shown[row])
            if self.origin is None or self._due(now) > self._center.next_window:
                self._keep(samples.take(slice(kept, row)))
                kept = row
                yield from self.decide(self.due(now))
        self._keep(samples.take(slice(kept, None)))
        if len(shown):
            yield from self.decide(self.due(int(shown[-1])))
            self._refuse_a_backlog()

    def _keep(self, samples: Stamped) -> None:
        if self.origin is not None:
            late = samples.time < self._undecided_from()
            if np.count_nonzero(late):
                self._skips.count(LATE, late.sum(), self.describe(samples.take(late)))
                samples = samples.take(~late)
        self._blocks.append(samples)

    def describe(self, samples: Stamped) -> str:
        """The first of some samples, for a message."""
        return f"{self._names[samples.sensor[0]]} at {samples.time[0] / SECOND:.15g} s"

    def _undecided_from(self) -> int:
        assert self.origin is not None
        return self.origin + self._calendar.start(self._center.next_window)

    def _drop_old_strays(self) -> None:
        """A sensor whose clock is years ahead must not fill the memory."""
        most = _MOST_STRAYS + MOMENTS_FOR_A_LONG_GAP * len(self._names)
        if sum(len(block.time) for block in self._blocks) <= most:
            return
        waiting = self.waiting
        assert self._clock.now is not None
        strays = np.flatnonzero(
            waiting.time - max(self._clock.now, self._undecided_from()) > self._clock.long_gap
        )
        if len(strays) > most and len(self.strays().time) == len(strays):
            dropped = strays[: len(strays) - most + _MOST_STRAYS // 2]
            self._skips.count(STRAY, len(dropped), self.describe(waiting.take(dropped)))
            self._blocks = [waiting.take(np.delete(np.arange(len(waiting.time)), dropped))]

    def _refuse_a_backlog(self) -> None:
        if len(self.waiting.time) > limits.WAITING_SAMPLES:
            raise InputError(
                f"more than {limits.WAITING_SAMPLES:,} samples wait for their windows, which is the limit. "
                "Check that the stamps advance, and --time-unit; or shorten fusion.window and fusion.grace"
            )

    # Which windows to decide.

    def due(self, now: int) -> list[range]:
        """The undecided windows whose deadline is at or before `now`."""
        if self.origin is None:
            self._find_origin(latest=now - self._calendar.deadline(0))
        return [] if self.origin is None else self._spans(self._due(now))

    def remaining(self) -> list[range]:
        """The undecided windows up to the last sample that is no stray."""
        if self.origin is None:
            self._find_origin(latest=FARTHEST)
        times = self._spanning() if self._as_a_replay else self.waiting.time
        times = times[times <= self._believed_until()]
        if self.origin is None or not len(times):
            return []
        return self._spans(int(self._calendar.starts.index(times.max() - self.origin)) + 1)

    def strays(self) -> Stamped:
        """The waiting samples that lie far ahead of the feed."""
        return self.waiting.take(self.waiting.time > self._believed_until())

    def is_stray(self, time: int) -> bool:
        """Whether this is the stamp of one of the `strays`."""
        is_far = time - (self._clock.now or 0) > self._clock.long_gap
        return is_far and bool((self.strays().time == time).any())

    def _due(self, now: int) -> int:
        assert self.origin is not None
        return self._calendar.due(now - self.origin)

    def _spanning(self) -> Ints:
        """The times of the waiting samples that can begin or end the feed."""
        waiting = self.waiting
        return waiting.time if self.lists_losses else waiting.time[~np.isnan(waiting.value)]

    def _find_origin(self, latest: int) -> None:
        """Begin at the first reading, if that is at or before `latest`."""
        times = self._spanning()
        if not len(times) or times.min() > latest:
            return
        first, _ = body_of(times, Remarks())
        waiting = self.waiting
        early = waiting.time < first
        stray = early & ~np.isnan(waiting.value)
        self._blocks = [waiting.take(~early)]
        if first <= latest:
            self.origin = first
        if stray.any():
            self._skips.count(STRAY, stray.sum(), self.describe(waiting.take(stray)))

    def _believed_until(self) -> int:
        """The last stamp before a long gap, beyond which lie too few moments or sensors."""
        waiting = self.waiting
        believed = self._clock.now or 0
        if self.origin is not None:
            believed = max(believed, self._undecided_from())
        ahead = waiting.take(np.flatnonzero(waiting.time > believed))
        ahead = ahead.take(np.argsort(ahead.time))
        gaps = np.flatnonzero(np.diff(ahead.time, prepend=believed) > self._clock.long_gap)
        for number, rows in enumerate(np.split(np.arange(len(ahead.time)), gaps)):
            stretch = ahead.take(rows)
            has_moments = len(rows) and stretch.time[-1] - stretch.time[0] >= self._clock.moment
            has_sensors = 2 * len(np.unique(stretch.sensor)) > len(self._names)
            if number == 0 or (has_moments and has_sensors):
                believed = int(stretch.time.max(initial=believed))
        return believed

    def _spans(self, stop: int) -> list[range]:
        """The undecided windows before number `stop`, in runs."""
        first = self._center.next_window
        if stop <= first:
            return []
        if not self._as_a_replay:
            return [range(first, stop)]
        assert self.origin is not None
        times = (
            np.append(self.origin if self._last_decided is None else self._last_decided, self.waiting.time)
            - self.origin
        )
        # Where a later sample lies is no matter yet: the last run goes on to `stop`.
        reached = self._calendar.deadline(stop)
        *spans, last = spans_between_gaps(
            self._calendar, np.sort(times[times < reached]), self._stand_in_windows
        )
        spans.append(range(last.start, stop))
        return list(filter(None, (range(max(span.start, first), min(span.stop, stop)) for span in spans)))

    # Deciding them.

    def decide(self, spans: list[range]) -> Iterator[Batch]:
        """Decide windows that `due` or `remaining` gave. Their times count from `origin`."""
        if not spans:
            return
        assert self.origin is not None
        if self._inputs:
            self._pass_inputs_on()
        stop = spans[-1].stop
        waiting = self.waiting
        done = waiting.time < self.origin + self._calendar.start(stop)
        ready = waiting
        self._blocks = []
        if np.count_nonzero(done) < len(done):
            ready = waiting.take(done)
            self._blocks = [waiting.take(~done)]

        # Later windows share some of the samples, whose repeats may be yet to come. Those are settled again then.
        remarks = Remarks()
        windower = self.windower
        windower.clear()
        settled = self._settled(ready, remarks)
        windower.add(settled)
        if len(settled.time):
            self._last_decided = self.origin + int(settled.time[-1])
        if self._calendar.sliding:
            shared = ~done & (waiting.time < self.origin + self._calendar.end(stop - 1))
            windower.add(self._settled(waiting.take(shared), Remarks()))
        for span in spans:
            self._center.next_window = span.start
            for decided in self._center.decide_until(span.stop):
                yield decided.batch
        self._drop_old_strays()
        for reason, number in remarks.skipped.items():
            self._skips.count(reason, number, remarks.examples.get(reason))

    def _settled(self, samples: Stamped, remarks: Remarks) -> Samples:
        """With each repeat counted once, and times that count from `origin`."""
        readings = {name: column for name, column in samples._asdict().items() if column is not None}
        if not _rise(samples.time, samples.sensor):
            readings["row"] = np.arange(len(samples.time))
            settle(readings, self._repeats, str, remarks)
        return Samples(
            time=readings["time"] - self.origin,
            sensor=readings["sensor"],
            value=readings["value"],
            arrival=readings["arrival"] - self.origin,
            state=np.zeros(len(readings["time"]), dtype=np.int8),
            own=readings.get("own"),
        )
