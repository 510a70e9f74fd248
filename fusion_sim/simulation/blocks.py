"""The block engine: what the packet engine computes, on arrays that cover many windows at a time.

For each block the adversary fixes its plan, every sensor entry takes its samples, and its channel works out their
fate. A block ends early where the adversary's next move depends on a decision.

The block length changes no result: random numbers are addressed by sample, and the fusion center cuts its batches
by the scenario alone.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fusion_sim.arrays import Flags, Ints
from fusion_sim.attacks.feed import FeedReadings
from fusion_sim.attacks.tampering import Stretch, tamper
from fusion_sim.clock import NEVER
from fusion_sim.fusion.center import Decided
from fusion_sim.fusion.samples import Samples, Tap
from fusion_sim.scenario.sensor import Link
from fusion_sim.simulation.channel import ChannelDraws
from fusion_sim.simulation.replication import Replication
from fusion_sim.simulation.sensors import SimulatedFeed

_ROWS_AHEAD = 1024
"""Enough for dozens of a reactive adversary's stops. No more than a batch's are read, which bounds the memory."""


class _Queues:
    """The links of one entry: first come, first served, at a fixed time a packet."""

    def __init__(self, link: Link, sensors: int) -> None:
        self._link = link
        self._free_at = [0] * sensors

    def crossed(self, time: Ints, offered: Flags) -> Ints:
        """When each offered sample has crossed its link, as (row, sensor); NEVER if the queue was full."""
        link = self._link
        service = link.service_time
        longest_wait = NEVER // 4 if link.queue is None else link.queue * service
        rows, columns = np.nonzero(offered)
        order = np.argsort(time[rows, columns], kind="stable")
        rows = rows[order]
        columns = columns[order]
        lines = np.zeros_like(columns) if link.shared else columns

        done = []
        for now, line in zip(time[rows, columns].tolist(), lines.tolist(), strict=True):
            if self._free_at[line] - now > longest_wait:
                done.append(NEVER)
            else:
                self._free_at[line] = max(self._free_at[line], now) + service
                done.append(self._free_at[line])
        crossed = np.full(time.shape, NEVER)
        crossed[rows, columns] = done
        return crossed


class _ReadAhead:
    """A feed's honest readings. Short stretches are cut from a longer one, which costs hardly more to read."""

    def __init__(self, replication: Replication, feed: SimulatedFeed) -> None:
        calendar = replication.center.calendar
        self._feed = feed
        self._rows = feed.rows_in(0, calendar.end(replication.windows - 1)).stop
        first_batch = min(replication.center.batch_length, replication.windows)
        self._ahead = min(_ROWS_AHEAD, feed.rows_in(0, calendar.end(first_batch - 1)).stop)
        self._read: FeedReadings | None = None

    def read(self, rows: range) -> FeedReadings:
        """Ask for rows in order; the last ones may be asked for again."""
        if self._read is None or rows.stop > self._read.stop:
            ahead = min(rows.start + self._ahead, self._rows)
            self._read = self._feed.read(rows.start, max(rows.stop, ahead))
        return self._read.between(rows.start, rows.stop)


class _Entry:
    """The sensors of one `[[sensors]]` entry, with their channels."""

    def __init__(self, replication: Replication, feed: SimulatedFeed, draws: ChannelDraws) -> None:
        self._view = replication.campaign.view
        self._feed = feed
        self._readings = _ReadAhead(replication, feed)
        self._draws = draws
        link = feed.sensor.channel.link
        self._queues = _Queues(link, feed.count) if link else None

    def samples(self, stretch: Stretch) -> Samples | None:
        """The samples that are taken during `stretch`, each with its fate."""
        feed = self._feed
        start = int(stretch.plan.starts[0])
        rows = feed.rows_in(start, stretch.plan.end)
        if not rows:
            return None
        readings = self._readings.read(rows)
        tampered = tamper(feed, self._view, readings, stretch)
        time = readings.time
        shape = readings.value.shape
        # With jitter, a row can lie partly in this stretch and partly in the next.
        live = (time >= start) & (time < stretch.plan.end) if feed.jitter else None

        # The channel: outages, then the link, then loss and delay.
        hazards = self._draws.hazards(rows.start, readings.time)
        lost = hazards.in_outage | hazards.lost if feed.sensor.channel.outages else hazards.lost
        departure = time
        if self._queues:
            offered = np.broadcast_to(
                ~hazards.in_outage if live is None else ~hazards.in_outage & live, shape
            )
            departure = self._queues.crossed(np.broadcast_to(time, shape), offered)
            lost = lost | (departure == NEVER)
        sent = Samples(
            time=time[:, 0],
            sensor=np.full(len(time), feed.members.start),
            value=np.where(lost, np.nan, tampered.value),
            arrival=np.add(departure, hazards.flight, out=np.empty(shape, dtype=np.int64)),
            state=tampered.state,
        )
        if live is None and not tampered.intercepted:
            return sent
        return tampered.samples(sent.flat()._replace(time=np.broadcast_to(time, shape).ravel()), live)


def run_in_blocks(
    replication: Replication,
    block: int | None = None,
    tap: Tap | None = None,
    run_time: Callable[[Ints], Ints] | None = None,
) -> Iterator[Decided]:
    """Run a replication, in blocks of at most `block` windows.

    `tap` is shown all samples. `run_time` maps the time to the clock on which outages are given.
    """
    entries = [
        _Entry(replication, feed, ChannelDraws(feed.sensor, feed.streams, run_time))
        for feed in replication.feeds
    ]

    def send(stretch: Stretch) -> None:
        replication.record.extend(stretch.plan)
        blocks = [samples for samples in (entry.samples(stretch) for entry in entries) if samples is not None]
        for samples in blocks:
            replication.center.windower.add(samples)
        if tap:
            tap(Samples.join([samples.in_full() for samples in blocks]).in_full())

    return replication.campaign.play(replication.center, replication.windows, send, block)
