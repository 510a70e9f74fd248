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
from fusion_sim.inference.vector.least_squares import Geometry, Regressions, remove_largest_residuals
from fusion_sim.model.motion import State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.detecting import DetectingRule
from fusion_sim.rules.priorless import PriorlessRule
from fusion_sim.rules.stages.detection import Level, Test
from fusion_sim.rules.stages.vector_memory import estimates_of


class _Fit(NamedTuple):
    """The weighted least-squares fit to some sensors."""

    estimate: float
    variance: float
    score: float
    """Its χ² as a normal score, so that one threshold serves any number of sensors. −∞ for fewer than two."""
    chi_squared: float


class _Fits(NamedTuple):
    """For each window: the fit to the sensors that are left, and then what was found before any removal."""

    estimate: Floats
    variance: Floats
    score: Floats
    chi_squared: Floats
    residuals: Floats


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
    return _Fit(estimate, 1 / precision, normal_score(squares, freedom), squares)


@inner
def _normalised(reading: float, error: float, fit: _Fit) -> float:
    """(z_l − x̂)/√(s_l² − var x̂)."""
    return (reading - fit.estimate) / math.sqrt(error**2 - fit.variance)


@inner
def _worst(reading: Floats, error: Floats, kept: Flags, fit: _Fit) -> int:
    """The sensor with the largest normalised residual. −1 if only two are left, since those always tie."""
    count = 0
    worst = -1
    largest = -np.inf
    for sensor, is_kept in enumerate(kept):
        size = abs(_normalised(reading[sensor], error[sensor], fit))
        count += is_kept
        if is_kept and (worst < 0 or size > largest):
            worst = sensor
            largest = size
    return worst if count > 2 else -1


@compiled
def _remove_until_passed(means: Means, threshold: float, kept: Flags, fits: _Fits) -> None:
    """Clear sensors from `kept`, which is (window, sensor), and fill in `fits`."""
    for window, own in enumerate(kept):
        reading = means.reading[window]
        error = means.error[window]
        fit = _fit(reading, error, own)
        fits.score[window] = fit.score
        fits.chi_squared[window] = fit.chi_squared
        for sensor, is_heard in enumerate(own):
            is_checked = is_heard and fit.score > -np.inf
            fits.residuals[window, sensor] = (
                _normalised(reading[sensor], error[sensor], fit) if is_checked else np.nan
            )

        doubt = 0.0
        while fit.score > threshold:
            worst = _worst(reading, error, own, fit)
            if worst < 0:
                # Either of the two may be right.
                for sensor, is_kept in enumerate(own):
                    doubt += (reading[sensor] - fit.estimate) ** 2 / 2 if is_kept else 0.0
                break
            own[worst] = False
            fit = _fit(reading, error, own)
        fits.estimate[window] = fit.estimate
        fits.variance[window] = fit.variance + doubt


class _Cleaned(NamedTuple):
    fits: _Fits
    heard: Flags
    kept: Flags


@dataclass(frozen=True)
class _ResidualTest:
    means: SensorMeans

    def clean(self, windows: Windows, threshold: float) -> _Cleaned:
        means = Means(*map(np.ascontiguousarray, self.means.of_x(windows)))
        heard = np.isfinite(means.error)
        kept = heard.copy()
        fits = _Fits._make([*np.empty((4, len(windows))), np.empty(kept.shape)])
        _remove_until_passed(means, threshold, kept, fits)
        return _Cleaned(fits=fits, heard=heard, kept=kept)

    def statistic(self, windows: Windows) -> Floats:
        return self.clean(windows, math.inf).fits.score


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

    The estimate is the weighted least-squares fit to the sensors that are left. It uses neither g¹ nor K. Where
    residuals tie, it alarms and names no sensor. It tests nothing against the past: `innovation` does.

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
        context.refuse_blurred_windows(self.title)

    def test(self, context: Context) -> Test:
        if context.network.x_shape:
            return _VectorResidualTest(context.regressions)
        return _ResidualTest(context.sensor_means)

    def _has_redundancy(self, context: Context) -> bool:
        rows = context.network.gain_rows
        rank = len(Geometry(rows, np.ones(len(rows))).coordinates)
        return (len(rows) if context.network.x_shape else int(np.count_nonzero(rows))) > rank

    def _level(self, context: Context) -> Level:
        """Without redundancy there is no statistic, and so no threshold to design."""
        level = super()._level(context)
        return level if self._has_redundancy(context) else level._replace(rate=1.0)

    def designed_false_alarms(self) -> float | None:
        return super().designed_false_alarms() if self._has_redundancy(self.context) else None

    def design_notes(self) -> list[str]:
        if self._has_redundancy(self.context):
            return super().design_notes()
        return [
            f"{self.name} has no redundancy here, and cannot alarm: it tests the sensors of a window against each "
            "other, and X explains whatever they read. The innovation rule tests them against the past."
        ]

    def alarms(self, windows: Windows) -> Flags:
        """Like `decide`, it takes the readings as they are."""
        return self.detect(windows).alarm

    def _judge_vector(self, windows: Windows) -> Decisions:
        flagged = np.zeros(windows.counts.shape, dtype=bool)
        constraints = np.broadcast_to(self.context.network.constraints, len(flagged[0]))
        residuals = np.full(flagged.shape, np.nan)
        statistic, chi_squared = np.empty((2, len(windows)))

        def fits() -> Iterator[State]:
            for row, window in enumerate(self.context.regressions.of(windows)):
                exact = constraints[window.geometry.heard]
                cleaned = remove_largest_residuals(
                    window.geometry, window.innovations, self.detector.threshold, exact
                )
                flagged[row, window.geometry.heard] = cleaned.removed
                residuals[row, window.geometry.heard] = cleaned.residuals
                statistic[row] = cleaned.score
                chi_squared[row] = cleaned.chi_squared
                yield window.completed(cleaned.fit, cleaned.covariance)

        return replace(
            estimates_of(fits()),
            alarm=statistic > self.detector.threshold,
            residuals=residuals,
            chi_squared=chi_squared,
            flagged=flagged,
            reliable=(windows.counts > 0) & ~flagged,
            statistic=statistic,
            threshold=self.detector.threshold,
        )

    def judge(self, windows: Windows) -> Decisions:
        if self.context.network.x_shape:
            return self._judge_vector(windows)
        prior = self._scalar.normal_prior
        cleaned = _ResidualTest(self.context.sensor_means).clean(windows, self.detector.threshold)
        flagged = cleaned.heard & ~cleaned.kept
        return replace(
            self._or_prior(cleaned.fits.estimate),
            variance=np.where(cleaned.heard.any(axis=1), cleaned.fits.variance, prior.sigma**2),
            alarm=cleaned.fits.score > self.detector.threshold,
            residuals=cleaned.fits.residuals * np.sign(self.context.network.gain),
            chi_squared=cleaned.fits.chi_squared,
            flagged=flagged,
            reliable=cleaned.kept,
            statistic=cleaned.fits.score,
            threshold=self.detector.threshold,
        )
