"""From window to window: predict X and each sensor's state, weigh them by the window, and keep the marginals.

Sliding windows share samples, and none may count twice. So each *lane* of windows that do not overlap has a filter.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints, last_true
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.switching.evidence import Evidence, Witness
from fusion_sim.inference.switching.model import Model, Sensors
from fusion_sim.inference.switching.nodes import MOST_PEAKS, Peaks, find_peaks
from fusion_sim.inference.switching.posterior import Scratch, Sums, integrate, log_sum_over_states
from fusion_sim.inference.switching.prediction import (
    Belief,
    Prediction,
    Votes,
    jump_prediction,
    steady_prediction,
)
from fusion_sim.inference.switching.states import ADRIFT, CLEAN, NOISY, SETTLED, STATES, STUCK, WIDE, Chains
from fusion_sim.model.windows import Windows

_TEMPO_CHANGE = 1e-3
"""The chance a window that the tempo is drawn afresh."""
_FLAT_RATIO = 1e6
"""How much likelier the same reading, again and again, is from a stuck sensor than from a clean one."""
_ESTABLISHED = 0.02
"""A smaller chance of being adrift is dropped. It would grow on any healthy error that lasts."""
_LEAST_VARIANCE = 1e-200


class _Memory(NamedTuple):
    """What is carried on. The first axis of each is the lane, until one is picked."""

    x: Floats
    """The mean and the variance."""
    tempos: Floats
    states: Floats
    """(tempo, sensor, state)."""
    last_reading: Floats
    drift: Floats
    """The variance of the change in X since that reading."""


class _Work(NamedTuple):
    predicted: Floats
    weights: Floats
    peaks: Peaks
    scratch: Scratch
    log_priors: Floats
    log_evidence: Floats
    means: Floats
    variances: Floats
    """These four are (tempo,)."""


class Tracked(NamedTuple):
    """The posterior after each window."""

    mean: Floats
    variance: Floats
    clean: Floats
    attacked: Floats
    """Each sensor's probabilities, as (window, sensor). They add up to 1, and each is accurate near 0."""
    stuck: Floats
    informing: Floats
    """The probabilities that it is stuck, and that it is in a state that says much of X."""


@inner
def _predict_states(chains: Chains, samples: Ints, memory: _Memory, predicted: Floats) -> None:
    """A sensor's chain steps only when it is heard. Otherwise a slow one would grow suspect between its readings."""
    for tempo, transitions in enumerate(chains.transitions):
        memory.tempos[tempo] += _TEMPO_CHANGE * (chains.priors[tempo] - memory.tempos[tempo])
        for sensor, before in enumerate(memory.states[tempo]):
            for following in range(STATES):
                chance = 0.0
                for state in range(STATES):
                    chance += before[state] * transitions[state, following]
                predicted[tempo, sensor, following] = chance if samples[sensor] else before[following]

            if predicted[tempo, sensor, ADRIFT] < _ESTABLISHED:
                predicted[tempo, sensor, WIDE] += predicted[tempo, sensor, ADRIFT]
                predicted[tempo, sensor, ADRIFT] = 0.0


@inner
def _discount(discounts: Floats, samples: Ints, predicted: Floats) -> None:
    for tempo in range(len(predicted)):
        for sensor in range(len(samples)):
            for state in range(STATES):
                predicted[tempo, sensor, state] *= discounts[state] if samples[sensor] else 1.0


@inner
def _weigh_votes(votes: Votes, memory: _Memory, weights: Floats) -> None:
    """A sensor votes on a jump unless it is known to have failed."""
    for sensor in range(len(weights)):
        living = 0.0
        for tempo, chance in enumerate(memory.tempos):
            for state in range(SETTLED):
                living += chance * memory.states[tempo, sensor, state]
        weights[sensor] = 0.0 if np.isnan(votes.place[sensor]) else living * votes.audible[sensor]


