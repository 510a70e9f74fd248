"""A sample's way to the fusion center: the scenario's channel, or a user's own."""

import inspect
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import simpy

from fusion_sim.errors import InputError
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Link
from fusion_sim.simulation.packets.clock import Clock, Process
from fusion_sim.simulation.packets.sampling import Sample


class Channel(Protocol):
    def is_instant(self, sample: Sample) -> bool:
        """Whether the sample is sure to arrive at once, so that nothing need carry it."""

    def carry(self, sample: Sample, value: float, lose: Callable[[], None]) -> Process:
        """Wait for as long as the sample, which now reads `value`, is under way. Call `lose` if it is lost."""


class _Link:
    """Sends one packet at a time, first come first served."""

    def __init__(self, link: Link, clock: Clock) -> None:
        self._link = link
        self._clock = clock
        self._transmitter = simpy.Resource(clock.env)
        self._packets = 0

    @property
    def full(self) -> bool:
        return self._link.queue is not None and self._packets > self._link.queue

    def cross(self) -> Process:
        self._packets += 1
        with self._transmitter.request() as turn:
            yield turn
            yield self._clock.at(self._clock.now + self._link.service_time)
        self._packets -= 1


class ScenarioChannel:
    """A sample meets outages, then the link, then loss, then delay."""

    def __init__(self, link: _Link | None, clock: Clock) -> None:
        self._link = link
        self._clock = clock

    def is_instant(self, sample: Sample) -> bool:
        return not (self._link or sample.flight or sample.lost or sample.in_outage)

    def carry(self, sample: Sample, value: float, lose: Callable[[], None]) -> Process:
        if sample.in_outage or (self._link and self._link.full):
            lose()
            return
        # A packet that will be lost in flight still takes its turn on the link. It counts as lost, never as late.
        if sample.lost:
            lose()
        if self._link:
            yield from self._link.cross()
        if sample.flight and not sample.lost:
            yield self._clock.at(self._clock.now + sample.flight)


@dataclass(frozen=True)
class SentPacket:
    """What a user's channel is given to carry."""

    sensor: str
    stamped: float
    """When it was taken, on the environment's clock."""
    value: float
    """NaN if it is about to be jammed."""


OwnChannel = Callable[[SentPacket], Generator[simpy.Event, Any, bool | None]]


class _UsersChannel:
    def __init__(self, process: OwnChannel, sensor: str, clock: Clock) -> None:
        self._process = process
        self._sensor = sensor
        self._clock = clock
        self._latest_journey: simpy.Process | None = None

    def is_instant(self, sample: Sample) -> bool:
        return False

    def _refuse_another_environment(self) -> None:
        """A packet that waits for an event of another environment would never arrive, and nobody would know why."""
        env = self._clock.env
        awaited = self._latest_journey.target if self._latest_journey else None
        if awaited is not None and awaited.env is not env:
            raise InputError(
                "the channel waits in another environment; give yours as `Simulation(…, env=env)`"
            )
        self._latest_journey = env.active_process

    def carry(self, sample: Sample, value: float, lose: Callable[[], None]) -> Process:
        self._refuse_another_environment()
        packet = SentPacket(sensor=self._sensor, stamped=self._clock.seconds(sample.taken), value=value)
        journey = self._process(packet)
        if not inspect.isgenerator(journey):
            raise InputError("a channel must be a SimPy process: a function that yields events")
        arrives = yield from journey
        if arrives is not None and not arrives:
            lose()


def channels_of(scenario: Scenario, clock: Clock, own: Mapping[int, OwnChannel]) -> Iterator[Channel]:
    """One for each sensor, in the network's order."""
    position = 0
    for entry in scenario.sensors:
        link = entry.channel.link
        shared = _Link(link, clock) if link and link.shared else None
        for name in entry.names:
            if position in own:
                yield _UsersChannel(own[position], name, clock)
            else:
                yield ScenarioChannel(shared or (_Link(link, clock) if link else None), clock)
            position += 1
