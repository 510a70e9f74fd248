"""The SimPy processes. SimPy owns time; each event carries a block of samples, on which NumPy does the work.

At the start of a block the adversary fixes its plan, the source hands it on with X, each sensor entry takes
its samples, each channel stamps them with their fate, and the fusion center closes the windows that are
complete. A block ends early where the adversary's next move depends on a decision.

The block length changes no result: random numbers are addressed by sample, and the fusion center cuts its
batches by the scenario alone.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy

from fusion_sim.arrays import Ints
from fusion_sim.attacks.base import Adversary
from fusion_sim.attacks.campaign import Campaign
from fusion_sim.attacks.plan import Plan
from fusion_sim.attacks.tampering import tamper
from fusion_sim.attacks.timeline import Timeline
from fusion_sim.fusion.center import Batch, Center
from fusion_sim.fusion.windowing import Closed, Samples, Windower
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.channel import ChannelState
from fusion_sim.simulation.sensors import SimulatedFeed
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import Streams

Process = Generator[simpy.Event, Any, None]
_SAMPLES_A_BATCH = 2**17


class Step(NamedTuple):
    """Decided windows, the samples in them, and the adversary's plan over their span."""

    batch: Batch
    closed: Closed
    plan: Plan


def batch_length(scenario: Scenario) -> int:
    """How many windows the rules get at a time."""
    sensors, step = len(scenario.network.names), scenario.source_step or scenario.fusion.window
    size = max(sensors * max(scenario.slots, 2), scenario.fusion.window / step)
    # Every entry costs a few events a block, so a scenario with many gets longer batches.
    room = _SAMPLES_A_BATCH * min(1 + len(scenario.sensors) // 32, 16)
    return int(min(max(room // size, 1), 8192))


class Simulation:
    """One replication. Iterate over it to run it."""

    def __init__(
        self,
        scenario: Scenario,
        rules: Sequence[Rule],
        streams: Streams,
        *,
        windows: int,
        adversary: Adversary,
        block: int | None = None,
        run_time: Callable[[Ints], Ints] = lambda time: time,
        tap: Callable[[Samples, SourcePath], None] | None = None,
    ) -> None:
        self._windows, self._batch, self._tap = windows, batch_length(scenario), tap
        self._calendar = calendar = scenario.calendar
        self._block = block or self._batch
        self._source = SourcePath(scenario.source, scenario.source_step, streams / "source")
        self._campaign = Campaign(
            adversary, scenario.view(streams / "adversary"), [rule.name for rule in rules]
        )
        self._windower = Windower(calendar, len(scenario.network.names))
        self._center = Center(rules, calendar, streams / "rules")
        self._steps: deque[Step] = deque()

        self._env = env = simpy.Environment()
        plans, truths, inbox = (simpy.Store(env) for _ in range(3))
        sensor_inboxes, first = [], 0
        for sensor in scenario.sensors:
            members = slice(first, first := first + (sensor.count or 1))
            own, uplink = streams / "sensor" / sensor.name, simpy.Store(env)
            sensor_inboxes.append(simpy.Store(env))
            env.process(
                self._sensor(
                    SimulatedFeed(scenario, sensor, members, self._source, own), sensor_inboxes[-1], uplink
                )
            )
            env.process(self._channel(ChannelState(sensor, own, run_time), members, uplink, inbox))
        env.process(self._adversary(plans))
        env.process(self._emit(plans, sensor_inboxes, truths))
        self._finished = env.process(self._fuse(inbox, len(sensor_inboxes), truths))

    def __iter__(self) -> Iterator[Step]:
        while not self._finished.processed:
            self._env.step()
            while self._steps:
                yield self._steps.popleft()

    def _adversary(self, plans: simpy.Store) -> Process:
        calendar, campaign = self._calendar, self._campaign
        while campaign.time < calendar.end(self._windows - 1):
            stop = (int(calendar.ended(np.int64(campaign.time))) // self._block + 1) * self._block
            plan, onsets = campaign.advance(calendar.end(min(stop, self._windows) - 1))
            plans.put((plan, onsets))
            yield self._env.timeout(plan.end - self._env.now)

    def _emit(self, plans: simpy.Store, sensor_inboxes: list[simpy.Store], truths: simpy.Store) -> Process:
        """The source opens each block to the sensors, and tells the scoring X over each window that it completes."""
        calendar, told = self._calendar, 0
        while True:
            plan, onsets = yield plans.get()
            for inbox in sensor_inboxes:
                inbox.put((plan, onsets))
            index = np.arange(told, told := min(int(calendar.ended(np.int64(plan.end))), self._windows))
            truths.put(
                (plan, self._source.average(calendar.start(index), calendar.end(index)) if len(index) else ())
            )

    def _sensor(self, feed: SimulatedFeed, inbox: simpy.Store, uplink: simpy.Store) -> Process:
        while True:
            plan, onsets = yield inbox.get()
            start = int(plan.starts[0])
            first, stop = feed.rows_in(start, plan.end)
            if first == stop:
                uplink.put(None)
                continue
            readings = feed.read(first, stop)
            live = (readings.time >= start) & (readings.time < plan.end) if feed.jitter else None
            uplink.put(
                (first, readings.time, *tamper(feed, self._campaign.view, readings, plan, onsets), live)
            )

    def _channel(
        self, channel: ChannelState, members: slice, uplink: simpy.Store, inbox: simpy.Store
    ) -> Process:
        while True:
            block = yield uplink.get()
            if block is None:
                inbox.put(None)
                continue
            first, time, value, state, live = block
            value, arrival = channel.carry(first, time, value, live)
            arrival = arrival if arrival.shape == value.shape else np.repeat(arrival, value.shape[1], axis=1)
            if live is None:
                inbox.put(Samples(time[:, 0], np.full(len(time), members.start), value, arrival, state))
            else:
                inbox.put(
                    Samples(
                        time[live],
                        members.start + np.nonzero(live)[1],
                        value[live],
                        arrival[live],
                        state[live],
                    )
                )

    def _fuse(self, inbox: simpy.Store, channels: int, truths: simpy.Store) -> Process:
        campaign, timeline, decided = self._campaign, Timeline(self._calendar), 0
        x: Any = ()
        while decided < self._windows:
            blocks = []
            for _ in range(channels):
                if (samples := (yield inbox.get())) is not None:
                    blocks.append(samples)
                    self._windower.add(samples)
            if self._tap:
                self._tap(Samples.join([samples.flat() for samples in blocks]), self._source)
            plan, fresh = yield truths.get()
            timeline.extend(plan)
            if len(fresh):
                x = np.concatenate([x, fresh]) if len(x) else fresh
            urgent = campaign.waiting or decided + len(x) == self._windows
            while len(x) >= (1 if urgent else self._batch):
                now, x = x[: self._batch], x[self._batch :]
                closed = self._windower.close(decided, decided := decided + len(now))
                truth, plan = timeline.truth(closed, now)
                batch = self._center.decide(closed, truth)
                campaign.hear(batch)
                self._steps.append(Step(batch, closed, plan))
