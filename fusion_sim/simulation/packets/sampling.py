"""A sensor's samples, one at a time.

They come from the same addressed random numbers as the block engine's, and pass through the same effects. Both are
worked out a page of rows ahead, which changes nothing, since neither depends on what happens in between. Where inputs
drive X, a page holds only the errors, and X is added as each sample is taken.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.attacks.effects.catalogue import applied
from fusion_sim.attacks.feed import FeedReadings
from fusion_sim.attacks.packets import Capture, Packets
from fusion_sim.attacks.tampering import as_intercepted
from fusion_sim.attacks.view import View
from fusion_sim.simulation.channel import ChannelDraws
from fusion_sim.simulation.packets.attack_state import AttackState
from fusion_sim.simulation.packets.inbox import Packet
from fusion_sim.simulation.replication import Replication
from fusion_sim.simulation.sensors import SimulatedFeed

_MOST_ROWS = 256
_MOST_SAMPLES = 2**15
"""In a page."""
_ATTACKED_AHEAD = 16
"""Rows that an effect is applied to at a time, in case the attack goes on."""


class Sample(NamedTuple):
    """An honest sample, and what awaits it on its channel. Times are nanoseconds."""

    sensor: int
    row: int
    taken: int
    value: float
    in_outage: bool
    lost: bool
    flight: int


class _Page(NamedTuple):
    readings: FeedReadings
    samples: list[list[Sample]]
    """By sensor of the entry."""


class _Pages:
    """The samples of one entry, for all its sensors."""

    def __init__(self, replication: Replication, feed: SimulatedFeed, end: int) -> None:
        self.feed = feed
        self.driven = replication.driven
        self._seen_at = -1
        self._rows = feed.rows_in(0, end).stop
        rows_a_batch = replication.center.batch_length * replication.scenario.fusion.step / feed.sensor.period
        self.length = max(int(min(_MOST_ROWS, _MOST_SAMPLES // feed.count, rows_a_batch)), 1)
        self.count = -(-self._rows // self.length)
        self._draws = ChannelDraws(feed.sensor, feed.streams)
        self._pages: dict[int, _Page] = {}

    def __getitem__(self, number: int) -> _Page:
        if number not in self._pages:
            self._pages[number] = self._read(number)
            self._pages.pop(number - 3, None)  # Jitter keeps the sensors within two rows of each other.
        return self._pages[number]

    def signals(self, time: int) -> Floats:
        """gain·X + offset of a driven X at present, as (1, sensor)."""
        assert self.driven is not None
        if time != self._seen_at:
            self._seen_at = time
            self._signals = self.feed.signals(self.driven.after(self.driven.step_at(time)))
        return self._signals

    def _read(self, number: int) -> _Page:
        rows = range(number * self.length, min((number + 1) * self.length, self._rows))
        if self.driven:
            time, noise = self.feed.unseen(rows.start, rows.stop)
            readings = FeedReadings(rows.start, time, signal=np.zeros(noise.shape), value=noise)
        else:
            readings = self.feed.read(rows.start, rows.stop)
        hazards = self._draws.hazards(rows.start, readings.time)
        sensors = np.arange(self.feed.members.start, self.feed.members.stop)
        columns = np.broadcast_arrays(
            sensors, np.array(rows)[:, None], readings.time, readings.value, *hazards
        )
        by_sensor = zip(*(column.T.tolist() for column in columns), strict=True)
        return _Page(readings, samples=[list(map(Sample, *own)) for own in by_sensor])


class Sampler:
    """Iterates over the samples that one sensor takes before `end`."""

    def __init__(self, pages: _Pages, column: int, view: View, end: int) -> None:
        self._pages = pages
        self._column = column
        self._view = view
        self._end = end
        self._attack = (0, 0)
        self._attacked: dict[int, list[Packet]] = {}

    def __iter__(self) -> Iterator[Sample]:
        for number in range(self._pages.count):
            for sample in self._pages[number].samples[self._column]:
                if sample.taken < self._end:
                    yield sample

    def packets(self, sample: Sample, attacks: AttackState) -> list[Packet]:
        """What `sample` turns into under the present attack on its sensor. The real packet comes first."""
        code = attacks.codes.item(sample.sensor)
        if not code:
            value = sample.value
            if self._pages.driven:
                value += self._pages.signals(sample.taken).item(self._column)
            return [Packet(sample.sensor, sample.taken, sample.taken, value)]
        attack = (code, int(attacks.onsets[sample.sensor]))
        if attack != self._attack or sample.row not in self._attacked:
            self._attack = attack
            self._attacked = self._strike(sample, *attack)
        return self._attacked.pop(sample.row)

    def _strike(self, first: Sample, code: int, onset: int) -> dict[int, list[Packet]]:
        """The packets of the next few rows, if this attack goes on."""
        page = self._pages[first.row // self._pages.length]
        samples = page.samples[self._column]
        readings = page.readings
        start = first.row - readings.first
        rows = np.arange(start, min(start + _ATTACKED_AHEAD, len(samples)))
        if self._pages.driven:
            # Only the present is known.
            signal = self._pages.signals(first.taken)
            errors = readings.between(first.row, first.row + 1)
            readings = FeedReadings(first.row, errors.time, signal, value=signal + errors.value)
            samples = [first]
            rows = np.zeros(1, dtype=np.int64)
        capture = Capture(
            self._view.network,
            self._pages.feed,
            readings,
            row=rows,
            column=np.full(len(rows), self._column),
            onset=np.full(len(rows), onset),
        )
        struck = as_intercepted(code, applied(self._view.effect(code), Packets.of(capture)))

        by_row = defaultdict(list)
        for row, _, value, state, fate, shift, delay in zip(
            *(column.tolist() for column in struck), strict=True
        ):
            sample = samples[row]
            stamp = sample.taken + shift
            by_row[sample.row].append(
                Packet(
                    sample.sensor,
                    taken=sample.taken,
                    stamp=stamp,
                    value=value,
                    state=state,
                    fate=fate,
                    delay=delay,
                )
            )
        return by_row


def samplers_of(replication: Replication, end: int) -> Iterator[list[Sampler]]:
    """One for each sensor, in the network's order, in groups that sample at the same instants."""
    for feed in replication.feeds:
        pages = _Pages(replication, feed, end)
        samplers = [Sampler(pages, column, replication.campaign.view, end) for column in range(feed.count)]
        yield from ([sampler] for sampler in samplers) if feed.jitter else [samplers]