@inner
def _fill_settled(seen: Evidence, sensors: Sensors, memory: _Memory, likelihood: Floats) -> None:
    """The likelihoods that do not depend on X, of the sensors that were heard. Their readings become the last ones.

    Adrift, a sensor loses weight by a Student tail as it changes by more than both readings' noise and X's drift.
    """
    gain = sensors.gain
    for sensor in range(len(gain)):
        if not seen.samples[sensor]:
            continue
        change = (seen.reading[sensor] - memory.last_reading[sensor]) / seen.error[sensor]
        variance = 2 + memory.drift[sensor] * (gain[sensor] / seen.error[sensor]) ** 2
        density = sensors.adrift[sensor] * (1 + change**2 / (4 * variance)) ** -2.5
        likelihood[sensor, ADRIFT] = 0.0 if np.isnan(change) else seen.quiet[sensor] * density

        repeats = seen.flat[sensor] and (seen.samples[sensor] > 1 or change == 0)
        likelihood[sensor, STUCK] = _FLAT_RATIO if repeats else 0.0
        memory.last_reading[sensor] = seen.reading[sensor]
        memory.drift[sensor] = 0.0


@inner
def _merge_tempos(sums: Sums, log_priors: Floats, memory: _Memory) -> None:
    """Weigh the tempos by their evidence, and keep the mean and variance of X under their mixture."""
    log_total = -np.inf
    for tempo in range(len(log_priors)):
        log_total = np.logaddexp(log_total, log_priors[tempo] + sums.log_evidence[tempo])

    shift = 0.0
    for tempo in range(len(log_priors)):
        memory.tempos[tempo] = math.exp(log_priors[tempo] + sums.log_evidence[tempo] - log_total)
        shift += memory.tempos[tempo] * (sums.mean[tempo] - sums.mean[0])
    mean = sums.mean[0] + shift
    variance = _LEAST_VARIANCE
    for tempo, chance in enumerate(memory.tempos):
        variance += chance * (sums.variance[tempo] + (sums.mean[tempo] - mean) ** 2)
    memory.x[0] = mean
    memory.x[1] = variance


@inner
def _report(memory: _Memory, window: int, result: Tracked) -> None:
    result.mean[window] = memory.x[0]
    result.variance[window] = memory.x[1]
    for tempo, chance in enumerate(memory.tempos):
        for sensor, states in enumerate(memory.states[tempo]):
            result.clean[window, sensor] += chance * states[CLEAN]
            result.stuck[window, sensor] += chance * states[STUCK]
            result.informing[window, sensor] += chance * states[NOISY]
            for state in range(WIDE):
                result.informing[window, sensor] += chance * states[state]
            for state in range(CLEAN + 1, STATES):
                result.attacked[window, sensor] += chance * states[state]


@compiled
def _run(
    model: Model,
    lanes: Ints,
    rho: Floats,
    evidence: Evidence,
    ballots: Votes,
    memories: _Memory,
    work: _Work,
    result: Tracked,
) -> None:
    gain = model.sensors.gain
    for window, lane in enumerate(lanes):
        seen = Evidence(
            reading=evidence.reading[window],
            error=evidence.error[window],
            quiet=evidence.quiet[window],
            raised=evidence.raised[window],
            loudness=evidence.loudness[window],
            samples=evidence.samples[window],
            flat=evidence.flat[window],
        )
        votes = Votes(
            place=ballots.place[window],
            error=ballots.error[window],
            order=ballots.order[window],
            audible=ballots.audible[window],
        )
        memory = _Memory(
            x=memories.x[lane],
            tempos=memories.tempos[lane],
            states=memories.states[lane],
            last_reading=memories.last_reading[lane],
            drift=memories.drift[lane],
        )

        # Predict X and the states.
        variance = memory.x[1]
        if seen.samples.any() and variance < model.prior.variance:
            variance = min(variance * model.staleness, model.prior.variance)
        steady = steady_prediction(Belief(memory.x[0], variance), rho[window], model.prior)
        _weigh_votes(votes, memory, work.weights)
        prediction = Prediction(steady=steady, jumped=jump_prediction(votes, work.weights, steady))
        _predict_states(model.chains, seen.samples, memory, work.predicted)
        for sensor in range(len(gain)):
            memory.drift[sensor] += 2 * (1 - rho[window]) * model.prior.variance

        # The cap takes mass from each tempo's prior, which must not count against it.
        work.scratch.likelihood[:] = 1.0
        for tempo, predicted in enumerate(work.predicted):
            log_capped = log_sum_over_states(predicted, work.scratch)
            work.log_priors[tempo] = math.log(memory.tempos[tempo]) - log_capped

        # Weigh them by the window.
        _discount(model.discounts, seen.samples, work.predicted)
        _fill_settled(seen, model.sensors, memory, work.scratch.likelihood)
        count = find_peaks(seen, gain, votes.order, prediction, work.weights, work.peaks)
        sums = Sums(work.log_evidence, mean=work.means, variance=work.variances, states=memory.states)
        integrate(seen, model.sensors, prediction, work.predicted, work.peaks, count, work.scratch, sums)
        _merge_tempos(sums, work.log_priors, memory)
        _report(memory, window, result)


