"""A log, cut into windows, to which lines can be fitted for any choice of its sensors."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.calibration.cells import Cells
from fusion_sim.calibration.lines import SIGNIFICANT, Corrections, Lines, Means, fit_lines
from fusion_sim.calibration.reference import Reference
from fusion_sim.calibration.scales import put_on_main_scale
from fusion_sim.calibration.series import all_series, rounding
from fusion_sim.calibration.tails import Jitter, fit_jitter
from fusion_sim.clock import Grid, ticks
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log

LEAST_WINDOWS = 8
_PROBE_WINDOWS = 2000
_FAST_REFERENCE = 5
"""A reference with at least so many readings in a window gives the truth of each window."""
_SMOOTH = 1.2
"""Squared steps add up to twice the scatter for white noise, and to 6/(n + 1) of it for a random walk."""
_UNLIKE_GAIN = 0.05
"""How far the gains of sensors of one kind are taken to lie from 1, where the log cannot tell."""
_VAGUE_GAIN = 3 * _UNLIKE_GAIN
"""A fitted gain with a larger standard error is a far worse guess than 1."""


class Fitted(NamedTuple):
    lines: Lines
    """The fit in windows."""
    anchor: Lines
    """The one that gave the gains: another, if the reference is slow."""
    gain_error: Floats
    unit_gains: bool
    """Whether the log could not tell the gains from 1, and so they are."""
    own_share: float
    """How much of the scatter within windows is noise, and not X moving."""


class _SlowReference(NamedTuple):
    """The sensors' means over each reading of the reference."""

    number: Ints
    means: Floats
    truth: Floats


def _is_fast(reference: Reference, window: float) -> bool:
    return _FAST_REFERENCE * reference.step <= ticks(window)


def sensors_needed(log: Log, window: float, reference: Reference | None) -> int:
    """One if X is known in each window, and else two."""
    return 1 if log.truth is not None or (reference and _is_fast(reference, window)) else 2


def _better_left(correction: Corrections) -> bool:
    """Whether the gains should stay as they are: no correction is significant, and they are negligible or vague."""
    if (abs(correction.slope) > SIGNIFICANT * correction.error).any():
        return False
    return bool(correction.negligible.all() or np.median(correction.error) > _VAGUE_GAIN)


