"""Keeping time by the samples' own stamps, some of which are wrong."""

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.clock import NEVER, ticks
from fusion_sim.compiled import compiled
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import LONGEST_GAP

REACH_IN_PERIODS = 1.5
"""A stamp is believed at once if it is ahead by at most a hop, or this many periods of the quickest sensor."""
PATIENCE_IN_REACHES = 10
PATIENCE_IN_PERIODS = 3
"""How long the other sensors are waited for: so many reaches, or so many periods of the slowest."""
MOMENTS_FOR_A_GAP = 2
MOMENTS_FOR_A_LONG_GAP = 3
"""The moments beyond a gap that show it to be real. Stamps within half a period are one moment, as are those of one
row, or of one round of readings that a gateway stamps."""


@compiled
def _show(now: int, began: int, reach: int, time: Ints, shown: Ints) -> bool:
    """Fill in what the clock shows after each stamp, and give whether they were all within reach."""
    for row, stamp in enumerate(time):
        if stamp - now > reach or stamp < began - reach:
            return False
        shown[row] = now = max(now, stamp)
    return True


class StampClock:
    """The present is the latest stamp that is believed.

    A stamp beyond reach is doubted, and moves nothing. The clock follows a gap once several moments lie beyond it, and
    either most of the sensors that were heard lately are there too, or the rest have had their time to speak.

    Attributes
    ----------
    now : int or None
        Nanoseconds; None until there is a sample or a `start`.
    long_gap : int
        A silence of more nanoseconds than this is one whose windows a replay leaves out.
    moment : int
        Stamps that differ by fewer nanoseconds than this do not bear each other out.
    """

    def __init__(self, scenario: Scenario, hold: float | None, start: int | None) -> None:
        hop = scenario.fusion.step
        periods = [sensor.period for sensor in scenario.sensors]
        reach = max(hop, REACH_IN_PERIODS * min(periods))
        patience = max(PATIENCE_IN_REACHES * reach, PATIENCE_IN_PERIODS * max(periods))
        self._reach = min(ticks(reach), NEVER)
        self._patience = min(ticks(patience), NEVER)
        self.long_gap = min(ticks(max(LONGEST_GAP * hop + (hold or 0.0), patience)), NEVER)
        self.moment = ticks(min(hop, *periods) / 2)
        self._first_deadline = scenario.calendar.deadline(0)
        self.now = start
        self._began = start or 0
        # What the clock showed at each sensor's last sample.
        self._heard_at = np.full(len(scenario.network.names), np.iinfo(np.int64).min)
        # The last few stamps of each sensor whose last one was doubted, and the earliest since the clock moved.
        self._doubted: dict[int, list[int]] = {}
        self._earliest_doubted = NEVER
        self._last_stamp: int | None = None

    def observe(self, time: Ints, sensor: Ints) -> Ints:
        """What the clock shows after each of these samples, which are in the order of their coming."""
        if not len(time):
            return time
        if self.now is None:
            self.now = self._began = int(time[0])
        shown = np.empty(len(time), dtype=np.int64)
        if self._doubted or not _show(self.now, self._began, self._reach, np.ascontiguousarray(time), shown):
            return np.array(list(map(self._observe_one, time.tolist(), sensor.tolist())))
        self.now = shown.item(-1)
        self._heard_at[sensor] = shown
        self._earliest_doubted = NEVER
        return shown

    def _observe_one(self, time: int, sensor: int) -> int:
        assert self.now is not None
        if time < self._began - self._reach and self.now - self._began < self._first_deadline:
            # Nothing rests on the first stamp yet, and it may have been the wrong one.
            self.now = self._began = time
        if time - self.now <= self._reach:
            self._doubted.pop(sensor, None)
            self._move_to(time)
            self._heard_at[sensor] = self.now
        else:
            self._heard_at[sensor] = self.now
            self._doubt(time, sensor)
        return self.now

    def _move_to(self, time: int) -> None:
        assert self.now is not None
        if time > self.now:
            self.now = time
            self._earliest_doubted = NEVER

    def _doubt(self, time: int, sensor: int) -> None:
        assert self.now is not None
        stamps = self._doubted.get(sensor, [])
        if all(abs(time - stamp) >= self.moment for stamp in stamps):
            self._doubted[sensor] = [*stamps, time][-MOMENTS_FOR_A_LONG_GAP:]
        self._earliest_doubted = min(self._earliest_doubted, time)
        is_new = time != self._last_stamp
        self._last_stamp = time
        if is_new and self._is_seconded(time):
            self._follow_gap()

    def _is_seconded(self, time: int) -> bool:
        """Whether enough sensors are beyond the gap, or have been for long enough."""
        assert self.now is not None
        lately = self._heard_at >= max(self.now - self._patience, -NEVER)
        waited = time - self._earliest_doubted >= self._patience
        if not waited and 2 * len(self._doubted) <= lately.sum():
            return False
        # Forget the sensors that have fallen silent since, or that the clock has caught up with.
        self._doubted = {
            sensor: stamps
            for sensor, stamps in self._doubted.items()
            if lately[sensor] and stamps[-1] > self.now
        }
        return waited or 2 * len(self._doubted) > lately.sum()

    def _follow_gap(self) -> None:
        """Go to a time that enough moments bear out, and that all the doubted sensors have reached."""
        assert self.now is not None
        stamps = sorted({stamp for own in self._doubted.values() for stamp in own if stamp > self.now})
        moments = stamps[:1]
        for stamp in stamps:
            if stamp - moments[-1] >= self.moment:
                moments.append(stamp)
        if not moments:
            return
        needed = MOMENTS_FOR_A_LONG_GAP if moments[0] - self.now > self.long_gap else MOMENTS_FOR_A_GAP
        if len(moments) < needed:
            return
        self._move_to(min(moments[-needed], *(own[-1] for own in self._doubted.values())))
        for stamp in stamps:
            if stamp - self.now <= self._reach:
                self._move_to(stamp)
        self._heard_at[list(self._doubted)] = self.now
        self._doubted = {sensor: own for sensor, own in self._doubted.items() if own[-1] > self.now}
