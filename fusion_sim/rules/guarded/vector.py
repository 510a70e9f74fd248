"""`guarded` for a vector X: a Kalman filter that searches for the sensors to distrust, with a chain for each sensor."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.normal_samples import under_law
from fusion_sim.inference.vector.conditioning import Readings, Update, Updates
from fusion_sim.inference.vector.mixture import Sets, Suspicion
from fusion_sim.model.course import Sight
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.context import Context
from fusion_sim.rules.guarded.constants import SOUND, STATES, Constants
from fusion_sim.rules.guarded.health import (
    Followed,
    Seen,
    conclude,
    health_at_start,
    learnt_at_start,
    listen,
    weigh,
)
from fusion_sim.rules.stages.understudy import Understudies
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
    rows: Floats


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


def _variance_of(seen: Evidence, covariance: Floats) -> Floats:
    """Of each reading, about a state with this covariance."""
    return seen.error**2 + np.maximum(((seen.rows @ covariance) * seen.rows).sum(axis=1), 0.0)


class VectorGuard:
    """Follows one replication."""

    def __init__(self, context: Context, constants: Constants, laws: Floats) -> None:
        self._course = context.world.course
        self._network = context.network
        self._most = context.most_attacked
        self._constants = constants.as_record()
        self._laws = laws
        self._filter = VectorFilter(context)
        lanes = self._filter.lanes.count
        self._memory = _Memory(health_at_start(lanes, len(laws)), learnt_at_start(lanes, constants))
        self._trusting = Updates()
        self._distrusting = Updates()
        self._understudies = Understudies(context, constants.patience)

        sensors = len(laws)
        self._largest = min(2 * self._most + 2, sensors)
        """How many sensors can be distrusted anew in one window. Those beyond K are made unlikely."""
        excess = np.maximum(np.arange(self._largest + 1) - self._most, 0)
        self._sets = Sets(sensors, excess * math.log(_EXCESS), _REACH)

    def _expect(self, prior: State, seen: Evidence) -> _Expected:
        """Leave out the sensors that are known to have failed, and forget the past if X has jumped."""
        expected = seen.rows @ prior.mean
        spread = np.sqrt(_variance_of(seen, prior.covariance))
        # One that the prediction does not contradict may have been released, and be needed to outvote the next liars.
        failed = seen.faulty > _KNOWN
        left_out = failed & (np.abs(seen.reading - expected) > _SUSPICIOUS * spread)
        weight = np.where(left_out, 0.0, seen.error**-2)
        innovation = np.where(weight > 0, seen.reading - expected, 0.0)

        witnesses = (np.abs(innovation) > _SURPRISING * spread) & (seen.faulty < 0.5)
        if np.count_nonzero(witnesses) > self._most:
            start = self._course.start.covariance
            at_start = _variance_of(seen, start)[witnesses]
            # The jump is as wide as the (K + 1)-th largest shows, which an honest sensor has seen.
            widening = np.sort(innovation[witnesses] ** 2 / at_start)[-self._most - 1]
            prior = prior._replace(covariance=prior.covariance + max(widening, 1.0) * start)
            spread = np.sqrt(_variance_of(seen, prior.covariance))

        innovation = np.clip(innovation, -_FARTHEST * spread, _FARTHEST * spread)
        return _Expected(
            prior,
            Readings(value=expected + innovation, weight=weight, rows=seen.rows),
            np.abs(innovation) / spread,
        )

    def _suspicion(self, expected: _Expected, update: Update, seen: Evidence) -> Suspicion:
        """An offset is taken to be as wide as it looks, so that its pull fades with its size."""
        prior, readings, surprise = expected
        root_weight = np.sqrt(readings.weight)
        residual = root_weight * (readings.value - seen.rows @ update.mean(prior.mean, readings.value))
        left_out = residual / np.maximum(update.residual_precision.diagonal(), _SMALL)
        innovation = root_weight * (readings.value - seen.rows @ prior.mean) * (surprise > _SURPRISING)

        log_odds = np.log(seen.faulty + TINY) - np.log(1 - seen.faulty + TINY)
        return Suspicion(
            shift=np.zeros(len(residual)),
            extra=np.maximum(np.maximum(left_out**2, innovation**2), self._constants["wide_offset"] ** 2),
            log_weight=np.where((readings.weight > 0) & (seen.faulty > 0), log_odds, -np.inf),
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
            update = self._distrusting.of(prior.covariance, readings._replace(weight=weight))
        fitted = seen.rows @ update.mean(prior.mean, readings.value)
        spare = np.maximum(1 - update.weight * update.signal_variance, _SMALL)
        residual = (np.where(readings.weight > 0, readings.value, seen.reading) - fitted) / spare
        return residual, update.signal_variance / spare

    def _readings(self, windows: Windows, sight: Sight) -> tuple[Readings, Floats]:
        """The readings, and by what factor their own standard deviations change their variance."""
        network = self._network
        own = under_law(network, network.clean, windows).sigma.T / network.clean.sigma
        return Readings.of(network, sight, windows), np.broadcast_to(own**2, windows.counts.shape)

    def _judge(
        self, prediction: State, readings: Readings, health: Floats, passing: float
    ) -> tuple[State, Floats]:
        """The posterior, and each sensor's standardised residual against all the others."""
        error = np.divide(
            1.0, np.sqrt(readings.weight), out=np.full(len(health), np.inf), where=readings.weight > 0
        )
        faulty = np.where(self._network.constraints, 0.0, 1 - health["chances"][:, SOUND] * (1 - passing))
        steps: list[tuple[_Expected, Update, Suspicion, Evidence]] = []

        def posterior(linear: Readings) -> State:
            evidence = Evidence(linear.value, error, faulty, linear.rows)
            expected = self._expect(prediction, evidence)
            trusting = self._trusting.of(expected.prior.covariance, expected.readings)
            suspicion = self._suspicion(expected, trusting, evidence)
            self._sets.weigh(
                trusting, expected.prior, expected.readings, suspicion, self._seed(expected.surprise)
            )
            steps.append((expected, trusting, suspicion, evidence))
            return self._sets.averaged().state

        state, _ = readings.settled(prediction.mean, posterior)
        residual, doubt = self._left_out(*steps[-1])
        return state, np.where(
            self._network.constraints, 0.0, residual / np.sqrt(health["variance"] + doubt + TINY)
        )

    def run(self, windows: Windows, seen: Seen) -> Followed:
        sight = self._course.sight(windows)
        # Where a sensor's samples are unlike, their scatter shows only whether it is stuck.
        seen = seen._replace(
            scatter=np.where(sight.moves & (seen.scatter > 0), self._laws["scatter"], seen.scatter)
        )
        all_readings, own_factors = self._readings(windows, sight)
        blur = np.broadcast_to(sight.blur, own_factors.shape)
        result = Followed.empty(seen)
        lanes, memory = in_lanes(windows.index, self._memory)
        scratch = np.empty(len(self._laws))
        doubts = np.zeros((len(windows), len(self._course.start.mean)))

        def update(row: int, motion: Motion, before: State) -> State:
            health = memory.health[lanes[row]]
            learnt = memory.learnt[lanes[row] :]
            samples = seen.samples[row]
            _listen(self._constants, seen, row, self._laws, health, learnt, scratch)
            heard = samples > 0
            health["variance"] = np.where(heard, health["variance"] * own_factors[row] + blur[row], 0.0)
            is_usable = heard & (health["quiet"] > 0)
            weight = np.divide(1.0, health["variance"], out=np.zeros(len(samples)), where=is_usable)
            readings = all_readings.of_window(row)._replace(weight=weight)
            prediction = self._course.predict(motion, before)
            state, residuals = self._judge(prediction, readings, health, learnt[0]["passing"])
            result.trusted[row] = _conclude(
                self._constants, samples, self._laws, health, learnt, residuals, result.odds[row]
            )

            # Is it the past that is wrong?
            distrusted = (readings.weight > 0) & (health["sound"] < 0.5 * health["quiet"])
            reviewed = self._understudies.review(windows, row, motion, state, readings, distrusted)
            if reviewed.took_over:
                health["chances"] = np.arange(STATES) == SOUND
            doubts[row] = reviewed.doubt
            return reviewed.state

        estimates = self._filter.run(windows, update)
        assert estimates.variances is not None
        return result._replace(mean=estimates.estimate, variance=estimates.variances + doubts)