class Fitter:
    """Sensors go by their place in the log."""

    def __init__(
        self, log: Log, origin: int, window: float, reference: Reference | None, robust: bool
    ) -> None:
        grid = Grid(window)
        number = grid.index(log.time - origin)
        self.series = all_series(log)
        self.cells = Cells.of(number, log.sensor, log.value, len(log.names))
        heard = [series for series in self.series if len(series.value) > 1]
        self.rounding = np.array(
            [rounding(series, heard) if series in heard else 0.0 for series in self.series]
        )
        """See `series.rounding`."""
        self.truth: Floats | None = None
        """X in each of the cells' windows, or NaN."""
        self._slow: _SlowReference | None = None
        self._robust = robust
        self._jitters: dict[int, Jitter] = {}

        if log.truth is not None:
            self.truth = self._in_windows(number, log.truth)
        elif reference and _is_fast(reference, window):
            self.truth = self._in_windows(grid.index(reference.time - origin), reference.value)
        elif reference:
            index, means = reference.beside(log)
            self._slow = _SlowReference(number=index, means=means, truth=reference.value[index])
        known = self._slow.truth if self._slow else self.truth
        if known is not None and len(np.unique(known[~np.isnan(known)])) < 2:
            raise InputError("the reference must overlap the log, and vary while it does")

    def _in_windows(self, number: Ints, value: Floats) -> Floats:
        return Cells.of(number, np.zeros(len(number)), value, 1).averages(self.cells.index)[0]

    def windows(self) -> Ints:
        """How many windows each sensor can be fitted on: those that it shares with another, or with the truth."""
        heard = self.cells.count > 0
        company = heard.sum(axis=0) > min(1, len(heard) - 1) if self.truth is None else ~np.isnan(self.truth)
        own = (heard & company).sum(axis=1)
        return np.minimum(own, np.isfinite(self._slow.means).sum(axis=1)) if self._slow else own

    def _fit_jitter(self, sensor: int, squares: Floats) -> Jitter:
        quantum = self.rounding[sensor]
        resolution = quantum or self.series[sensor].small_change
        return fit_jitter(self.cells.count[sensor], squares, resolution, quantum > 0, self._robust)

    def jitter(self, sensor: int) -> Jitter:
        if sensor not in self._jitters:
            self._jitters[sensor] = self._fit_jitter(sensor, self.cells.squares[sensor])
        return self._jitters[sensor]

    def wander(self, sensor: int) -> Jitter | None:
        """The law of the steps, if the readings are smooth within a window."""
        squares = self.cells.squares[sensor]
        steps = self.cells.steps[sensor]
        telling = (self.cells.count[sensor] >= 5) & (squares > 0)
        if not self._robust or not self.jitter(sensor).scale or telling.sum() < LEAST_WINDOWS:
            return None
        if np.median(steps[telling] / squares[telling]) > _SMOOTH:
            return None
        return self._fit_jitter(sensor, steps * (1 - self.series[sensor].sampling.loss))

    def _own_share(self, means: Means) -> float:
        """The means show only the noise, so a fit to them alone tells that from the movement of X."""
        scattered = means.blur.any(axis=1)
        if len(means.blur) < 2 or not scattered.any():
            return 1.0
        rows = slice(None, None, len(means.index) // _PROBE_WINDOWS + 1)
        usable = means.usable[:, rows]
        blur = means.blur[:, rows]
        thinned = Means(means.index[rows], means.mean[:, rows], usable, blur=0 * blur, least=0 * means.least)
        probe = fit_lines(thinned, self._robust)
        expected = np.maximum((blur * usable).sum(axis=1), 1e-200) / np.maximum(usable.sum(axis=1), 1)
        share = float(np.median((probe.held[:, 0] / expected)[scattered]))
        return share if share < 1 - max(0.3, SIGNIFICANT / math.sqrt(len(probe.index))) else 1.0

    def fit(self, sensors: list[int]) -> Fitted:
        """Gains are 1 unless the log shows that some are not, since an error in a gain grows as X moves away."""
        cells = self.cells.of_sensors(sensors)
        jitters = [self.jitter(sensor) for sensor in sensors]
        means = Means(
            index=cells.index,
            mean=cells.mean,
            usable=(cells.count > 0) & ~np.array([jitter.outlier for jitter in jitters]),
            blur=np.array([[jitter.scale**2] for jitter in jitters]) / np.maximum(cells.count, 1),
            least=self.rounding[sensors, None] ** 2 / 12,
            truth=self.truth,
        )
        any_constant = any(self.series[sensor].constant for sensor in sensors)
        share = 1.0 if any_constant else self._own_share(means)
        means = means._replace(blur=share * means.blur)

        against = means
        if self._slow:
            slow = self._slow.means[sensors]
            against = means._replace(
                index=self._slow.number,
                mean=np.nan_to_num(slow),
                usable=~np.isnan(slow),
                blur=np.zeros(slow.shape),
                truth=self._slow.truth,
            )

        anchor = fit_lines(against, self._robust, gain=np.ones((len(sensors), 1)))
        correction = anchor.gain_corrections()
        unit_gains = _better_left(correction) or any_constant
        if unit_gains:
            gain_error = np.minimum(np.hypot(correction.slope, correction.error), _UNLIKE_GAIN)
        else:
            anchor = fit_lines(against, self._robust)
        if anchor.truth is None:
            put_on_main_scale(anchor)
        if not unit_gains:
            gain_error = anchor.errors().gain

        lines = fit_lines(means, self._robust, anchor.gain, anchor.offset) if self._slow else anchor
        return Fitted(
            lines=lines, anchor=anchor, gain_error=gain_error, unit_gains=unit_gains, own_share=share
        )
