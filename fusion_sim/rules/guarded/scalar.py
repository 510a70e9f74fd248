"""`guarded` for a scalar X: a Kalman filter on the readings, each weighed by its sensor's health.

Sliding windows share samples, and none may count twice. So each *lane* of windows that do not overlap has a filter.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.votes import AGREEMENT, VOTE_WIDTH, Proposal, agrees
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.context import Context
from fusion_sim.rules.guarded.constants import Constants
from fusion_sim.rules.guarded.health import (
    Followed,
    Record,
    Seen,
    conclude,
    health_at_start,
    learnt_at_start,
    listen,
    shows_life,
    weigh,
)
from fusion_sim.rules.guarded.jury import (
    Ballot,
    Verdict,
    acquit,
    age_votes,
    deliberate,
    is_aye,
    sentence,
    split_variance,
    spread,
)
from fusion_sim.rules.stages.memory import Lanes, Step, predict, step_to

TRACK = np.dtype(
    [
        ("mean", "f8"),
        ("variance", "f8"),
        # The covariance of the estimate's error with the sensors' wander, over the scale of that.
        ("shared", "f8"),
        # What would be known of X, had no reading come since most sensors last agreed.
        ("anchor_mean", "f8"),
        ("anchor_variance", "f8"),
        # Whether the estimate is within the reach of that.
        ("settled", "?"),
    ],
    align=True,
)


class Memory(NamedTuple):
    """All that is carried from window to window. The first axis is the lane."""

    tracks: Floats
    health: Floats
    learnt: Floats


class SourceModel(NamedTuple):
    """What the scenario says of X."""

    prior: Gaussian
    stationary: bool
    fitted_low: float
    fitted_high: float
    most_attacked: int
    """K."""
    witnesses: int
    """How many sensors have a gain."""


class _Pooled(NamedTuple):
    """The weighted mean of a window's readings, on the scale of X."""

    mean: float
    precision: float
    lasting_share: float
    """The part of its variance that is wander, or the error of the gains."""
    correlation: float
    """That of this part from window to window."""


class _Conditions(NamedTuple):
    """What a window does to the errors of all its readings."""

    level: float
    """The factor on the variance of their wander."""
    beyond: float
    """What the standard errors of their gains are multiplied by. It grows as X leaves the fitted range."""


@inner
def _beyond_the_fit(source: SourceModel, x: float) -> float:
    return max(source.fitted_low - x, x - source.fitted_high, 0.0)


@inner
def _expect(source: SourceModel, track: Record, step: Step) -> Gaussian:
    """Once X has left the prior's reach or the fit, the prior moves along. X may move otherwise there."""
    beyond = _beyond_the_fit(source, track.mean)
    has_left = beyond > 0 or (track.mean - source.prior.mean) ** 2 > VOTE_WIDTH**2 * source.prior.variance
    centre = track.mean if has_left and source.stationary else source.prior.mean
    mean, variance = predict(track.mean, track.variance, step, centre)
    return Gaussian(mean, variance + (AGREEMENT * beyond) ** 2)


@inner
def _drift(source: SourceModel, step: Step, foreseen: float) -> float:
    """The mean square by which X moves in a step."""
    return step.noise + ((1 - step.rho) ** 2 * source.prior.variance if source.stationary else foreseen**2)


@inner
def _widen_errors(laws: Floats, health: Floats, samples: Ints, widening: float, beyond: float) -> None:
    """If most sensors are further apart than the model allows, that is no fault of any. Nor is the error of a gain."""
    for sensor, own in enumerate(health):
        if samples[sensor]:
            own.level *= widening
            own.variance = widening * own.variance + (laws[sensor].gain_error * beyond) ** 2


