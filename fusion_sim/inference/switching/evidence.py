"""What each window shows of each sensor, whatever X is."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.inference.switching.states import tail_stretch
from fusion_sim.model.laws import student_log_density
from fusion_sim.model.windows import Windows

_RAISED_VARIANCE = 6.0
_RAISED_DF = 2.0
"""Raised scatter is Student, with so many times the clean variance. Its tails cover any louder noise."""
_MOST_LOG_RATIO = 100.0
_ROUNDING = 1e-14
"""Readings that differ by less than this share of their size are the same reading."""


class Evidence(NamedTuple):
    """Each is (window, sensor), or the row of one window."""

    reading: Floats
    """The sensor's mean, less its offset."""
    error: Floats
    """The standard error of that, while the sensor is clean. ∞ where it was not heard."""
    quiet: Floats
    raised: Floats
    """The likelihoods of its scatter, as clean and as raised. The greater of the two is 1."""
    loudness: Floats
    """The variance of its mean if it is merely noisy, over that while it is clean."""
    samples: Ints
    flat: Flags
    """Whether all its samples are the same."""


def _movement(excess: Floats) -> Floats:
    """How much X itself moved within each window: the lower median of the sensors' `excess` variances.

    `excess` is (window, sensor), on the scale of X, and NaN where there is none. It takes two sensors to tell.
    """
    count = (~np.isnan(excess)).sum(axis=1, keepdims=True)
    lower_median = np.take_along_axis(np.sort(excess, axis=1), np.maximum(count - 1, 0) // 2, axis=1)
    return np.where(count > 1, np.maximum(lower_median, 0.0), 0.0)


class Witness:
    """Turns windows into `Evidence`."""

    def __init__(self, sensor_means: SensorMeans) -> None:
        self.sensor_means = sensor_means
        df = np.asarray(sensor_means.scales.scatter_df)
        self._raised_variance = (
            _RAISED_VARIANCE * tail_stretch(df, np.maximum(sensor_means.slots - 1, 1)) ** 2
        )
        self._raised_df = np.minimum(df, _RAISED_DF)

    def evidence(self, windows: Windows) -> Evidence:
        sensor_means = self.sensor_means
        scales = sensor_means.scales
        # How a vector moves within a window cannot be told from the scatter.
        gain = sensor_means.gain if sensor_means.gain.ndim == 1 else np.zeros(len(sensor_means.gain))
        means = sensor_means.of(windows)
        samples = sensor_means.counted(windows)
        freedom = np.maximum(samples - 1, 0)

        # The scatter, as a variance.
        moments = windows.moments
        squares = moments.squares.T
        flat = (samples > 0) & (squares <= windows.counts * (_ROUNDING * moments.mean.T) ** 2)
        if np.any(scales.wander):
            squares = np.where(scales.wander, windows.packed.steps().squares, squares)
        variance = squares / np.maximum(windows.counts - 1, 1)

        # What most sensors show beyond their own scatter is X moving. Missing samples means missing some of that.
        measured = (freedom > 0) & (gain != 0) & ~flat
        excess = (variance - scales.scatter**2) / np.where(measured, gain**2, np.nan)
        movement = gain**2 * _movement(excess)
        missed = 1 / np.maximum(samples, 1) - 1 / sensor_means.slots
        error = np.sqrt(means.error**2 + movement * missed)

        # A window that is quieter than usual is no sign of noise, although heavier tails would favour that too.
        radius = freedom * np.maximum(variance / (scales.scatter**2 + movement), 1.0)
        log_raised = student_log_density(radius, self._raised_variance, self._raised_df, freedom)
        log_quiet = student_log_density(radius, 1.0, scales.scatter_df, freedom)
        log_ratio = np.clip(log_raised - log_quiet, -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        extra = np.maximum(variance - scales.scatter**2 - movement, 0.0) / np.maximum(samples, 1)
        evidence = Evidence(
            reading=means.reading,
            error=error,
            quiet=np.exp(-np.maximum(log_ratio, 0.0)),
            raised=np.exp(np.minimum(log_ratio, 0.0)),
            loudness=np.where(freedom > 0, 1 + extra / error**2, _RAISED_VARIANCE),
            samples=samples,
            flat=flat,
        )
        return Evidence(*map(np.ascontiguousarray, evidence))
