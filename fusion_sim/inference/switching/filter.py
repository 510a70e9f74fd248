"""From window to window: predict X and each sensor's state, weigh them by the window, and keep the marginals.

Sliding windows share samples, and none may count twice. So each *lane* of windows that do not overlap has a filter.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.switching.evidence import Evidence, Witness
from fusion_sim.inference.switching.memory import (
    Memory,
    StateChances,
    discount,
    fill_settled,
    has_leapt,
    note_leaps,
    predict_states,
    repeats,
    report,
)
from fusion_sim.inference.switching.model import Model
from fusion_sim.inference.switching.nodes import MOST_PEAKS, Peaks, find_peaks
from fusion_sim.inference.switching.posterior import Scratch, Sums, integrate, log_sum_over_states
from fusion_sim.inference.switching.prediction import (
    Belief,
    Prediction,
    Votes,
    jump_prediction,
    steady_prediction,
)
from fusion_sim.inference.switching.states import ADRIFT, CLEAN, SETTLED, STATES, STUCK
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.windows import Windows, in_lanes

_DESERTED = 2.5
"""Standard deviations between a sensor and the prediction. A majority is hardly ever so far by chance."""
_WANDER = 0.25
"""Outside the fitted range, X may move by this share of its distance from it in a window."""
_GAIN_ERRORS = 3.0
"""A gain's error never averages out, so it is taken at this many times its standard error."""
_LEAST_VARIANCE = 1e-200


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
    chances: StateChances


@inner
def _weigh_votes(seen: Evidence, gain: Floats, votes: Votes, memory: Memory, weights: Floats) -> float:
    """A sensor votes on a jump unless it is known to have failed, and shows no sign of life. Gives the votes' sum."""
    total = 0.0
    for sensor in range(len(weights)):
        still_stuck = 1.0
        still_adrift = 1.0
        if seen.samples[sensor]:
            still_stuck = 1.0 if repeats(seen, memory, sensor) else 0.0
            still_adrift = 0.0 if has_leapt(seen, gain, memory, sensor) else 1.0
        living = 0.0
        for tempo, chance in enumerate(memory.tempos):
            states = memory.states[tempo, sensor]
            living += chance * ((1 - still_stuck) * states[STUCK] + (1 - still_adrift) * states[ADRIFT])
            for state in range(SETTLED):
                living += chance * states[state]
        weights[sensor] = 0.0 if np.isnan(votes.place[sensor]) else living * votes.audible[sensor]
        total += weights[sensor]
    return total


@inner
def _is_deserted(votes: Votes, memory: Memory, prediction: Prediction, sensor: int) -> bool:
    """Whether the sensor is with the majority, and the estimate has left it, without its having leapt."""
    place = votes.place[sensor]
    reach = _DESERTED * math.sqrt(votes.error[sensor] ** 2 + prediction.steady.variance)
    from_estimate = abs(place - prediction.steady.mean)
    return not memory.leapt[sensor] and from_estimate > max(reach, 2 * abs(place - prediction.jumped.mean))


@inner
def _return_to_majority(
    model: Model, votes: Votes, prediction: Prediction, memory: Memory, work: _Work
) -> Prediction:
    """Precise liars can drag the estimate away by small steps. If it has left most sensors behind, it starts afresh."""
    lead = 0.0
    for sensor, weight in enumerate(work.weights):
        lead += weight if _is_deserted(votes, memory, prediction, sensor) else -weight
    if lead <= 0:
        return prediction
    for sensor in range(len(work.weights)):
        if _is_deserted(votes, memory, prediction, sensor):
            for tempo, transitions in enumerate(model.chains.transitions):
                for state in range(STATES):
                    work.predicted[tempo, sensor, state] = transitions[CLEAN, state]
    return Prediction(steady=prediction.jumped, jumped=prediction.jumped)


@inner
def _beyond_the_fit(model: Model, prediction: Prediction, error: Floats) -> Prediction:
    """Once X has left the fitted range, it need not move as it did there, and the gains' errors add to `error`."""
    fitted = model.fitted
    if fitted.low <= prediction.steady.mean <= fitted.high:
        return prediction
    x = prediction.jumped.mean
    distance = max(fitted.low - x, x - fitted.high, 0.0)
    for sensor in range(len(error)):
        error[sensor] = math.hypot(error[sensor], _GAIN_ERRORS * fitted.gain_error[sensor] * distance)
    steady = Belief(prediction.steady.mean, prediction.steady.variance + (_WANDER * distance) ** 2)
    return Prediction(steady=steady, jumped=prediction.jumped)