def _work_for(model: Model) -> _Work:
    sensors = len(model.sensors.gain)
    tempos = len(model.chains.priors)
    scratch = Scratch(
        likelihood=np.empty((sensors, STATES)),
        attacked=np.empty(sensors),
        free=np.empty(sensors),
        room=np.empty(sensors),
        counts=np.empty((sensors + 1, model.most + 1)),
        later=np.empty(model.most + 1),
    )
    return _Work(
        predicted=np.empty((tempos, sensors, STATES)),
        weights=np.empty(sensors),
        peaks=Peaks(*np.empty((3, MOST_PEAKS))),
        scratch=scratch,
        log_priors=np.empty(tempos),
        log_evidence=np.empty(tempos),
        means=np.empty(tempos),
        variances=np.empty(tempos),
    )


class SwitchingFilter:
    """Follows X and the sensors' states through one replication."""

    def __init__(self, model: Model, witness: Witness, lanes: int) -> None:
        self._model = model
        self._witness = witness
        self._work = _work_for(model)

        sensors = len(model.sensors.gain)
        states = np.zeros((lanes, len(model.chains.priors), sensors, STATES))
        states[..., CLEAN] = 1.0
        self._memories = _Memory(
            x=np.tile(model.prior, (lanes, 1)),
            tempos=np.tile(model.chains.priors, (lanes, 1)),
            states=states,
            last_reading=np.full((lanes, sensors), np.nan),
            drift=np.zeros((lanes, sensors)),
        )
        self._last_place = np.full(sensors, np.nan)
        self._last_error = np.full(sensors, np.inf)

    def _votes(self, windows: Windows, audible: Floats) -> Votes:
        """A sensor that is not heard stands by its last vote."""
        means = self._witness.sensor_means.of_x(windows)
        places = np.vstack([self._last_place, means.reading])
        errors = np.vstack([self._last_error, means.error])
        latest = np.maximum(last_true(np.isfinite(errors)), 0)[1:]
        place = np.ascontiguousarray(np.take_along_axis(places, latest, axis=0))
        error = np.ascontiguousarray(np.take_along_axis(errors, latest, axis=0))
        self._last_place = place[-1]
        self._last_error = error[-1]
        return Votes(place=place, error=error, order=np.argsort(place, axis=1), audible=audible)

    def run(self, windows: Windows, lanes: Ints, rho: Floats, audible: Floats) -> Tracked:
        """`rho` is each window's correlation of X with the window before it in its lane."""
        evidence = self._witness.evidence(windows)
        votes = self._votes(windows, audible)
        result = Tracked(*np.empty((2, len(windows))), *np.zeros((4, *audible.shape)))
        _run(self._model, lanes, rho, evidence, votes, self._memories, self._work, result)
        return result
