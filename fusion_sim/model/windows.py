"""A batch of windows: what a rule is given."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows

T = TypeVar("T")

CLEAN = 0
"""The true state of a sample that follows g⁰."""
COMPROMISED = 1
"""The true state of a sample that follows g¹."""
OFF_MODEL = 2
"""The true state of a sample that follows a law that the model does not hold."""


class Moments(NamedTuple):
    """The sufficient statistics of normal samples, as (sensor, window)."""

    count: Floats  # type: ignore[assignment]  # hides tuple.count
    mean: Floats
    """0 where there is no sample."""
    squares: Floats
    """The sum of squared deviations from the mean."""


def moments(columns: Floats) -> Moments:
    """The moments of samples given as (sample, sensor, window), leaving out NaN."""
    present = ~np.isnan(columns)
    count = present.sum(axis=0, dtype=np.int32).astype(float)
    filled = np.where(present, columns, 0.0)
    mean = filled.sum(axis=0) / np.maximum(count, 1)

    # Every sample of a run passes through here, so the deviations overwrite the filled copy.
    deviations = np.subtract(filled, mean, out=filled)
    deviations *= present
    squares = np.einsum("r...,r...->...", deviations, deviations)
    return Moments(count=count, mean=mean, squares=squares)


@dataclass(frozen=True, eq=False)
class Windows:
    """The readings of a batch of windows.

    Parameters
    ----------
    values : ndarray of shape (window, sensor, sample)
        `values[w, l, r]` is sample r of sensor l in window w, or NaN.
    index : ndarray of shape (window,)
        The number of each window.
    """

    values: Floats
    index: Ints
    _memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def columns(self) -> Floats:
        """The values as (sample, sensor, window), the order in which NumPy reduces them fastest."""
        return np.ascontiguousarray(self.values.T)

    @cached_property
    def moments(self) -> Moments:
        """Each sensor's count, mean and sum of squared deviations, as (sensor, window)."""
        return moments(self.columns)

    @cached_property
    def counts(self) -> Ints:
        """The number of samples, as (window, sensor)."""
        return self.moments.count.T.astype(np.int64)

    def take(self, rows: Rows) -> "Windows":
        """Some of the windows."""
        # Working on `columns` leaves the result laid out so that its own `columns` needs no copy.
        columns = self.columns[:, :, rows]
        return Windows(values=columns.T, index=self.index[rows])

    def only(self, keep: Flags) -> "Windows":
        """The same windows with only the samples flagged in `keep`, which broadcasts against `values`."""
        columns = np.where(keep.T, self.columns, np.nan)
        return Windows(values=columns.T, index=self.index)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for this batch, for all the rules that ask.

        Rules with different models see the same batch, so `key` must hold all else that the result depends on.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]
