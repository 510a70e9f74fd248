"""The packets that an attack has got hold of, and all that can be done to them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints, expand
from fusion_sim.attacks.feed import Feed, FeedReadings, with_noise
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.model.laws import Noise, from_scipy
from fusion_sim.model.network import Network
from fusion_sim.spec import LARGEST

_LONGEST = 1e9
"""Seconds by which a packet can be held back or restamped, in all. Beyond this, nanoseconds could overflow."""


class Capture(NamedTuple):
    """Some samples of one feed, all under one effect. The arrays have an entry for each."""

    network: Network
    feed: Feed
    readings: FeedReadings
    row: Ints
    """In `readings`, and in rising order."""
    column: Ints
    onset: Ints
    """When the attack on the sensor began."""

    def pick(self, table: Any) -> Any:
        """The samples' entries in a table that broadcasts to (row, sensor)."""
        return table[self.row, self.column if table.shape[1] > 1 else 0]


@dataclass(frozen=True, eq=False)
class Packets:
    """Attacked packets of one entry's sensors. Each array has an entry for each packet; times are seconds.

    An effect is given these, and never builds them. Its methods give changed copies.
    """

    capture: Capture
    origin: Ints
    """The captured sample that each packet stems from."""
    value: Floats
    """What it reads by now."""
    stamp_shift: Ints
    delay: Ints
    destroyed: Flags
    falsified: Flags
    copy: Ints
    """0 for the real packet. The forgeries of one sample have other numbers, each its own."""
    stage: int = 0
    """The effect's place in a list of them."""

    @classmethod
    def of(cls, capture: Capture) -> "Packets":
        """The samples as their sensors sent them."""
        count = len(capture.row)
        zero = np.zeros(count, dtype=np.int64)
        never = np.zeros(count, dtype=bool)
        return cls(
            capture,
            origin=np.arange(count),
            value=capture.pick(capture.readings.value),
            stamp_shift=zero,
            delay=zero,
            destroyed=never,
            falsified=never,
            copy=zero,
        )

    def __len__(self) -> int:
        return len(self.origin)

    # What an attacker knows.

    @property
    def taken(self) -> Ints:
        """When each was taken, in nanoseconds."""
        return self.capture.pick(self.capture.readings.time)[self.origin]

    @property
    def time(self) -> Floats:
        """When each was taken."""
        return self.taken / SECOND

    @property
    def elapsed(self) -> Floats:
        """For how long its sensor had been under this attack."""
        return (self.taken - self.capture.onset[self.origin]) / SECOND

    @property
    def sensor(self) -> Ints:
        """Its sensor's position in the network."""
        return self.capture.feed.members.start + self.capture.column[self.origin]

    @property
    def signal(self) -> Floats:
        """gain·X + offset, and any distance. On a replayed log, the recorded reading."""
        return self.capture.pick(self.capture.readings.signal)[self.origin]

    def response_to(self, x: ArrayLike) -> Floats:
        """gain·x for each packet, through its own sensor's gain. `x` is one value of X."""
        sensors, place = np.unique(self.sensor, return_inverse=True)
        rows = self.capture.network.gain[sensors].reshape(len(sensors), 1, -1)
        # A product for each row, since that of a matrix may round differently for each number of rows.
        return (rows @ np.reshape(x, (-1, 1)))[place, 0, 0]

    @property
    def is_range(self) -> bool:
        """Whether these sensors read a distance."""
        ranges = self.capture.network.ranges
        return ranges is not None and bool(ranges.is_range[self.capture.feed.members.start])

    @property
    def x(self) -> Floats:
        """X when each was taken. On a replayed log, where a gated filter puts it on the honest readings."""
        return self.capture.feed.x_at(self.taken)

    def distance_to(self, x: ArrayLike) -> Floats:
        """From each packet's anchor to one value of X, or to one for each. It is 0 where no distance is read."""
        capture = self.capture
        if capture.network.ranges is None:
            return np.zeros(len(self))
        anchors = capture.feed.anchors(capture.readings.first + capture.row[self.origin])
        return capture.network.ranges.distances(self.sensor, np.asarray(x, dtype=float), anchors)

    @property
    def offset(self) -> float:
        """The sensors' offset."""
        return self.capture.network.offset[self.capture.feed.members.start]

    def uniform(self, name: str = "") -> Floats:
        """A number in [0, 1) for each packet, the same however the run is cut. Another `name` gives others."""
        capture = self.capture
        sample = (capture.readings.first + capture.row) * capture.feed.count + capture.column
        streams = capture.feed.streams / "effect" / self.stage / name
        return streams.uniform(sample[self.origin] * (limits.COPIES + 1) + self.copy)

    def noisy(self, signal: ArrayLike, law: Noise, stream: str = "attack") -> Floats:
        """`signal` plus a draw of `law` for each packet, the same however the run is cut."""
        capture = self.capture
        law = cast(Noise, from_scipy(law))
        first = int(capture.row[0])
        top = capture.readings.first
        draws = capture.feed.noise(stream, law, top + first, top + int(capture.row[-1]) + 1)
        noise = draws[capture.row - first, capture.column][self.origin]
        scale = capture.readings.noise_scale
        return with_noise(
            np.asarray(signal), noise, law, None if scale is None else capture.pick(scale)[self.origin]
        )

    # What an attacker can do.

    def with_values(self, values: ArrayLike) -> "Packets":
        """The packets, reading `values`."""
        values = self._for_each(values, float, "reading")
        # A log can hold samples that were lost, and these stay so.
        missing = np.isnan(self.value)
        if not (missing | (np.abs(values) <= LARGEST**1.5)).all():
            raise InputError(f"an effect gave a reading that is NaN, or above {LARGEST**1.5:g} in size")
        return replace(
            self, value=np.where(missing, np.nan, values), falsified=np.ones(len(self), dtype=bool)
        )

    def with_old_values(self, before: Ints) -> "Packets":
        """The packets, reading what their sensors honestly read `before`: a nanosecond for each captured sample.

        Where a log lost that reading, there is nothing to send.
        """
        old = self.capture.feed.latest(before, self.capture.column)[self.origin]
        return replace(self, value=np.where(np.isnan(old), np.nan, self.value)).with_values(old)

    def jammed(self, which: ArrayLike = True) -> "Packets":
        """The packets, with those flagged in `which` destroyed."""
        return replace(self, destroyed=self.destroyed | self._for_each(which, bool, "flag"))

    def delayed(self, seconds: ArrayLike) -> "Packets":
        """The packets, arriving `seconds` later."""
        delay = self._plus(self.delay, seconds)
        if (delay < self.delay).any():
            raise InputError("an effect cannot delay a packet by less than no time")
        return replace(self, delay=delay)

    def restamped(self, seconds: ArrayLike) -> "Packets":
        """The packets, with `seconds` added to their time stamps."""
        shift = self._plus(self.stamp_shift, seconds)
        return replace(self, stamp_shift=shift, falsified=self.falsified | (shift != self.stamp_shift))

    def forged(self, copies: ArrayLike) -> "Packets":
        """The packets, each followed by `copies` more, stamped a nanosecond apart. A destroyed one gets none."""
        copies = np.where(self.destroyed, 0, self._for_each(copies, np.int64, "count"))
        each_sample = np.bincount(self.origin, copies + 1)
        if (copies < 0).any() or each_sample.max() > limits.COPIES + 1:
            raise InputError(f"an attack can forge 0 to {limits.COPIES:,} copies of a sample")
        if each_sample.sum() > limits.PACKETS_AT_ONCE:
            raise InputError(
                f"an effect forges above the limit of {limits.PACKETS_AT_ONCE:,} packets at once. "
                "List a `forge` after your effect instead, so that the run is ready for its copies"
            )
        nth, parent = expand(np.zeros(len(self), dtype=np.int64), copies + 1)
        origin = self.origin[parent]
        return replace(
            self,
            origin=origin,
            value=self.value[parent],
            stamp_shift=self.stamp_shift[parent] + nth,
            delay=self.delay[parent],
            destroyed=self.destroyed[parent],
            falsified=self.falsified[parent] | (nth > 0),
            copy=np.arange(len(origin)) - np.searchsorted(origin, origin),
        )

    def _for_each(self, given: ArrayLike, kind: Any, what: str) -> Any:
        array = np.asarray(given, dtype=kind)
        if array.shape not in ((), (len(self),)):
            raise InputError(f"an effect must give one {what}, or one for each of its {len(self):,} packets")
        return array if array.shape else np.full(len(self), array)

    def _plus(self, nanoseconds: Ints, seconds: ArrayLike) -> Ints:
        added = self._for_each(seconds, float, "time")
        if not (np.abs(nanoseconds / SECOND + added) <= _LONGEST).all():
            raise InputError(f"an attack can hold back or restamp a packet by at most {_LONGEST:g} s")
        return nanoseconds + np.rint(added * SECOND).astype(np.int64)
