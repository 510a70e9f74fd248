"""What a fit needs to know of a log: each sensor's sampling, and its moments in each window."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.logs.log import Log

_OUTAGE = 50
"""A silence of more periods than this is an outage, and does not count as loss."""


@dataclass(frozen=True)
class Cells:
    """The windows that hold readings, by number, and moments as (sensor, window)."""

    index: Ints
    count: Floats
    mean: Floats
    squares: Floats
    """The sum of squared deviations from `mean`."""
    steps: Floats
    """The sum of squared steps from each reading to the next."""

    @classmethod
    def of(cls, window: Ints, sensor: Ints, value: Floats, sensors: int) -> "Cells":
        """From readings in time order, each with its window's number. NaN is no reading."""
        heard = value == value
        window, value = window[heard], value[heard]
        fresh = np.diff(window, prepend=window[:1] - 1) > 0
        shape = (sensors, int(fresh.sum()))
        cell = sensor[heard].astype(np.int64) * shape[1] + np.cumsum(fresh) - 1
        count = np.bincount(cell, minlength=sensors * shape[1]).astype(float)
        mean = np.bincount(cell, value, len(count)) / np.maximum(count, 1)
        squares = np.bincount(cell, (value - mean[cell]) ** 2, len(count))
        # Equal readings differ from their mean by rounding alone.
        squares = np.where(squares > count * (1e-13 * mean) ** 2, squares, 0.0)
        order = np.argsort(sensor[heard], kind="stable")
        cell, value = cell[order], value[order]
        steps = np.bincount(cell[1:], np.diff(value) ** 2 * (np.diff(cell) == 0), len(count))
        return cls(window[fresh], *(part.reshape(shape) for part in (count, mean, squares, steps)))

    def of_sensors(self, keep: Flags) -> "Cells":
        return Cells(self.index, self.count[keep], self.mean[keep], self.squares[keep], self.steps[keep])

    def averages(self, index: Ints) -> Floats:
        """The means in the windows `index`; NaN where there is no reading."""
        result = np.full((len(self.count), len(index)), np.nan)
        _, wanted, own = np.intersect1d(index, self.index, assume_unique=True, return_indices=True)
        result[:, wanted] = np.where(self.count > 0, self.mean, np.nan)[:, own]
        return result


def usual_step(time: Ints) -> int:
    """The nanoseconds between samples, when some may be missing or taken off schedule; 0 if unknown."""
    steps = np.diff(time)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(values):
        return 0
    commonest = int(values[counts.argmax()])
    if counts[values % commonest == 0].sum() > 0.9 * counts.sum():
        return commonest
    middle = np.median(steps[steps > 0])
    return int(float(f"{steps[abs(steps - middle) <= middle / 2].mean() if len(steps) > 9 else middle:.3g}"))


@dataclass(frozen=True)
class Sampling:
    """How one sensor is read."""

    period: float
    loss: float
    resolution: float
    """A small change between successive readings, the 5th percentile; 0 if they never change."""

    @classmethod
    def of(cls, time: Ints, value: Floats) -> "Sampling":
        heard = value == value
        changes = abs(np.diff(value[heard]))
        if not changes.any():
            return cls(0.0, 0.0, 0.0)
        # In a wide log, a slow sensor leaves blank cells on the rows of the quick ones.
        period, steps = max(usual_step(time[heard]), 1000), np.diff(time[heard])
        share = period / max(steps[steps <= _OUTAGE * period].mean(), 1000)
        if share > 1.02:
            period, share = int(period / share), 1.0
        loss = round(max(1 - float(share), 0.0), 3)
        return cls(period / SECOND, loss, float(np.quantile(changes[changes > 0], 0.05)))


def samplings(log: Log) -> list[Sampling]:
    order = np.argsort(log.sensor, kind="stable")
    rows = np.split(order, np.searchsorted(log.sensor[order], np.arange(1, len(log.names))))
    return [Sampling.of(log.time[own], log.value[own]) for own in rows]
