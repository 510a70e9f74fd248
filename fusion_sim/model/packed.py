"""Readings without padding, so that a slow sensor beside a fast one costs only what it sends."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, expand
from fusion_sim.compiled import compiled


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


NO_STAMPS = np.zeros(0, dtype=np.int64)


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
        result = np.full((len(lengths), self.slots), fill, dtype=values.dtype)
        result[np.arange(self.slots) < lengths[:, None]] = values[positions]
        return result.reshape(*self.first.shape, self.slots)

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

    def steps(self) -> Steps:
        steps = Steps(*np.zeros((2, *self.first.shape)))
        _add_steps(self.values, self.first, self.stop, steps.squares, steps.log_gaps)
        return steps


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