@inner
def _pool(laws: Floats, health: Floats, samples: Ints, conditions: _Conditions, origin: float) -> _Pooled:
    """`origin` is any place near X. Sums about it keep their digits."""
    precision = TINY
    pull = 0.0
    lasting = TINY
    staying = 0.0
    for sensor, law in enumerate(laws):
        own = health[sensor]
        if samples[sensor]:
            weight = own.weight * law.gain / own.variance
            precision += weight * law.gain
            pull += weight * (own.reading - law.gain * origin)
            of_wander = weight * law.gain * conditions.level * law.lasting / own.variance
            of_gain = weight * law.gain * (law.gain_error * conditions.beyond) ** 2 / own.variance
            lasting += of_wander + of_gain
            staying += of_wander * law.correlation + of_gain
    return _Pooled(
        mean=origin + pull / precision,
        precision=precision,
        lasting_share=min(lasting / precision, 1.0),
        correlation=staying / lasting,
    )


@inner
def _without(pooled: _Pooled, prediction: Gaussian, law: Record, own: Record) -> Gaussian:
    """What the prediction and all the other sensors say of X."""
    weight = own.weight * law.gain / own.variance
    others = max(pooled.precision - weight * law.gain, 0.0)
    variance = 1 / (others + 1 / prediction.variance)
    pull = (prediction.mean - pooled.mean) / prediction.variance - weight * (
        own.reading - law.gain * pooled.mean
    )
    return Gaussian(pooled.mean + variance * pull, variance)


@inner
def _update(track: Record, prediction: Gaussian, rho: float, pooled: _Pooled) -> None:
    """Schmidt's filter: it does not estimate the wander, but knows that the prediction has some of it already.

    With c the covariance of the prediction's error with the wander, the gain is (P − c)/(P − 2c + R).
    """
    noise = 1 / pooled.precision
    scale = math.sqrt(pooled.lasting_share * noise)
    shared = min(rho * pooled.correlation * track.shared * scale, prediction.variance, noise)
    total = prediction.variance - 2 * shared + noise + TINY
    gain = (prediction.variance - shared + TINY) / total
    rest = (noise - shared) / total
    track.mean = rest * prediction.mean + gain * pooled.mean
    track.variance = rest**2 * prediction.variance + 2 * rest * gain * shared + gain**2 * noise
    track.shared = rest * rho * pooled.correlation * track.shared + gain * scale


@inner
def _weigh_all(
    constants: Constants,
    laws: Floats,
    health: Floats,
    samples: Ints,
    passing: float,
    conditions: _Conditions,
    prediction: Gaussian,
    verdict: Verdict,
    ballot: Ballot,
) -> _Pooled:
    """Weigh each reading against the verdict, and then again against the others as they were last weighed."""
    proposal = verdict.proposal
    others = Gaussian(proposal.place, proposal.variance / max(verdict.ayes, 1))
    pooled = _Pooled(proposal.place, TINY, 0.0, 0.0)
    for number in range(constants.passes):
        for sensor, law in enumerate(laws):
            own = health[sensor]
            if not samples[sensor]:
                continue
            if number:
                others = _without(pooled, prediction, law, own)
            error = math.sqrt(own.variance + law.gain**2 * others.variance)
            residual = (own.reading - law.gain * others.mean) / error
            # Only the prediction could speak against the last one left, and that was made of its own readings.
            is_last = verdict.ayes == 1 < len(laws) and is_aye(sensor, verdict, ballot)
            weigh(constants, law, own, passing, 0.0 if is_last else residual)
        pooled = _pool(laws, health, samples, conditions, proposal.place)
    return pooled


@inner
def _unconfirmed_variance(source: SourceModel, track: Record, step: Step, verdict: Verdict) -> float:
    """A minority may be right, or be the last to fail. If it takes X beyond the anchor's reach, allow for even odds."""
    anchor = predict(track.anchor_mean, track.anchor_variance, step, source.prior.mean)
    if 2 * verdict.ayes > source.witnesses:
        anchor = Gaussian(track.mean, track.variance)
    track.anchor_mean = anchor.mean
    track.anchor_variance = anchor.variance
    within_reach = agrees(track.mean, track.variance, Proposal(anchor.mean, anchor.variance, slack=0.0))
    return 0.0 if within_reach else (track.mean - anchor.mean) ** 2 / 2


