"""The likelihood under any law with independent samples."""

from functools import cached_property

import numpy as np

from fusion_sim.arrays import Floats, Rows, median
from fusion_sim.inference.likelihood.base import Likelihood, divide_or_zero
from fusion_sim.model.laws import Law

_MODE_MARGIN = 4
"""Spreads added to `mode_radius`, since a law's modes may have been measured only roughly."""


class SampleBySample(Likelihood):
    """log L(x) = Σ_r log g(residual_r − gain·x).

    `residuals` is y − offset as (sample, sensor, window), and `gain` broadcasts against (sensor, window).
    """

    def __init__(self, law: Law, residuals: Floats, gain: Floats) -> None:
        self._law = law
        self._gain = np.broadcast_to(gain, residuals.shape[1:])
        self._present = ~np.isnan(residuals)
        self._all_present = bool(self._present.all())

        # The median stands in for a missing sample, so that the law never sees NaN. Its term is left out later.
        middle = np.nan_to_num(median(residuals))
        self._residuals = np.where(self._present, residuals, middle)

        profile = law.profile
        count = self._present.sum(axis=0)
        self.centre = divide_or_zero(middle - profile.centre, gain)
        self.precision = count * (gain / profile.spread) ** 2
        # The law's curvature can be infinite, and must not be multiplied by zero.
        self.curvature = np.where(self.precision > 0, profile.curvature, 0.0) * count * gain**2
        self.smooth = profile.smooth
        self.work = len(residuals)

    @cached_property
    def mode_radius(self) -> Floats:
        profile = self._law.profile
        sample_range = self._residuals.max(axis=0) - self._residuals.min(axis=0)
        furthest_mode = max(abs(mode - profile.centre) for mode in profile.modes)
        radius = sample_range + furthest_mode + _MODE_MARGIN * profile.spread
        return divide_or_zero(radius, np.abs(self._gain))

    def _sum_present(self, terms: Floats, rows: Rows) -> Floats:
        """Sum terms of shape (sample, sensor, node, row) over the samples that are present."""
        if not self._all_present:
            terms = np.where(self._present[:, :, None, rows], terms, 0.0)
        return terms.sum(axis=0)

    def at(self, x: Floats, rows: Rows) -> Floats:
        noise = self._residuals[:, :, None, rows] - self._gain[:, None, rows] * x
        return self._sum_present(self._law.logpdf(noise), rows)

    def upper_bound(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        # Each sample takes its own best x in the range. A negative gain swaps the ends.
        gain = self._gain[:, None, rows]
        signal_at_low = gain * low
        signal_at_high = gain * high
        residuals = self._residuals[:, :, None, rows]
        least_noise = residuals - np.maximum(signal_at_low, signal_at_high)
        most_noise = residuals - np.minimum(signal_at_low, signal_at_high)
        return self._sum_present(self._law.peak(least_noise, most_noise), rows)
