"""Readings that say nothing of X: sentinels for "no reading", and stretches in which a sensor is stuck.

`means` is (sensor, window), with NaN for no reading, and `column` gives the window of each reading of a series.
The log reader only points out likely sentinels. Here they are left out, so the other sensors are asked first.
"""

import re
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Flags, Floats, Ints
from fusion_sim.calibration.series import Series

_LEAST_REPEATS = 3
_MOST_SENTINELS = 5
"""Of one sensor."""
_CODE = re.compile(
    r"-[1-9]\d*|-?9{2,}(\.9+)?|85|255|1023|4095|3276[78]|65535|-?327\.6[78]|-?3276\.[78]|655\.35|6553\.5"
)
"""What loggers write for no reading: a negative whole number, nines, a full register, or a 1-Wire probe's 85."""
_STUCK_READINGS = 10
_STUCK_WINDOWS = 3
_STUCK_QUANTA = 4
"""Rounding can hide a move of one quantum. A sensor is stuck if it misses one of this many."""
_STUCK_SHARE = 0.1
"""The missed move must also be this share of the sensor's range, since real sensors can differ widely."""
_NOISE_RANGE = 6.0
"""The standard deviations that noise alone spans."""
_FROZEN_READINGS = 30
"""A lively sensor, one that seldom repeats a reading and usually moves several quanta, never rests for so long."""


class Sentinel(NamedTuple):
    value: float
    is_code: bool
    """Whether it is never a reading: it looks like a code, or it comes and goes. Else the sensor may be stuck on it."""


def isolated_values(series: Series) -> Floats:
    """The values that are repeated exactly, and lie far from every other reading."""
    values, counts = series.levels
    if len(values) < 3:
        return np.empty(0)
    low, high = np.quantile(values, [0.25, 0.75], method="nearest")
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    far = max((high - low) / 4, 10 * np.quantile(gaps[1:-1], 0.5, method="lower"))
    found = (np.minimum(gaps[:-1], gaps[1:]) > far) & (counts >= _LEAST_REPEATS)
    return values[found] if found.sum() <= _MOST_SENTINELS else np.empty(0)


def sentinels(series: Series, column: Ints, others: Floats) -> list[Sentinel]:
    """The isolated values that X did not take. `others` are the other sensors' means, with ∞ for such values."""
    finite = np.where(np.isinf(others), np.nan, others)
    found = []
    for value in isolated_values(series).tolist():
        hit = series.value == value
        during = np.isin(np.arange(others.shape[1]), column[hit])

        # Had X gone there, the others would have left the range that they keep at other times.
        low = np.fmin.reduce(finite[:, ~during], axis=1, initial=np.inf, keepdims=True)
        high = np.fmax.reduce(finite[:, ~during], axis=1, initial=-np.inf, keepdims=True)
        heard = ~np.isnan(others[:, during])
        ordinary = (others[:, during] >= low) & (others[:, during] <= high)
        contradicted = ordinary.any(axis=0).sum() > heard.any(axis=0).sum() / 2

        looks_like_code = bool(_CODE.fullmatch(f"{value:.10g}"))
        if contradicted or looks_like_code:
            recurs = np.count_nonzero(hit[1:] & ~hit[:-1]) >= _LEAST_REPEATS
            found.append(Sentinel(value=value, is_code=looks_like_code or bool(recurs and value)))
    return found


def _range(values: Floats) -> float:
    return float(np.ptp(np.nanquantile(values, [0.01, 0.99])))


class Movement:
    """How far X moves in a stretch of windows, as the sensors see it."""

    def __init__(self, means: Floats) -> None:
        self._means = np.pad(means, ((0, 0), (0, 1)), constant_values=np.nan)
        heard = [row[~np.isnan(row)] for row in means]
        self._range = np.array([[max(_range(row), TINY)] for row in heard])
        # The median change between two normal readings is 0.954 of their standard deviation.
        self._noise = np.array(
            [[np.median(abs(np.diff(row))) / 0.954 if len(row) > 1 else 0.0] for row in heard]
        )

    def missed_by(self, sensor: int, first: Ints, stop: Ints) -> Floats:
        """For each stretch, the share of their range that most other sensors cover, beyond their noise."""
        # `reduceat` reduces from each bound to the next, so every other result is a stretch's.
        bounds = np.column_stack([first, stop]).ravel()
        highest = np.fmax.reduceat(self._means, bounds, axis=1)[:, ::2]
        lowest = np.fmin.reduceat(self._means, bounds, axis=1)[:, ::2]
        share = (highest - lowest - _NOISE_RANGE * self._noise) / self._range
        share[sensor] = np.nan
        middle = np.maximum(np.sum(~np.isnan(share), axis=0) - 1, 0) // 2
        return np.nan_to_num(np.sort(share, axis=0)[middle, np.arange(len(first))])


def stuck(series: Series, column: Ints, sensor: int, movement: Movement) -> Flags:
    """The readings in runs of one value that neither rounding nor a resting X explains."""
    changes = abs(np.diff(series.value))
    starts = np.append(0, np.flatnonzero(changes) + 1)
    lengths = np.diff(starts, append=len(series.value))
    first = column[starts]
    last = column[starts + lengths - 1]
    long = (lengths >= _STUCK_READINGS) & (last - first + 1 >= _STUCK_WINDOWS)
    is_stuck = np.zeros(len(starts), dtype=bool)
    if series.constant or not long.any():
        return np.repeat(is_stuck, lengths)

    # The others moved. The windows at the ends of a run reach beyond it, so they do not count.
    missed = movement.missed_by(sensor, first[long] + 1, last[long])
    is_stuck[long] = (missed > _STUCK_SHARE) & (
        missed * _range(series.value) > _STUCK_QUANTA * series.quantum
    )

    # Or its noise ceased, which shows even if all sensors freeze together. At a floor or a ceiling, X may have.
    lively = np.mean(lengths[~long] > 1) < 0.2 if not long.all() else False
    if lively and np.median(changes[changes > 0]) > 2.5 * series.quantum:
        level = series.value[starts]
        inside = (level > series.levels.values[0]) & (level < series.levels.values[-1])
        is_stuck |= long & inside & (lengths >= _FROZEN_READINGS)
    return np.repeat(is_stuck, lengths)
