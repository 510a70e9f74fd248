"""Each sensor's moments in each window."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints

_ROUND_OFF = 1e-13
"""Equal readings differ from their computed mean by less than this share of it."""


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
        heard = ~np.isnan(value)
        window = window[heard]
        value = value[heard]
        fresh = np.diff(window, prepend=window[:1] - 1) > 0
        shape = (sensors, int(fresh.sum()))
        cell = sensor[heard].astype(np.int64) * shape[1] + np.cumsum(fresh) - 1
        count = np.bincount(cell, minlength=sensors * shape[1]).astype(float)
        mean = np.bincount(cell, value, len(count)) / np.maximum(count, 1)
        squares = np.bincount(cell, (value - mean[cell]) ** 2, len(count))
        squares = np.where(squares > count * (_ROUND_OFF * mean) ** 2, squares, 0.0)

        order = np.argsort(sensor[heard], kind="stable")
        cell = cell[order]
        steps = np.bincount(cell[1:], np.diff(value[order]) ** 2 * (np.diff(cell) == 0), len(count))
        return cls(window[fresh], *(part.reshape(shape) for part in (count, mean, squares, steps)))

    @property
    def heard_means(self) -> Floats:
        """`mean`, with NaN where there is no reading."""
        return np.where(self.count > 0, self.mean, np.nan)

    def of_sensors(self, keep: Flags | list[int]) -> "Cells":
        return Cells(self.index, self.count[keep], self.mean[keep], self.squares[keep], self.steps[keep])

    def averages(self, index: Ints) -> Floats:
        """The means in the windows `index`; NaN where there is no reading."""
        result = np.full((len(self.count), len(index)), np.nan)
        _, wanted, own = np.intersect1d(index, self.index, assume_unique=True, return_indices=True)
        result[:, wanted] = self.heard_means[:, own]
        return result
