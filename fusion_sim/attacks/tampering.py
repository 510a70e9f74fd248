"""Applies a plan to the readings of a group of like sensors, simulated or recorded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.effects.catalogue import applied
from fusion_sim.attacks.feed import Feed, Readings
from fusion_sim.attacks.packets import Capture, Packets
from fusion_sim.attacks.view import View
from fusion_sim.fusion.samples import INTERCEPTED, Fate, Samples
from fusion_sim.model.attack_plan import Plan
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
    held: Ints

    def delivered(self, sent: Samples) -> Samples:
        """The packets at the fusion center. `sent` has each one's sample, as its channel would deliver it."""
        return Samples(
            time=sent.time + self.stamp_shift,
            sensor=sent.sensor,
            value=np.where(np.isnan(sent.value), np.nan, self.value),
            arrival=sent.arrival + self.held,
            state=self.state,
            taken=sent.time,
            fate=self.fate,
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


def tamper(feed: Feed, view: View, readings: Readings, stretch: Stretch) -> Tampered:
    """Lay each effect over the samples that are taken while the plan has their sensor under it."""
    planned = stretch.plan.codes[:, feed.members]
    state = np.zeros(readings.value.shape, dtype=np.int8)
    if not planned.any():
        return Tampered(value=readings.value, state=state, intercepted=[])

    segment = stretch.plan.segment(readings.time)
    codes = planned[segment[:, 0]] if segment.shape[1] == 1 else np.take_along_axis(planned, segment, axis=0)
    tampered = Tampered(value=readings.value.copy(), state=state, intercepted=[])
    for code, row, column in _by_code(codes):
        own_segment = segment[row, column if segment.shape[1] > 1 else 0]
        onset = stretch.onsets[own_segment, feed.members.start + column]
        capture = Capture(view.network, feed, readings, row=row, column=column, onset=onset)
        packets = applied(view.effect(code), Packets.of(capture))
        if _only_misread(packets):
            tampered.value[row, column] = packets.value
            state[row, column] = _true_states(code, packets)
        else:
            state[row, column] = INTERCEPTED
            tampered.intercepted.append(as_intercepted(code, packets))
    return tampered


def _by_code(codes: Ints) -> Iterator[tuple[int, Ints, Ints]]:
    """Each effect's code, with the rows and columns that it strikes."""
    row, column = np.nonzero(codes)
    struck = codes[row, column]
    order = np.argsort(struck, kind="stable")
    for same in np.split(order, np.flatnonzero(np.diff(struck[order])) + 1):
        if len(same):
            yield int(struck[same[0]]), row[same], column[same]


def _only_misread(packets: Packets) -> bool:
    """Whether the packets travel as they would have, whatever they read."""
    meddled = packets.destroyed.any() or packets.held.any() or packets.stamp_shift.any()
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
        held=with_marks(packets.held, 0),
    )
