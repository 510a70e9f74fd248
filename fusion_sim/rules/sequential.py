"""The `sequential` rule: evidence about each sensor, and about X, carried from window to window."""

import math
from typing import Any, Literal

import numpy as np

from fusion_sim.arrays import Floats, Ints, log
from fusion_sim.inference.posterior import integrate
from fusion_sim.inference.subsets import Independent
from fusion_sim.model.gaussian import Information
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import AlarmKeys, BuiltInRule
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.cusum import Cusum, threshold_for
from fusion_sim.streams import Streams

_SUSPECT = math.log(100)
"""The prior log odds of attack for a sensor whose score is at the cap."""
_LEAST_ALARMS = 40


class Sequential(AlarmKeys, BuiltInRule):
    """Three steps for each window.

    1. Each sensor's log ratio of attacked to clean, with X and the other sensors' states summed out, feeds
       its CUSUM.
    2. The scores before this window set each sensor's prior odds, under which the posterior of X is exact.
    3. What that posterior adds to the prior enters a Kalman filter with the source's memory.

    Sensors are taken to be attacked independently, so the rule does not rely on K.
    """

    kind: Literal["sequential"] = "sequential"

    variance_caveat = "is approximate"

    def refuse_unsupported(self, context: Context) -> None:
        context.scalar_estimator(self.title)

    def design(self, context: Context) -> None:
        super().design(context)
        self._estimator = context.scalar_estimator("the sequential rule")
        settings, exposure = context.settings, context.network.attacks.exposure
        self._exposed = exposure > 0
        self._base = log(0.1 * exposure / max(exposure.sum(), 1e-300))
        # Overlapping windows show each sample several times.
        self._fresh = settings.step / settings.window
        wait = settings.alarm_interval / settings.step
        self._windows = context.affordable(max(200 * wait, 10_000), least=10 * _LEAST_ALARMS)
        self._measured = min(wait, self._windows / _LEAST_ALARMS)
        null = np.concatenate([self._ratios(batch) for batch in context.clean_windows(self._windows)])
        self._threshold = threshold_for(null, self._measured)
        if wait > self._measured and self._threshold < 0:
            # Nothing can be extrapolated from below zero. At this threshold the wait is at least that asked for.
            self._threshold = math.log(max(self._exposed.sum(), 1) * wait)
        else:  # Beyond what the design can measure, a CUSUM's mean wait grows as e^threshold.
            self._threshold += math.log(wait / self._measured)

    def start(self, streams: Streams) -> None:
        self._cusum = Cusum.at_rest(self._threshold, self._exposed.shape)
        self._last, self._precision, self._pull = 0, 0.0, 0.0

    def _ratios(self, windows: Windows) -> Floats:
        integrand = self._estimator.over_subsets(windows, Independent(self._base[:, None]))
        nodes = integrate(integrand)
        probability = np.clip(self._estimator.attack_probabilities(integrand, nodes), 1e-290, 1 - 1e-15)
        ratios = np.log(probability) - np.log1p(-probability) - np.where(self._exposed, self._base, 0.0)
        informative = (windows.counts > 0) & self._exposed & (nodes.log_integral > -np.inf)[:, None]
        return np.where(informative, ratios * self._fresh, np.nan)

    def _track(self, index: Ints, precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """A Kalman filter whose state is what all windows so far add to the prior."""
        correlations = self.context.world.correlation(np.append(self._last, index[:-1]), index)
        self._last = int(index[-1])
        prior = self._estimator.normal_prior.sigma**-2
        # A window that inherits nothing is the first to show any of its samples.
        weight = np.where(correlations > 0, self._fresh, 1.0)
        steps = zip(
            correlations.tolist(), (precision * weight).tolist(), (pull * weight).tolist(), strict=True
        )
        known, pulled, states = self._precision, self._pull, []
        for rho, added, pushed in steps:
            kept = rho * prior / (prior + (1 - rho * rho) * known)
            known, pulled = rho * kept * known + added, kept * pulled + pushed
            states.append((known, pulled))
        self._precision, self._pull = known, pulled
        return self._estimator.from_information(Information(*np.array(states).T))

    def decide(self, windows: Windows) -> Decisions:
        estimator, cusum, before = self._estimator, self._cusum, self._cusum.score
        ratios = self._ratios(windows)
        scores, flagged = cusum.run(ratios)
        suspicion = np.clip(np.vstack([before, scores[:-1]]) / cusum.cap, 0.0, 1.0)
        odds = np.where(
            self._exposed, np.maximum(self._base, -700) * (1 - suspicion) + _SUSPECT * suspicion, -np.inf
        )
        integrand = estimator.over_subsets(windows, Independent(odds.T), estimator.normal_prior)
        nodes = integrate(integrand)
        estimate, variance = self._track(windows.index, *estimator.information(*nodes.moments))
        return Decisions(
            estimate,
            variance,
            flagged.any(axis=1),
            flagged,
            abstained=~windows.counts.any(axis=1) | np.isneginf(nodes.log_integral),
            attack_probability=estimator.attack_probabilities(integrand, nodes),
            statistic=np.where((ratios == ratios) | flagged, scores, -np.inf).max(axis=1),
            threshold=self._threshold,
        )

    def details(self) -> dict[str, Any]:
        settings = self.context.settings
        return {
            "threshold": self._threshold,
            "false_alarm_interval": settings.alarm_interval,
            "design_windows": self._windows,
            "interval_relative_error": math.sqrt(self._measured / self._windows),
            "extrapolated": self._measured < settings.alarm_interval / settings.step,
        }
