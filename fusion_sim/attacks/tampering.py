"""Applies a plan to the readings of a group of like sensors, simulated or recorded."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.effects.catalogue import applied
from fusion_sim.attacks.feed import Feed, FeedReadings
from fusion_sim.attacks.packets import Capture, Packets
from fusion_sim.attacks.view import View
from fusion_sim.compiled import compiled
from fusion_sim.fusion.samples import INTERCEPTED, Fate, Samples
from fusion_sim.model.attack_plan import Plan, segment_at
from fusion_sim.model.windows import COMPROMISED, OFF_MODEL


class Stretch(NamedTuple):
    """A part of the adversary's plan."""

    plan: Plan
    onsets: Ints
    """When each sensor's state in each segment began, as (segment, sensor)."""


class Intercepted(NamedTuple):
    """Packets that an attack destroyed, held back, restamped or forged, and their fellows under that effect.

    The attack strikes on the last hop, so each packet also shares its sample's fate in the channel.
    """

    row: Ints
    column: Ints
    """With `row`, the sample that each stems from."""
    value: Floats
    state: Ints
    fate: Ints
    stamp_shift: Ints
    delay: Ints

    def delivered(self, sent: Samples) -> Samples:
        """The packets at the fusion center. `sent` has each one's sample, as its channel would deliver it."""
        return Samples(
            time=sent.time + self.stamp_shift,
            sensor=sent.sensor,
            value=np.where(np.isnan(sent.value), np.nan, self.value),
            arrival=sent.arrival + self.delay,
            state=self.state,
            taken=sent.time,
            fate=self.fate,
            own=sent.own,
        )


class Tampered(NamedTuple):
    """Readings after the attack, as (row, sensor)."""

    value: Floats
    state: Ints
    intercepted: list[Intercepted]
    """These take the place of the samples that they stem from."""

    def samples(self, sent: Samples, live: Flags | None = None) -> Samples:
        """What reaches the fusion center. `sent` is these readings after their channel, a row for each sample.

        Only the samples flagged in `live`, which is (row, sensor) and by default all, belong to this stretch.
        """
        stays = np.ones(self.value.shape, dtype=bool) if live is None else live.copy()
        parts = []
        for packets in self.intercepted:
            stays[packets.row, packets.column] = False
            delivered = packets.delivered(sent.take(packets.row * stays.shape[1] + packets.column))
            parts.append(delivered if live is None else delivered.take(live[packets.row, packets.column]))
        return Samples.join([sent.take(stays.ravel()), *parts])


def tamper(feed: Feed, view: View, readings: FeedReadings, stretch: Stretch) -> Tampered:
    """Lay each effect over the samples that are taken while the plan has their sensor under it."""
    state = np.zeros(readings.value.shape, dtype=np.int8)
    if not stretch.plan.codes[:, feed.members].any():
        return Tampered(value=readings.value, state=state, intercepted=[])

    tampered = Tampered(value=readings.value.copy(), state=state, intercepted=[])
    for codes, row, column, onset in _struck_by_code(feed, readings, stretch):
        code = int(codes[0])
        capture = Capture(view.network, feed, readings, row=row, column=column, onset=onset)
        packets = applied(view.effect(code), Packets.of(capture))
        if _only_misread(packets):
            tampered.value[row, column] = packets.value
            state[row, column] = _true_states(code, packets)
        else:
            state[row, column] = INTERCEPTED
            tampered.intercepted.append(as_intercepted(code, packets))
    return tampered


@compiled
def _find_struck(
    starts: Ints, codes: Ints, onsets: Ints, time: Ints, first: int, sensors: int, found: Ints
) -> int:
    """Fill `found` with the code, row, column and onset of each sample under attack. Returns their number."""
    count = 0
    segment = 0
    for row in range(len(time)):
        for column in range(sensors):
            if column < time.shape[1]:
                segment = segment_at(starts, time[row, column], segment)
            if codes[segment, first + column]:
                found[0, count] = codes[segment, first + column]
                found[1, count] = row
                found[2, count] = column
                found[3, count] = onsets[segment, first + column]
                count += 1
    return count


def _struck_by_code(feed: Feed, readings: FeedReadings, stretch: Stretch) -> list[Ints]:
    """For each effect in use, the code, row, column and onset of the samples that it strikes, as (4, sample)."""
    plan = stretch.plan
    room = np.empty((4, readings.value.size), dtype=np.int64)
    time = np.ascontiguousarray(readings.time)
    count = _find_struck(plan.starts, plan.codes, stretch.onsets, time, feed.members.start, feed.count, room)
    struck = room[:, :count]
    if not count or (struck[0] == struck[0, 0]).all():
        return [struck] if count else []
    struck = struck[:, np.argsort(struck[0], kind="stable")]
    return np.split(struck, np.flatnonzero(np.diff(struck[0])) + 1, axis=1)


def _only_misread(packets: Packets) -> bool:
    """Whether the packets travel as they would have, whatever they read."""
    meddled = any(map(np.count_nonzero, (packets.destroyed, packets.delay, packets.stamp_shift)))
    return len(packets) == len(packets.capture.row) and not meddled


def _true_states(code: int, packets: Packets) -> Ints:
    falsified = COMPROMISED if code == COMPROMISED else OFF_MODEL
    return np.where(packets.falsified, np.int8(falsified), np.int8(INTERCEPTED))


def as_intercepted(code: int, packets: Packets) -> Intercepted:
    """The packets, and for each sample that was restamped a mark in the place where it is missing."""
    capture = packets.capture
    moved = np.flatnonzero((packets.copy == 0) & (packets.stamp_shift != 0))
    origin = np.append(packets.origin, packets.origin[moved])
    fate = np.where(packets.destroyed, np.int8(Fate.JAMMED), np.int8(Fate.SENT))

    def with_marks(column: Floats, mark: float) -> Floats:
        return np.append(column, np.full(len(moved), mark, dtype=column.dtype))

    return Intercepted(
        row=capture.row[origin],
        column=capture.column[origin],
        value=with_marks(np.where(packets.destroyed, np.nan, packets.value), np.nan),
        state=with_marks(_true_states(code, packets), INTERCEPTED),
        fate=with_marks(fate, Fate.RESTAMPED),
        stamp_shift=with_marks(packets.stamp_shift, 0),
        delay=with_marks(packets.delay, 0),
    )
