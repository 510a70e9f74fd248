"""`guarded` for a vector X: a Kalman filter that searches for the sensors to distrust, with a chain for each sensor."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.vector.conditioning import Readings, Update, Updates
from fusion_sim.inference.vector.mixture import Sets, Suspicion
from fusion_sim.model.course import State
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.context import Context
from fusion_sim.rules.guarded.constants import SOUND, Constants
from fusion_sim.rules.guarded.health import (
    Followed,
    Seen,
    conclude,
    health_at_start,
    learnt_at_start,
    listen,
    weigh,
)
from fusion_sim.rules.stages.vector_memory import VectorFilter

_SURPRISING = 5.0
"""Standard deviations from the prediction. X has jumped if more than K trusted sensors lie beyond them."""
_SUSPICIOUS = 3.0
_FARTHEST = 1e5
"""A reading beyond so many is moved in. It is distrusted all the same, and the search keeps its digits."""
_REACH = 5.0
"""Of the search, in log weight. The chains catch what is too faint for it."""
_KNOWN = 0.8
"""A sensor so likely to be off is left out. Its faint pull would add up where no other sensor sees."""
_SMALL = 1e-12


_EXCESS = 1e-3
"""How much less likely each distrusted sensor beyond K is."""


class _Memory(NamedTuple):
    health: Floats
    learnt: Floats


class Evidence(NamedTuple):
    """Each is (sensor,)."""

    reading: Floats
    error: Floats
    """∞ where it was not heard, or is stuck."""
    faulty: Floats
    """The chance of an offset, before this window."""


@compiled
def _listen(
    constants: Constants,
    seen: Seen,
    window: int,
    laws: Floats,
    health: Floats,
    learnt: Floats,
    scratch: Floats,
) -> None:
    listen(constants, seen, window, laws, health, learnt[0], scratch)


@compiled
def _conclude(
    constants: Constants,
    samples: Ints,
    laws: Floats,
    health: Floats,
    learnt: Floats,
    residuals: Floats,
    odds: Floats,
) -> int:
    for sensor, law in enumerate(laws):
        if samples[sensor]:
            weigh(constants, law, health[sensor], learnt[0].passing, residuals[sensor])
    return conclude(constants, samples, laws, health, learnt[0], odds)


class _Expected(NamedTuple):
    """A window before its update."""

    prior: State
    readings: Readings
    surprise: Floats
    """Each reading's distance from the prediction, in standard deviations of that."""


