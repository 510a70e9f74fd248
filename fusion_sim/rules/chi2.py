"""The `chi2` rule."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.chi_squared import normal_score
from fusion_sim.inference.sensor_means import Means, SensorMeans
from fusion_sim.inference.vector.least_squares import Regressions, remove_largest_residuals
from fusion_sim.model.course import State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.detecting import DetectingRule
from fusion_sim.rules.priorless import PriorlessRule
from fusion_sim.rules.stages.detection import Test
from fusion_sim.rules.stages.vector_memory import estimates_of


class _Fit(NamedTuple):
    """The weighted least-squares fit to some sensors."""

    estimate: float
    variance: float
    score: float
    """Its χ² as a normal score, so that one threshold serves any number of sensors. −∞ for fewer than two."""


class _Fits(NamedTuple):
    """For each window: the fit to the sensors that are left, and the score before any removal."""

    estimate: Floats
    variance: Floats
    score: Floats


@inner
def _fit(reading: Floats, error: Floats, kept: Flags) -> _Fit:
    """J = Σ (z_l − x̂)²/s_l² has k = m − 1 degrees of freedom."""
    precision = 0.0
    weighted = 0.0
    freedom = -1
    for sensor in range(len(reading)):
        if kept[sensor]:
            precision += error[sensor] ** -2
            weighted += reading[sensor] * error[sensor] ** -2
            freedom += 1
    estimate = weighted / precision

    squares = 0.0
    for sensor in range(len(reading)):
        if kept[sensor]:
            squares += ((reading[sensor] - estimate) / error[sensor]) ** 2
    return _Fit(estimate=estimate, variance=1 / precision, score=normal_score(squares, freedom))


@inner
def _worst(reading: Floats, error: Floats, kept: Flags, fit: _Fit, prior_mean: float) -> int:
    """The sensor with the largest normalised residual, (z_l − x̂)²/(s_l² − var x̂).

    The last two always tie, and then it is the one farther from the prior's mean.
    """
    count = 0
    for is_kept in kept:
        count += is_kept
    worst = -1
    largest = -np.inf
    for sensor in range(len(reading)):
        if count == 2:
            size = abs(reading[sensor] - prior_mean)
        else:
            size = (reading[sensor] - fit.estimate) ** 2 / (error[sensor] ** 2 - fit.variance)
        if kept[sensor] and (worst < 0 or size > largest):
            worst = sensor
            largest = size
    return worst


@compiled
def _remove_until_passed(means: Means, threshold: float, prior_mean: float, kept: Flags, fits: _Fits) -> None:
    """Clear sensors from `kept`, which is (window, sensor), and fill in the fit to those that are left."""
    for window in range(len(kept)):
        reading = means.reading[window]
        error = means.error[window]
        fit = _fit(reading, error, kept[window])
        fits.score[window] = fit.score
        while fit.score > threshold:
            kept[window, _worst(reading, error, kept[window], fit, prior_mean)] = False
            fit = _fit(reading, error, kept[window])
        fits.estimate[window] = fit.estimate
        fits.variance[window] = fit.variance


class _Cleaned(NamedTuple):
    fits: _Fits
    heard: Flags
    kept: Flags


@dataclass(frozen=True)
class _ResidualTest:
    means: SensorMeans

    def clean(self, windows: Windows, threshold: float, prior_mean: float) -> _Cleaned:
        means = Means(*map(np.ascontiguousarray, self.means.of_x(windows)))
        heard = np.isfinite(means.error)
        kept = heard.copy()
        fits = _Fits(*np.empty((3, len(windows))))
        _remove_until_passed(means, threshold, prior_mean, kept, fits)
        return _Cleaned(fits=fits, heard=heard, kept=kept)

    def statistic(self, windows: Windows) -> Floats:
        return self.clean(windows, math.inf, 0.0).fits.score


@dataclass(frozen=True)
class _VectorResidualTest:
    regressions: Regressions

    def statistic(self, windows: Windows) -> Floats:
        problems = self.regressions.of(windows)
        return np.array(
            [remove_largest_residuals(one.geometry, one.innovations, math.inf).score for one in problems]
        )


class Chi2(DetectingRule, PriorlessRule):
    """The χ² test on the sensors' window means, then removal of the largest normalised residual until it passes.

    The estimate is the weighted least-squares fit to the sensors that are left. It uses neither g¹ nor K.

    Examples
    --------
    >>> fs.Chi2(alpha=0.01)

    References
    ----------
    Handschin, Schweppe, Kohlas and Fiechter, Bad Data Analysis for Power System State Estimation, 1975.
    """

    kind: Literal["chi2"] = "chi2"

    raises_alarms: ClassVar[bool] = True
    needs_compromised_law: ClassVar[bool] = False
    variance_caveat: ClassVar[str] = "takes the sensors that are left to be clean, so it runs low"

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)

    def test(self, context: Context) -> Test:
        if context.network.x_shape:
            return _VectorResidualTest(context.regressions)
        return _ResidualTest(context.sensor_means)

    def alarms(self, windows: Windows) -> Flags:
        """Like `decide`, it takes the readings as they are."""
        return self.detect(windows).alarm

    def _judge_vector(self, windows: Windows) -> Decisions:
        flagged = np.zeros(windows.counts.shape, dtype=bool)
        statistic = np.empty(len(windows))

        def fits() -> Iterator[State]:
            for row, window in enumerate(self.context.regressions.of(windows)):
                cleaned = remove_largest_residuals(
                    window.geometry, window.innovations, self.detector.threshold
                )
                flagged[row, window.geometry.heard] = cleaned.removed
                statistic[row] = cleaned.score
                yield window.completed(cleaned.fit, cleaned.covariance)

        return replace(
            estimates_of(fits()),
            alarm=flagged.any(axis=1),
            flagged=flagged,
            reliable=(windows.counts > 0) & ~flagged,
            statistic=statistic,
            threshold=self.detector.threshold,
        )

    def judge(self, windows: Windows) -> Decisions:
        if self.context.network.x_shape:
            return self._judge_vector(windows)
        prior = self._scalar.normal_prior
        cleaned = _ResidualTest(self.context.sensor_means).clean(windows, self.detector.threshold, prior.mean)
        flagged = cleaned.heard & ~cleaned.kept
        return replace(
            self._or_prior(cleaned.fits.estimate),
            variance=np.where(cleaned.heard.any(axis=1), cleaned.fits.variance, prior.sigma**2),
            alarm=flagged.any(axis=1),
            flagged=flagged,
            reliable=cleaned.kept,
            statistic=cleaned.fits.score,
            threshold=self.detector.threshold,
        )