@compiled
def follow_windows(
    constants: Constants,
    source: SourceModel,
    laws: Floats,
    seen: Seen,
    index: Ints,
    steps: Step,
    lanes: Ints,
    memory: Memory,
    ballot: Ballot,
    result: Followed,
) -> None:
    """Fill in `result`. `steps` take X to each window from the one before it in its lane."""
    for window, lane in enumerate(lanes):
        track = memory.tracks[lane]
        health = memory.health[lane]
        learnt = memory.learnt[lane]
        samples = seen.samples[window]

        # Where is X, roughly?
        step = step_to(steps, window)
        prediction = _expect(source, track, step)
        listen(constants, seen, window, laws, health, learnt, ballot.scratch)
        age_votes(index[window], samples, health, _drift(source, step, prediction.mean - track.mean))
        verdict = deliberate(
            laws, health, seen.away[window], prediction, track.settled, source.most_attacked, ballot
        )
        if acquit(laws, health, verdict, ballot) or verdict.jumped:
            missed_by = verdict.proposal.place - prediction.mean
            prediction = Gaussian(prediction.mean, prediction.variance + missed_by**2)

        # Where is it exactly?
        widening = spread(verdict, ballot)
        beyond = constants.gain_errors * _beyond_the_fit(source, verdict.proposal.place)
        conditions = _Conditions(level=widening * learnt.mean_level, beyond=beyond)
        _widen_errors(laws, health, samples, widening, beyond)
        pooled = _weigh_all(
            constants, laws, health, samples, learnt.passing, conditions, prediction, verdict, ballot
        )
        _update(track, prediction, step.rho, pooled)

        # What does that say of the sensors, and how sure is it?
        result.trusted[window] = conclude(constants, samples, laws, health, learnt, result.odds[window])
        unconfirmed = _unconfirmed_variance(source, track, step, verdict)
        track.settled = not unconfirmed
        sentence(index[window], samples, health, verdict, ballot, track.settled)
        result.mean[window] = track.mean
        # Sensors that are further apart than chance explains do not average out.
        apart = max(widening - (VOTE_WIDTH / 2) ** 2, 0.0) * verdict.proposal.variance
        split = split_variance(health, verdict, ballot, track.mean)
        result.variance[window] = track.variance + max(unconfirmed, apart, split)
        if unconfirmed and not shows_life(laws, health, samples):
            result.trusted[window] = 0
            result.mean[window] = track.anchor_mean


class ScalarGuard:
    """Follows one replication."""

    def __init__(self, context: Context, constants: Constants, laws: Floats) -> None:
        network = context.network
        normal = context.scalar_estimator("guarded").normal_prior
        prior = Gaussian(mean=float(normal.mean), variance=float(normal.sigma**2))
        low, high = network.fitted[:2] if network.fitted else (-math.inf, math.inf)
        self._constants = constants.as_record()
        self._laws = laws
        self._source = SourceModel(
            prior,
            context.world.stationary,
            low,
            high,
            context.most_attacked,
            int(np.count_nonzero(network.gain)),
        )
        self._lanes = Lanes(context)
        lanes = self._lanes.count
        self._memory = Memory(
            tracks=np.array([(*prior, 0.0, *prior, True)] * lanes, TRACK),
            health=health_at_start(lanes, len(laws)),
            learnt=learnt_at_start(lanes, constants),
        )
        self._ballot = Ballot.empty(len(laws))

    def run(self, windows: Windows, seen: Seen) -> Followed:
        result = Followed.empty(seen)
        index = np.ascontiguousarray(windows.index)
        steps = self._lanes.steps(windows, self._source.prior)
        lanes, memory = in_lanes(index, self._memory)
        follow_windows(
            self._constants, self._source, self._laws, seen, index, steps, lanes, memory, self._ballot, result
        )
        return result