class VectorGuard:
    """Follows one replication."""

    def __init__(self, context: Context, constants: Constants, laws: Floats) -> None:
        self._rows = context.network.gain
        self._start = context.world.course.start
        self._most = context.most_attacked
        self._constants = constants.as_record()
        self._laws = laws
        self._filter = VectorFilter(context)
        lanes = self._filter.lanes.count
        self._memory = _Memory(health_at_start(lanes, len(laws)), learnt_at_start(lanes, constants))
        self._trusting = Updates(self._rows)
        self._distrusting = Updates(self._rows)

        sensors = len(self._rows)
        self._largest = min(2 * self._most + 2, sensors)
        """How many sensors can be distrusted anew in one window. Those beyond K are made unlikely."""
        excess = np.maximum(np.arange(self._largest + 1) - self._most, 0)
        self._sets = Sets(sensors, excess * math.log(_EXCESS), _REACH)

    def _signal_variance(self, covariance: Floats) -> Floats:
        return ((self._rows @ covariance) * self._rows).sum(axis=1)

    def _expect(self, prior: State, seen: Evidence) -> _Expected:
        """Leave out the sensors that are known to have failed, and forget the past if X has jumped."""
        expected = self._rows @ prior.mean
        spread = np.sqrt(seen.error**2 + self._signal_variance(prior.covariance))
        # One that the prediction does not contradict may have been released, and be needed to outvote the next liars.
        failed = seen.faulty > _KNOWN
        left_out = failed & (np.abs(seen.reading - expected) > _SUSPICIOUS * spread)
        weight = np.where(left_out, 0.0, seen.error**-2)
        innovation = np.where(weight > 0, seen.reading - expected, 0.0)

        witnesses = (np.abs(innovation) > _SURPRISING * spread) & (seen.faulty < 0.5)
        if np.count_nonzero(witnesses) > self._most:
            at_start = self._signal_variance(self._start.covariance)[witnesses] + seen.error[witnesses] ** 2
            # The jump is as wide as the (K + 1)-th largest shows, which an honest sensor has seen.
            widening = np.sort(innovation[witnesses] ** 2 / at_start)[-self._most - 1]
            prior = prior._replace(covariance=prior.covariance + max(widening, 1.0) * self._start.covariance)
            spread = np.sqrt(seen.error**2 + self._signal_variance(prior.covariance))

        innovation = np.clip(innovation, -_FARTHEST * spread, _FARTHEST * spread)
        return _Expected(
            prior, Readings(value=expected + innovation, weight=weight), np.abs(innovation) / spread
        )

    def _suspicion(self, expected: _Expected, update: Update, seen: Evidence) -> Suspicion:
        """An offset is taken to be as wide as it looks, so that its pull fades with its size."""
        prior, readings, surprise = expected
        root_weight = np.sqrt(readings.weight)
        residual = root_weight * (readings.value - self._rows @ update.mean(prior.mean, readings.value))
        left_out = residual / np.maximum(update.residual_precision.diagonal(), _SMALL)
        innovation = root_weight * (readings.value - self._rows @ prior.mean) * (surprise > _SURPRISING)

        log_odds = np.log(seen.faulty + TINY) - np.log(1 - seen.faulty + TINY)
        return Suspicion(
            shift=np.zeros(len(residual)),
            extra=np.maximum(np.maximum(left_out**2, innovation**2), self._constants["wide_offset"] ** 2),
            log_weight=np.where(readings.weight > 0, log_odds, -np.inf),
        )

    def _seed(self, surprise: Floats) -> Ints:
        """Sensors that lie in concert can mask each other, but not against the prediction."""
        order = np.argsort(-surprise)[: self._largest - 1]
        return order[surprise[order] > _SUSPICIOUS]

    def _left_out(
        self, expected: _Expected, update: Update, suspicion: Suspicion, seen: Evidence
    ) -> tuple[Floats, Floats]:
        """Each sensor's residual against all the others, and their share of its variance, in the likeliest set."""
        prior, readings, _ = expected
        distrusted = self._sets.likeliest()
        if len(distrusted):
            weight = readings.weight.copy()
            weight[distrusted] /= 1 + suspicion.extra[distrusted]
            update = self._distrusting.of(prior.covariance, weight)
        fitted = self._rows @ update.mean(prior.mean, readings.value)
        spare = np.maximum(1 - update.weight * update.signal_variance, _SMALL)
        residual = (np.where(readings.weight > 0, readings.value, seen.reading) - fitted) / spare
        return residual, update.signal_variance / spare

    def run(self, windows: Windows, seen: Seen) -> Followed:
        result = Followed.empty(seen)
        lanes, memory = in_lanes(windows.index, self._memory)
        scratch = np.empty(len(self._rows))

        def update(row: int, prediction: State) -> State:
            health = memory.health[lanes[row]]
            learnt = memory.learnt[lanes[row] :]
            samples = seen.samples[row]
            _listen(self._constants, seen, row, self._laws, health, learnt, scratch)
            usable = (samples > 0) & (health["quiet"] > 0)
            evidence = Evidence(
                reading=np.where(samples > 0, health["reading"], 0.0),
                error=np.where(usable, np.sqrt(health["variance"]), np.inf),
                faulty=1 - health["chances"][:, SOUND] * (1 - learnt[0]["passing"]),
            )
            expected = self._expect(prediction, evidence)

            trusting = self._trusting.of(expected.prior.covariance, expected.readings.weight)
            suspicion = self._suspicion(expected, trusting, evidence)
            self._sets.weigh(
                trusting, expected.prior, expected.readings, suspicion, self._seed(expected.surprise)
            )

            residual, doubt = self._left_out(expected, trusting, suspicion, evidence)
            residuals = residual / np.sqrt(health["variance"] + doubt + TINY)
            result.trusted[row] = _conclude(
                self._constants, samples, self._laws, health, learnt, residuals, result.odds[row]
            )
            return self._sets.averaged().state

        estimates = self._filter.run(windows, update)
        assert estimates.variances is not None
        return result._replace(mean=estimates.estimate, variance=estimates.variances)
