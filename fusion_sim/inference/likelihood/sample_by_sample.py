"""The likelihood under any law with independent samples."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints, Rows, expand
from fusion_sim.compiled import compiled
from fusion_sim.inference.likelihood.base import Likelihood, divide_or_zero
from fusion_sim.inference.likelihood.terms import (
    MIXTURE_SAMPLES,
    NO_TABLE,
    PLATEAU_SAMPLES,
    STUDENT_SAMPLES,
    Terms,
)
from fusion_sim.inference.sorting import sort
from fusion_sim.model.laws import Law, Mixture, Normal, NormalUniform, StudentT
from fusion_sim.model.laws.plateau import plateau_table
from fusion_sim.model.packed import Packed

_MODE_MARGIN = 4
"""Spreads added to `mode_radius`, since a law's modes may have been measured only roughly."""


class _Form(NamedTuple):
    """A law as a shape of term, which reads (residual − centre)/scale and adds `log_constant` for each sample."""

    shape: int
    centre: float = 0.0
    scale: float = 1.0
    log_constant: float = 0.0
    parameter: float = 0.0
    table: Floats = NO_TABLE


def _form_of(law: Law) -> _Form | None:
    """None for a law that only its own `logpdf` can evaluate. A subclass may have changed that, so it is one."""
    if type(law) is StudentT:
        log_peak = float(law.logpdf(np.array(law.mean)))
        return _Form(STUDENT_SAMPLES, law.mean, law.scale, log_constant=log_peak, parameter=law.df)
    if type(law) is NormalUniform:
        return _Form(
            PLATEAU_SAMPLES,
            centre=law.profile.centre,
            scale=law.sigma,
            log_constant=-math.log(law.width),
            parameter=law.half_width,
            table=plateau_table(law.half_width),
        )
    if type(law) is Mixture:
        rows = [
            (math.log(share) + float(part.logpdf(np.array(part.mean))), part.sigma**-2, part.mean)
            for share, part in zip(law.shares, law.laws, strict=True)
            if type(part) is Normal
        ]
        if len(rows) == len(law.laws):
            return _Form(MIXTURE_SAMPLES, table=np.array(rows))
    return None


class _Residuals(NamedTuple):
    """y − offset of the samples that are present, in order of size. All but `values` are (window, sensor)."""

    values: Floats
    first: Ints
    stop: Ints
    median: Floats
    span: Floats
    """From the least to the greatest. This and the median are 0 where there is no sample."""


@compiled
def _sort_residuals(values: Floats, first: Ints, stop: Ints, offset: Floats, found: _Residuals) -> int:
    """Fill `found`, and return how many values it holds."""
    shape = first.shape
    filled = 0
    for window in range(shape[0]):
        for sensor in range(shape[1]):
            start = filled
            for value in values[first[window, sensor] : stop[window, sensor]]:
                if not np.isnan(value):
                    found.values[filled] = value - offset[window, sensor]
                    filled += 1
            found.first[window, sensor] = start
            found.stop[window, sensor] = filled
            if filled > start:
                own = found.values[start:filled]
                sort(own)
                found.median[window, sensor] = (own[(len(own) - 1) // 2] + own[len(own) // 2]) / 2
                found.span[window, sensor] = own[-1] - own[0]
    return filled


def _residuals_of(samples: Packed, offset: Floats) -> _Residuals:
    shape = samples.first.shape
    found = _Residuals(
        values=np.empty((samples.stop - samples.first).sum()),
        first=np.empty(shape, dtype=np.int64),
        stop=np.empty(shape, dtype=np.int64),
        median=np.zeros(shape),
        span=np.zeros(shape),
    )
    count = _sort_residuals(samples.values, samples.first, samples.stop, np.full(shape, offset.T), found)
    return found._replace(values=found.values[:count])


class SampleBySample(Likelihood):
    """log L(x) = Σ_r log g(y_r − offset − gain·x). `offset` and `gain` broadcast against (sensor, window)."""

    def __init__(self, law: Law, samples: Packed, offset: Floats, gain: Floats) -> None:
        self._law = law
        self._gain = np.broadcast_to(gain, samples.first.T.shape)
        self._residuals = _residuals_of(samples, offset)
        self._count = (self._residuals.stop - self._residuals.first).T

        profile = law.profile
        self.centre = divide_or_zero(self._residuals.median.T - profile.centre, gain)
        self.precision = self._count * (gain / profile.spread) ** 2
        # The law's curvature can be infinite, and must not be multiplied by zero.
        self.curvature = np.where(self.precision > 0, profile.curvature, 0.0) * self._count * gain**2
        self.smooth = profile.smooth
        self.work = 1 + len(self._residuals.values) // max(self._count.size, 1)

    @cached_property
    def sharpness(self) -> Floats:
        # Where a density jumps, the likelihood of n samples narrows as 1/n, and not as 1/√n.
        return np.where(np.isfinite(self.curvature), self.curvature, self.precision * self._count)

    @cached_property
    def mode_radius(self) -> Floats:
        profile = self._law.profile
        furthest_mode = max(abs(mode - profile.centre) for mode in profile.modes)
        radius = self._residuals.span.T + furthest_mode + _MODE_MARGIN * profile.spread
        return divide_or_zero(radius, np.abs(self._gain))

    @cached_property
    def terms(self) -> Terms | None:
        form = _form_of(self._law)
        if form is None:
            return None
        log_peak = self._count * form.log_constant
        records = Terms.one_a_sensor(
            form.shape, log_peak, self.centre, self.precision, form.parameter
        ).records
        records["slope"] = self._gain.T / form.scale
        records["first_sample"] = self._residuals.first
        records["stop_sample"] = self._residuals.stop
        records["stop_row"] = len(form.table)
        return Terms(records, samples=(self._residuals.values - form.centre) / form.scale, table=form.table)

    def _sum_over_samples(self, log_density: Callable[..., Floats], rows: Rows, *points: Floats) -> Floats:
        """Σ_r log_density(residual_r − gain·x for each x in `points`). Those are (node, row)."""
        counts = self._count.T[rows]
        positions, owners = expand(self._residuals.first[rows].ravel(), counts.ravel())
        residuals = self._residuals.values[positions, None]
        gain = self._gain.T[rows].ravel()[owners, None]
        row = owners // self.sensors
        terms = log_density(*(residuals - gain * x.T[row] for x in points))

        sums = np.zeros((counts.size, len(points[0])))
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        sums[owners[starts]] = np.add.reduceat(terms, starts)
        return sums.reshape(*counts.shape, len(points[0])).transpose(1, 2, 0)

    def at(self, x: Floats, rows: Rows) -> Floats:
        if self.terms is not None:
            return super().at(x, rows)
        return self._sum_over_samples(self._law.logpdf, rows, x)

    def upper_bound(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        if self.terms is not None:
            return super().upper_bound(low, high, rows)

        def peak(one_end: Floats, other_end: Floats) -> Floats:
            """Each sample takes its own best x in the range."""
            return self._law.peak(np.minimum(one_end, other_end), np.maximum(one_end, other_end))

        return self._sum_over_samples(peak, rows, low, high)
