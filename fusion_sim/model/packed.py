"""Readings without padding, so that a slow sensor beside a fast one costs only what it sends."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, expand
from fusion_sim.compiled import compiled, inner


class Moments(NamedTuple):
    """The sufficient statistics of normal samples, as (sensor, window)."""

    count: Floats  # type: ignore[assignment]  # hides tuple.count
    mean: Floats
    """0 where there is no sample."""
    squares: Floats
    """The sum of squared deviations from the mean."""


class Steps(NamedTuple):
    """Sums over the steps from each sample that is present to the next, as (window, sensor). Gaps are in slots."""

    squares: Floats
    """Σ step²/gap."""
    log_gaps: Floats


class OwnMeans(NamedTuple):
    """Each is (window, sensor)."""

    mean: Floats
    """The readings' mean, with each weighed by its precision."""
    variance: Floats
    """That which equally many like readings would need to be as good."""
    differs: Flags
    """Whether some reading has a standard deviation or an anchor of its own."""


NO_STAMPS = np.zeros(0, dtype=np.int64)
OWN_COLUMNS = 4
NOTHING_OWN = np.zeros((0, OWN_COLUMNS))


class Packed(NamedTuple):
    """The samples of sensor l in window w are `values[first[w, l] : stop[w, l]]`. One that is missing is NaN.

    A selection shares `values` with the whole.
    """

    values: Floats
    first: Ints
    stop: Ints
    slots: int
    """The length of the sample axis when they are padded. No sensor has more in a window."""
    stamps: Ints = NO_STAMPS
    """The nanosecond of each of `values`; empty if they are not known."""
    own: Floats = NOTHING_OWN
    """A row for each of `values`: its own standard deviation, and then its own anchor. NaN or empty for none."""

    @classmethod
    def of_padded(cls, padded: Floats, stamps: Ints = NO_STAMPS) -> "Packed":
        """From arrays of shape (window, sensor, sample)."""
        windows, sensors, slots = padded.shape
        first = (np.arange(windows * sensors) * slots).reshape(windows, sensors)
        return cls(
            np.array(padded, dtype=float, order="C").ravel(), first, first + slots, slots, stamps.flatten()
        )

    def padded(self, values: Floats, fill: float) -> Floats:
        """`values`, which has an entry for each of `self.values`, as (window, sensor, sample)."""
        lengths = (self.stop - self.first).ravel()
        positions = expand(self.first.ravel(), lengths).members
        result = np.full((len(lengths), self.slots, *values.shape[1:]), fill, dtype=values.dtype)
        result[np.arange(self.slots) < lengths[:, None]] = values[positions]
        return result.reshape(*self.first.shape, *result.shape[1:])

    def with_padded(self, padded: Floats) -> "Packed":
        """Other readings in the same places, given as (window, sensor, sample)."""
        packed = Packed.of_padded(padded, self.padded(self.stamps, 0) if len(self.stamps) else NO_STAMPS)
        return (
            packed._replace(own=self.padded(self.own, np.nan).reshape(-1, OWN_COLUMNS))
            if len(self.own)
            else packed
        )

    def take(self, windows: Rows) -> "Packed":
        return self._at(windows)

    def of_sensors(self, sensors: Rows) -> "Packed":
        return self._at((slice(None), sensors))

    def pairs(self, windows: Ints, sensors: Ints) -> "Packed":
        """Some pairs of a window and a sensor, as the windows of a single sensor."""
        return self._at((windows[:, None], sensors[:, None]))

    def _at(self, index: Rows | tuple[Rows, Rows]) -> "Packed":
        first = np.ascontiguousarray(self.first[index])
        stop = np.ascontiguousarray(self.stop[index])
        return self._replace(first=first, stop=stop)

    def only(self, keep: Flags) -> "Packed":
        """Without the samples of the sensors that `keep`, as (window, sensor), does not flag."""
        return self._replace(stop=np.ascontiguousarray(np.where(keep, self.stop, self.first)))

    def moments(self) -> Moments:
        result = np.empty((3, *self.first.shape))
        _moments(self.values, self.first, self.stop, result)
        return Moments(count=result[0].T, mean=result[1].T, squares=result[2].T)

    def own_means(self, usual: Floats, added: Floats) -> OwnMeans:
        """A reading's variance is its own or else its sensor's `usual` one, with its sensor's `added` one on top."""
        means = OwnMeans(
            np.zeros(self.first.shape), np.zeros(self.first.shape), np.zeros(self.first.shape, bool)
        )
        _own_means(self, usual, added, means)
        return means

    def steps(self) -> Steps:
        steps = Steps(*np.zeros((2, *self.first.shape)))
        _add_steps(self.values, self.first, self.stop, steps.squares, steps.log_gaps)
        return steps


@inner
def variance_of(readings: Packed, place: int, usual: float) -> float:
    """That of a reading's clean noise."""
    return (
        readings.own[place, 0] ** 2 if len(readings.own) and not math.isnan(readings.own[place, 0]) else usual
    )


@compiled
def _own_means(readings: Packed, usual: Floats, added: Floats, means: OwnMeans) -> None:
    for window in range(readings.first.shape[0]):
        for sensor in range(readings.first.shape[1]):
            count = 0
            precision = 0.0
            total = 0.0
            for place in range(readings.first[window, sensor], readings.stop[window, sensor]):
                if not math.isnan(readings.values[place]):
                    own = variance_of(readings, place, usual[sensor])
                    # A law that is narrower than the clean one narrows a reading's own in proportion.
                    weight = 1 / (own + added[sensor] * (1.0 if added[sensor] > 0 else own / usual[sensor]))
                    count += 1
                    precision += weight
                    total += weight * readings.values[place]
                    for given in readings.own[place]:
                        means.differs[window, sensor] |= not math.isnan(given)
            means.mean[window, sensor] = total / precision if count else 0.0
            means.variance[window, sensor] = count / precision if count else usual[sensor] + added[sensor]


@compiled
def _moments(values: Floats, first: Ints, stop: Ints, result: Floats) -> None:
    """Fill `result`, which is (3, window, sensor). It takes two passes, so a large mean swallows no deviation."""
    for window in range(first.shape[0]):
        for sensor in range(first.shape[1]):
            samples = values[first[window, sensor] : stop[window, sensor]]
            count = 0
            total = 0.0
            for value in samples:
                present = not np.isnan(value)
                count += present
                total += value if present else 0.0
            mean = total / max(count, 1)

            squares = 0.0
            for value in samples:
                squares += 0.0 if np.isnan(value) else (value - mean) ** 2
            result[0, window, sensor] = count
            result[1, window, sensor] = mean
            result[2, window, sensor] = squares


@compiled
def _add_steps(values: Floats, first: Ints, stop: Ints, squares: Floats, log_gaps: Floats) -> None:
    for window in range(first.shape[0]):
        for sensor in range(first.shape[1]):
            previous = -1
            for slot in range(first[window, sensor], stop[window, sensor]):
                if np.isnan(values[slot]):
                    continue
                if previous >= 0:
                    gap = slot - previous
                    squares[window, sensor] += (values[slot] - values[previous]) ** 2 / gap
                    log_gaps[window, sensor] += math.log(gap)
                previous = slot