@inner
def _merge_tempos(sums: Sums, log_priors: Floats, memory: Memory) -> Belief:
    """Weigh the tempos by their evidence, and give the mean and variance of X under their mixture."""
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
    return Belief(mean=mean, variance=variance)


@compiled
def track_windows(
    model: Model,
    lanes: Ints,
    rho: Floats,
    evidence: Evidence,
    ballots: Votes,
    beliefs: Gaussian,
    memories: Memory,
    work: _Work,
    result: Tracked,
) -> None:
    """Fill in `result` for each window. `beliefs` and `memories` hold each lane's state, and move on in place."""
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
        memory = Memory(
            tempos=memories.tempos[lane],
            states=memories.states[lane],
            last_reading=memories.last_reading[lane],
            drift=memories.drift[lane],
            leapt=memories.leapt[lane],
        )

        # Predict X and the states.
        variance = beliefs.variance[lane]
        if seen.samples.any() and variance < model.prior.variance:
            variance = min(variance * model.staleness, model.prior.variance)
        steady = steady_prediction(Belief(beliefs.mean[lane], variance), rho[window], model.prior)
        for sensor in range(len(gain)):
            memory.drift[sensor] += 2 * (1 - rho[window]) * model.prior.variance
        note_leaps(seen, gain, memory)
        living = _weigh_votes(seen, gain, votes, memory, work.weights)
        prediction = Prediction(steady=steady, jumped=jump_prediction(votes, work.weights, steady))
        predict_states(model.chains, seen.samples, memory, work.predicted)

        prediction = _return_to_majority(model, votes, prediction, memory, work)
        prediction = _beyond_the_fit(model, prediction, seen.error)

        # The last living sensor is believed, since only the prediction could speak against it.
        work.scratch.most[0] = max(min(model.most, int(living - 0.5)), 0)

        # The cap takes mass from each tempo's prior, which must not count against it.
        work.scratch.likelihood[:] = 1.0
        for tempo in range(len(work.predicted)):
            log_capped = log_sum_over_states(work.predicted[tempo], work.scratch)
            work.log_priors[tempo] = math.log(memory.tempos[tempo]) - log_capped

        # Weigh them by the window.
        discount(model.discounts, seen.samples, work.predicted)
        fill_settled(seen, model.sensors, memory, work.scratch.likelihood)
        count = find_peaks(seen, gain, votes.order, prediction, work.weights, work.peaks)
        sums = Sums(work.log_evidence, mean=work.means, variance=work.variances, states=memory.states)
        integrate(seen, model.sensors, prediction, work.predicted, work.peaks, count, work.scratch, sums)
        belief = _merge_tempos(sums, work.log_priors, memory)
        result.mean[window] = beliefs.mean[lane] = belief.mean
        result.variance[window] = beliefs.variance[lane] = belief.variance
        report(memory, window, result.chances)


def _work_for(model: Model) -> _Work:
    sensors = len(model.sensors.gain)
    tempos = len(model.chains.priors)
    return _Work(
        predicted=np.empty((tempos, sensors, STATES)),
        weights=np.empty(sensors),
        peaks=Peaks(*np.empty((3, MOST_PEAKS))),
        scratch=Scratch.empty(sensors, model.most),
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
        self._beliefs = Gaussian(*(np.full(lanes, part) for part in model.prior))
        self._memories = Memory.at_start(model, lanes)
        self._last_place = np.full(sensors, np.nan)
        self._last_error = np.full(sensors, np.inf)

    def _votes(self, windows: Windows, audible: Floats) -> Votes:
        """A sensor that is not heard stands by its last vote."""
        means = self._witness.sensor_means.of_x(windows)
        heard = np.isfinite(means.error)
        place = np.ascontiguousarray(windows.standing(means.reading, heard, self._last_place))
        error = np.ascontiguousarray(windows.standing(means.error, heard, self._last_error))
        return Votes(place=place, error=error, order=np.argsort(place, axis=1), audible=audible)

    def run(self, windows: Windows, rho: Floats, audible: Floats) -> Tracked:
        """`rho` is each window's correlation of X with the window before it in its lane."""
        evidence = self._witness.evidence(windows)
        votes = self._votes(windows, audible)
        result = Tracked(
            np.empty(len(windows)), np.empty(len(windows)), chances=StateChances.zeros(audible.shape)
        )
        lanes, beliefs = in_lanes(windows.index, self._beliefs)
        _, memories = in_lanes(windows.index, self._memories)
        track_windows(self._model, lanes, rho, evidence, votes, beliefs, memories, self._work, result)
        return result
