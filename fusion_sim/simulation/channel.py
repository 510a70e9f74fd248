"""What a channel does to samples: outages, a queue, loss and delay."""

import math
from collections.abc import Callable

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, last_true
from fusion_sim.clock import NEVER, SECOND, ticks
from fusion_sim.scenario.sensor import Burst, Link, Sensor
from fusion_sim.streams import Streams, Tape


class ChannelState:
    """The channels of one entry's sensors. Arrays are (row, sensor), and rows come in time order.

    `run_time` maps a sample's time to the scenario's clock, on which outages are given.
    """

    def __init__(self, sensor: Sensor, streams: Streams, run_time: Callable[[Ints], Ints]) -> None:
        self._channel, self._period, self._run_time = sensor.channel, sensor.period, run_time
        count, delay = sensor.count or 1, sensor.channel.delay
        self._luck = Tape(streams / "loss", lambda rng, shape: rng.random(shape), count)
        self._weather = Tape(streams / "burst", lambda rng, shape: rng.random(shape), count)
        self._delays = delay and Tape(
            streams / "delay",
            lambda rng, shape: np.rint(np.minimum(delay.sample(rng, shape), 2e9) * SECOND).astype(np.int64),
            count,
        )
        self._bad = np.zeros(count, dtype=bool)
        self._free = [0] * count

    def _in_bad_state(self, burst: Burst, first: int, stop: int, live: Flags | None) -> Flags:
        """At each sample the chain either keeps its state or is redrawn from its long-run law."""
        draws = self._weather.rows(first, stop)
        redraw = np.full(
            (stop - first, 1), -math.expm1(-self._period * (1 / burst.mean_good + 1 / burst.mean_bad))
        )
        redraw[: max(1 - first, 0)] = 1.0
        fresh = draws < redraw
        latest = last_true(fresh if live is None else fresh & live)
        drawn = draws < redraw * burst.mean_bad / (burst.mean_bad + burst.mean_good)
        bad = np.where(latest >= 0, np.take_along_axis(drawn, latest, axis=0), self._bad)
        self._bad = bad[-1]
        return bad

    def _send(self, link: Link, time: Ints, offered: Flags) -> Ints:
        """When each offered sample has crossed the link; NEVER if the queue was full."""
        rows, columns = np.nonzero(offered)
        order = np.argsort(time[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        service = round(SECOND / link.rate)
        longest_wait = NEVER // 4 if link.queue is None else link.queue * service
        free, done = self._free, []
        for now, line in zip(
            time[rows, columns].tolist(), (columns * (not link.shared)).tolist(), strict=True
        ):
            if free[line] - now > longest_wait:
                done.append(NEVER)
            else:
                free[line] = max(free[line], now) + service
                done.append(free[line])
        sent = np.full(time.shape, NEVER)
        sent[rows, columns] = done
        return sent

    def carry(self, first: int, time: Ints, value: Floats, live: Flags | None) -> tuple[Floats, Ints]:
        """The values, NaN where lost, and the arrival times. Only the `live` samples, by default all, exist."""
        channel, stop = self._channel, first + len(value)
        lost, arrival = np.zeros(value.shape, dtype=bool), time
        if channel.outages:
            clock = self._run_time(time)
            for outage in channel.outages:
                lost |= (clock >= ticks(outage.start)) & (clock < ticks(outage.end))
        if channel.link:
            arrival = self._send(
                channel.link, np.broadcast_to(time, value.shape), ~lost if live is None else live & ~lost
            )
            lost |= arrival == NEVER
        if channel.burst:
            chance = np.where(
                self._in_bad_state(channel.burst, first, stop, live), channel.burst.loss, channel.loss
            )
            lost |= self._luck.rows(first, stop) < chance
        elif channel.loss:
            lost |= self._luck.rows(first, stop) < channel.loss
        if self._delays:
            arrival = arrival + self._delays.rows(first, stop)
        return np.where(lost, np.nan, value), arrival
