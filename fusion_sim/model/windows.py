"""A batch of windows: what a rule is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, last_true

T = TypeVar("T")

CLEAN, COMPROMISED, OFF_MODEL = 0, 1, 2
"""A sample's true state: it follows g⁰, it follows g¹, or it follows a law that the model does not hold."""


class Moments(NamedTuple):
    """The sufficient statistics of normal samples, as (sensor, window)."""

    count: Floats  # type: ignore[assignment]  # hides tuple.count
    mean: Floats
    squares: Floats
    """The sum of squared deviations from the mean."""


@dataclass(frozen=True, eq=False)
class Windows:
    """`values[w, l, r]` is sample r of sensor l in window w, or NaN; `index[w]` is the window's number."""

    values: Floats
    index: Ints
    _memo: dict[Any, Any] = field(default_factory=dict, repr=False)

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
        return self.moments[0].T.astype(np.int64)

    def take(self, rows: Rows) -> "Windows":
        """Some of the windows."""
        return Windows(self.columns[:, :, rows].T, self.index[rows])

    def only(self, keep: Flags) -> "Windows":
        """The same windows with only the samples flagged in `keep`, which broadcasts against `values`."""
        return Windows(np.where(keep.T, self.columns, np.nan).T, self.index)

    def shared(self, key: Any, compute: Callable[[], T]) -> T:
        """Compute something once for this batch, for all the rules that ask."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]


def moments(columns: Floats) -> Moments:
    """The count, mean and sum of squared deviations over the first axis, leaving out NaN."""
    present = columns == columns
    count = present.sum(axis=0, dtype=np.int32).astype(float)
    filled = np.where(present, columns, 0.0)
    mean = filled.sum(axis=0) / np.maximum(count, 1)
    filled -= mean
    filled *= present
    return Moments(count=count, mean=mean, squares=np.einsum("r...,r...->...", filled, filled))


def step_squares(columns: Floats) -> tuple[Floats, Floats]:
    """Over the first axis: Σ step²/gap between the samples that are not NaN, and Σ log gap, in slots."""
    before = last_true(columns == columns)[:-1]
    steps = columns[1:] - np.take_along_axis(columns, np.maximum(before, 0), axis=0)
    gaps = np.where(steps == steps, np.arange(1, len(columns)).reshape(-1, 1, 1) - before, 1)
    return np.nansum(steps**2 / gaps, axis=0), np.log(gaps).sum(axis=0)
