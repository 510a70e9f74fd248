"""The prior of X in a window: where the past puts it, or else, after a jump, where most sensors do."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import inner
from fusion_sim.inference.votes import AGREEMENT, VOTE_WIDTH

JUMP_CHANCE = 1e-3
_JUMP_WIDTH = 2.0
"""After a jump, X is within about this many standard errors of the median sensor."""
_MAJORITY = 0.52
"""The share of the votes that moves X. It is above a half so that rounding breaks no tie."""
_PRIOR_RANGE = 4.0
"""The prior draws X back only from within so many standard deviations. Beyond that, it moves along with X."""


class Belief(NamedTuple):
    mean: float
    variance: float


class Prediction(NamedTuple):
    steady: Belief
    jumped: Belief


class Votes(NamedTuple):
    """Where each sensor last put X. Each is (window, sensor), or the row of one window."""

    place: Floats
    """NaN before the sensor is first heard."""
    error: Floats
    order: Ints
    """The sensors, by `place`."""
    audible: Floats
    """The probability that the sensor is not jammed. A jammed one's vote is stale."""


@inner
def steady_prediction(state: Belief, rho: float, prior: Belief) -> Belief:
    """The Kalman prediction for x′ − μ = ρ(x − μ) + w, which keeps the prior N(μ, σ²) stationary."""
    reach = _PRIOR_RANGE * math.sqrt(prior.variance)
    centre = min(max(prior.mean, state.mean - reach), state.mean + reach)
    return Belief(
        mean=centre + rho * (state.mean - centre),
        variance=rho**2 * state.variance + (1 - rho**2) * prior.variance,
    )


@inner
def quantile_sensor(order: Ints, weights: Floats, share: float) -> int:
    """The sensor at which the `weights`, added up in this `order`, pass a `share` of their sum. −1 if that is 0."""
    total = 0.0
    for weight in weights:
        total += weight
    so_far = 0.0
    for sensor in order:
        so_far += weights[sensor]
        if so_far > share * total:
            return sensor
    return -1


@inner
def jump_prediction(votes: Votes, weights: Floats, steady: Belief) -> Belief:
    """X jumps no farther than a majority of the `weights` has gone. So fewer than half cannot take it anywhere."""
    low = quantile_sensor(votes.order, weights, 1 - _MAJORITY)
    high = quantile_sensor(votes.order, weights, _MAJORITY)
    if high < 0:
        return steady
    place = min(max(steady.mean, votes.place[low]), votes.place[high])

    # A majority that has scattered is a majority that has failed.
    slack = AGREEMENT * abs(place - steady.mean)
    lead = 0.0
    for sensor, weight in enumerate(weights):
        agrees = abs(votes.place[sensor] - place) <= VOTE_WIDTH * votes.error[sensor] + slack
        lead += weight if agrees else -weight
    if lead <= 0:
        return steady
    return Belief(mean=place, variance=(_JUMP_WIDTH * max(votes.error[low], votes.error[high])) ** 2)


@inner
def _log_normal(belief: Belief, x: float) -> float:
    return -0.5 * ((x - belief.mean) ** 2 / belief.variance + math.log(belief.variance))


@inner
def log_density(prediction: Prediction, x: float) -> float:
    """Up to a constant."""
    steady = _log_normal(prediction.steady, x) + math.log1p(-JUMP_CHANCE)
    jumped = _log_normal(prediction.jumped, x) + math.log(JUMP_CHANCE)
    return np.logaddexp(steady, jumped)
