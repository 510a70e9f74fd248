"""What chance and the clock hold in store for each sample on its channel. Both engines draw on this."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints, last_true
from fusion_sim.clock import SECOND
from fusion_sim.compiled import compiled
from fusion_sim.scenario.sensor import Burst, Sensor
from fusion_sim.streams import RandomRows, Shape, Streams


class Hazards(NamedTuple):
    """What awaits some samples. Each broadcasts to (row, sensor)."""

    in_outage: Flags
    """It never reaches the link."""
    lost: Flags
    """It crosses the link, and is lost in flight."""
    flight: Ints
    """The nanoseconds that it is in flight."""


def _uniform(rng: np.random.Generator, shape: Shape) -> Floats:
    return rng.random(shape)


@compiled
def _to_nanoseconds(seconds: Floats, result: Ints) -> None:
    for position in range(len(result)):
        result[position] = np.rint(min(seconds[position], limits.LONGEST_TIME) * SECOND)


class ChannelDraws:
    """The channels of one entry's sensors. Ask for rows in order; the last one may be asked for again.

    `run_time` maps a sample's time to the scenario's clock, on which outages are given.
    """

    def __init__(
        self, sensor: Sensor, streams: Streams, run_time: Callable[[Ints], Ints] | None = None
    ) -> None:
        self._channel = sensor.channel
        self._period = sensor.period
        self._run_time = run_time or (lambda time: time)
        count = len(sensor.names)
        self._loss_draws = RandomRows(streams / "loss", _uniform, count)
        self._burst_draws = RandomRows(streams / "burst", _uniform, count)
        self._flights = RandomRows(streams / "delay", self._draw_flights, count)
        self._bursts_from = 0
        self._bursts = np.zeros((0, count), dtype=bool)

    def _draw_flights(self, rng: np.random.Generator, shape: Shape) -> Ints:
        assert self._channel.delay is not None
        seconds = np.asarray(self._channel.delay.sample(rng, shape), dtype=float)
        flights = np.empty(shape, dtype=np.int64)
        _to_nanoseconds(seconds.ravel(), flights.ravel())
        return flights

    def _in_bad_state(self, burst: Burst, first: int, stop: int) -> Flags:
        """The Gilbert-Elliott chain. At each sample it keeps its state, or is redrawn from its long-run law."""
        known = self._bursts[first - self._bursts_from : stop - self._bursts_from]
        unknown = first + len(known)
        if unknown == stop:
            return known
        draws = self._burst_draws.rows(unknown, stop)
        redraw = np.full(
            (len(draws), 1), -math.expm1(-self._period * (1 / burst.mean_good + 1 / burst.mean_bad))
        )
        if unknown == 0:
            redraw[0] = 1.0
        drawn_bad = draws < redraw * burst.mean_bad / (burst.mean_bad + burst.mean_good)
        latest = last_true(draws < redraw)
        before = self._bursts[-1] if len(self._bursts) else False
        bad = np.where(latest >= 0, np.take_along_axis(drawn_bad, latest, axis=0), before)
        self._bursts = np.concatenate([known, bad])
        self._bursts_from = first
        return self._bursts

    def hazards(self, first: int, time: Ints) -> Hazards:
        """For the rows from `first` on, which are taken at `time`."""
        channel = self._channel
        stop = first + len(time)
        in_outage = np.zeros(time.shape, dtype=bool)
        if channel.outages:
            clock = self._run_time(time)
            for outage in channel.outages:
                in_outage |= outage.covers(clock)

        lost: Flags = np.zeros((1, 1), dtype=bool)
        if channel.burst:
            chance = np.where(
                self._in_bad_state(channel.burst, first, stop), channel.burst.loss, channel.loss
            )
            lost = self._loss_draws.rows(first, stop) < chance
        elif channel.loss:
            lost = self._loss_draws.rows(first, stop) < channel.loss

        flight = self._flights.rows(first, stop) if channel.delay else np.zeros((1, 1), dtype=np.int64)
        return Hazards(in_outage=in_outage, lost=lost, flight=flight)
