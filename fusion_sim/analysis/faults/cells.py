"""What a sensor read in a window, and how far that is from what a clean sensor reads."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_sim.arrays import Flags, Floats, Ints, Rows
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context

_FEWEST_CLEAN_WINDOWS = 200
_CLEAN_WINDOWS = 1000
"""The simulated windows that show what is usual. They put a normal law's 99% point within about 4%."""
_CLEAN_SAMPLES = 5_000_000
"""A large network gets fewer of them, so as to stay below this many samples."""
_FROZEN_READINGS = 10
"""Fewer equal readings in a row prove nothing."""
_LIVELY = 0.2
"""A sensor whose reading stands still in a greater share of its ordinary windows is coarse, and may be at rest."""


class Cells(NamedTuple):
    """Pairs of a window and a sensor that has a reading in it, in time order."""

    row: Ints
    """The window, counted among those that were decided."""
    sensor: Ints
    samples: Floats
    mean: Floats
    squares: Floats
    """The sum of squared deviations from the mean."""
    fresh: Flags
    """False where the reading is a stand-in."""
    anchor: Floats
    """The mean of those that its readings brought, as (cell, axis). It has no axes in a log without any."""

    @classmethod
    def of(cls, windows: Windows, fresh: Flags, first_row: int = 0, with_anchors: bool = False) -> "Cells":
        """`fresh` is (window, sensor)."""
        moments = windows.moments
        row, sensor = np.nonzero(windows.counts)
        anchor = np.zeros((len(row), 0))
        if with_anchors:
            anchors = windows.anchors[row, sensor]
            known = ~np.isnan(anchors)
            anchor = np.where(known, anchors, 0.0).sum(axis=1) / np.where(
                known.any(axis=1), known.sum(axis=1), np.nan
            )
        return cls(
            row=row + first_row,
            sensor=sensor.astype(np.int32),
            samples=moments.count[sensor, row].astype(np.float32),
            mean=moments.mean[sensor, row],
            squares=moments.squares[sensor, row],
            fresh=fresh[row, sensor],
            anchor=anchor,
        )

    def take(self, cells: Rows) -> "Cells":
        return Cells._make(column[cells] for column in self)

    @property
    def scatter(self) -> Floats:
        """The standard deviation of the samples; NaN for a single one."""
        return np.sqrt(self.squares / np.where(self.samples > 1, self.samples - 1, np.nan))

    def residuals(self, network: Network, x: Floats) -> Floats:
        """Each mean, less what the model predicts for it. `x` has a value for each row."""
        residual = self.mean - (network.offset + network.clean.centre)[self.sensor]
        if network.x_is_variance:
            return residual
        if network.ranges:
            residual -= network.ranges.distances(
                self.sensor, x[self.row], self.anchor if self.anchor.size else None
            )
        gain = network.gain_rows[self.sensor]
        return residual - (gain * x.reshape(len(x), -1)[self.row]).sum(axis=1)


def clean_window_count(context: Context) -> int:
    """How many windows to simulate, to see what is usual."""
    affordable = _CLEAN_SAMPLES // (len(context.network.names) * context.world.slots)
    return min(max(affordable, _FEWEST_CLEAN_WINDOWS), _CLEAN_WINDOWS)


class Usual(NamedTuple):
    """How each sensor's windows look while it is clean. A limit is exceeded in 1% of them."""

    samples: Floats
    residual_limit: Floats
    scatter: Floats
    scatter_limit: Floats
    mean_square: Floats
    """Of the samples' residuals, in the median window."""

    @classmethod
    def simulated(cls, context: Context) -> "Usual":
        network = context.network
        sensors = len(network.names)
        frames = []
        for batch in context.world.rehearse("faults", clean_window_count(context), attacks=False):
            cells = Cells.of(batch.windows, fresh=batch.windows.counts > 0)
            residual = cells.residuals(network, batch.x)
            columns = {
                "samples": cells.samples,
                "residual": np.abs(residual),
                "scatter": cells.scatter,
                "mean_square": residual**2 + cells.squares / cells.samples,
            }
            frames.append(pd.DataFrame(columns, index=cells.sensor))
        by_sensor = pd.concat(frames).groupby(level=0)
        median = by_sensor.median().reindex(range(sensors))
        limit = by_sensor.quantile(0.99).reindex(range(sensors))
        return cls(
            samples=median["samples"].to_numpy(),
            residual_limit=limit["residual"].to_numpy(),
            scatter=median["scatter"].to_numpy(),
            scatter_limit=limit["scatter"].to_numpy(),
            mean_square=median["mean_square"].to_numpy(),
        )

    def _thinness(self, cells: Cells) -> Floats:
        """By how much a window with fewer samples than usual is less sure."""
        return np.sqrt(np.maximum(self.samples[cells.sensor] / cells.samples, 1.0))

    def residual_limits(self, cells: Cells) -> Floats:
        return self.residual_limit[cells.sensor] * self._thinness(cells)

    def loudness(self, cells: Cells) -> Floats:
        """The scatter above the usual, on a scale where the limit is 1. It is 0 where there is no telling."""
        usual = self.scatter[cells.sensor]
        room = (self.scatter_limit[cells.sensor] - usual) * self._thinness(cells)
        return np.fmax((cells.scatter - usual) / np.where(room > 0, room, np.nan), 0.0)


class Stillness(NamedTuple):
    """Where one sensor's reading stands still."""

    still: Flags
    """For each cell: it lies in a run of equal readings."""
    lively: bool
    """Whether the sensor's noise changes its reading in most windows, so that it cannot just be at rest."""
    resolution: float
    """The least difference between the readings at which it stood still; 0 if they are all one."""

    @classmethod
    def of(cls, cells: Cells) -> "Stillness":
        """A stand-in is no sign either way, so only fresh ones are compared."""
        fresh = cells.take(cells.fresh)
        # The mean of equal readings differs from them by rounding alone.
        rounding = 1e-12 * np.abs(fresh.mean)
        flat = fresh.squares <= fresh.samples * rounding**2
        continues = (
            flat & np.append(False, flat[:-1]) & (np.abs(np.diff(fresh.mean, prepend=np.nan)) <= rounding)
        )
        run = np.cumsum(~continues) - 1
        readings = np.where(flat, np.bincount(run, fresh.samples)[run], 1)

        # The longest runs may be the very faults, so they do not count against the sensor's liveliness.
        ordinary = readings < max(readings.max(initial=0) / 4, _FROZEN_READINGS)
        repeats = np.count_nonzero(readings[ordinary] > 1)
        steps = np.diff(np.unique(fresh.mean[readings > 1].astype(np.float32)))
        still = np.zeros(len(cells.row), dtype=bool)
        still[cells.fresh] = readings >= _FROZEN_READINGS
        return cls(
            still=still,
            lively=bool(repeats <= _LIVELY * np.count_nonzero(ordinary)),
            resolution=float(steps.min()) if len(steps) else 0.0,
        )
