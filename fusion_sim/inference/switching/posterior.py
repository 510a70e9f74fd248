"""One window's posterior over X and the sensors' states, under each tempo.

p(x, states | Y) ∝ prediction(x) · Π_l P(state_l) · L_l(Y_l | state_l, x) · cap(states)
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import inline, inner
from fusion_sim.inference.sensor_means import NORMAL_DF
from fusion_sim.inference.switching.cap import fill_room, log_total
from fusion_sim.inference.switching.evidence import Evidence
from fusion_sim.inference.switching.model import Sensors
from fusion_sim.inference.switching.nodes import Peaks, spacing
from fusion_sim.inference.switching.prediction import Prediction, log_density
from fusion_sim.inference.switching.states import (
    CLEAN,
    NOISY,
    OFFSET_VARIANCES,
    OFFSETS,
    SETTLED,
    STATES,
    WIDE,
    WIDE_SCALE,
    WILD,
)

_NEGLIGIBLE = 1e-5
"""The nodes end where one holds less than this share of the mass so far."""
_MOST_SQUARE = 1e120
"""Keeps the product of a sensor's likelihoods above underflow."""


class Sums(NamedTuple):
    """The posterior under each tempo."""

    log_evidence: Floats
    mean: Floats
    variance: Floats
    states: Floats
    """(tempo, sensor, state)."""


class Scratch(NamedTuple):
    likelihood: Floats
    """(sensor, state), at one x. The caller fills in the settled states, which do not depend on x."""
    attacked: Floats
    free: Floats
    room: Floats
    most: Ints
    """K in this window, as its one entry."""
    counts: Floats
    later: Floats
    """See `cap`."""

    @classmethod
    def empty(cls, sensors: int, most: int) -> "Scratch":
        return cls(
            likelihood=np.empty((sensors, STATES)),
            attacked=np.empty(sensors),
            free=np.empty(sensors),
            room=np.empty(sensors),
            most=np.array([most]),
            counts=np.empty((sensors + 1, most + 1)),
            later=np.empty(most + 1),
        )


@inner
def _student(square: float, variance: float, df: float) -> float:
    """The density, over its peak at variance 1."""
    if df >= NORMAL_DF:
        return math.exp(-0.5 * square / variance) / math.sqrt(variance)
    return math.exp(-0.5 * (df + 1) * math.log1p(square / (variance * df))) / math.sqrt(variance)


@inner
def _student_3(square: float, variance: float) -> float:
    """The density with 3 degrees of freedom. With normal tails, a lie just beyond an offset would pull for good."""
    return 2 / (math.pi * math.sqrt(3 * variance)) / (1 + square / (3 * variance)) ** 2


@inner
def fill_likelihood(seen: Evidence, sensors: Sensors, x: float, likelihood: Floats) -> None:
    """Each state's density of the residual, in standard errors, times its likelihood of the scatter."""
    for sensor in range(len(sensors.gain)):
        own = likelihood[sensor]
        if not seen.samples[sensor]:
            continue
        residual = (seen.reading[sensor] - sensors.gain[sensor] * x) / seen.error[sensor]
        square = min(residual**2, _MOST_SQUARE)
        df = sensors.df[sensor]
        peak = sensors.peak[sensor]
        wide_scale = WIDE_SCALE * sensors.stretch[sensor]
        wide = wide_scale / (math.pi * (wide_scale**2 + square))

        own[CLEAN] = seen.quiet[sensor] * peak * _student(square, 1.0, df)
        for number, offset in enumerate(OFFSETS):
            shifted = min((residual - offset) ** 2, _MOST_SQUARE)
            own[CLEAN + 1 + number] = seen.quiet[sensor] * _student_3(shifted, OFFSET_VARIANCES[number])
        own[WIDE] = seen.quiet[sensor] * wide
        own[NOISY] = seen.raised[sensor] * peak * _student(square, seen.loudness[sensor], df)
        own[WILD] = seen.raised[sensor] * wide


@inner
def log_sum_over_states(predicted: Floats, scratch: Scratch) -> float:
    """log Σ_states Π_l P(state_l) · L_l · cap(states), for `predicted` probabilities of shape (sensor, state)."""
    for sensor in range(len(predicted)):
        chance = predicted[sensor]
        likelihood = scratch.likelihood[sensor]
        free = chance[CLEAN] * likelihood[CLEAN]
        for state in range(SETTLED, STATES):
            free += chance[state] * likelihood[state]
        attacked = 0.0
        for state in range(CLEAN + 1, SETTLED):
            attacked += chance[state] * likelihood[state]
        scratch.free[sensor] = free
        scratch.attacked[sensor] = attacked
    return log_total(scratch.attacked, scratch.free, scratch.most[0], scratch.counts)


@inner
def blend_states(predicted: Floats, scratch: Scratch, share: float, states: Floats) -> None:
    """Move `states` a `share` of the way to their posterior at this x."""
    fill_room(scratch.attacked, scratch.free, scratch.most[0], scratch.counts, scratch.later, scratch.room)
    for sensor in range(len(predicted)):
        room = scratch.room[sensor]
        scale = share / (scratch.free[sensor] + room * scratch.attacked[sensor])
        for state in range(STATES):
            weight = predicted[sensor, state] * scratch.likelihood[sensor, state]
            weight *= room if CLEAN < state < SETTLED else 1.0
            states[sensor, state] = (1 - share) * states[sensor, state] + scale * weight


@inline
def _add_node(x: float, log_weight: float, predicted: Floats, scratch: Scratch, sums: Sums) -> float:
    """Take a node into the running averages, and give its greatest share of the mass so far under any tempo."""
    greatest = 0.0
    for tempo in range(len(predicted)):
        log_mass = log_weight + log_sum_over_states(predicted[tempo], scratch)
        sums.log_evidence[tempo] = np.logaddexp(sums.log_evidence[tempo], log_mass)
        share = math.exp(log_mass - sums.log_evidence[tempo])
        greatest = max(greatest, share)

        deviation = x - sums.mean[tempo]
        sums.mean[tempo] = (1 - share) * sums.mean[tempo] + share * x
        sums.variance[tempo] = (1 - share) * (sums.variance[tempo] + share * deviation**2)
        if share > _NEGLIGIBLE:
            blend_states(predicted[tempo], scratch, share, sums.states[tempo])
    return greatest


@inline
def integrate(
    seen: Evidence,
    sensors: Sensors,
    prediction: Prediction,
    predicted: Floats,
    peaks: Peaks,
    count: int,
    scratch: Scratch,
    sums: Sums,
) -> None:
    """Fill in `sums`. The nodes go both ways from the first peak, past all `count`, until they are negligible."""
    sums.log_evidence[:] = -np.inf
    sums.mean[:] = 0.0
    sums.variance[:] = 0.0
    for direction in (1.0, -1.0):
        farthest = -np.inf
        for peak in range(count):
            farthest = max(farthest, direction * peaks.place[peak])

        x = peaks.place[0]
        step = spacing(peaks, count, x)
        done = direction < 0  # The first peak's own node counts once.
        while True:
            if not done:
                fill_likelihood(seen, sensors, x, scratch.likelihood)
                share = _add_node(x, math.log(step) + log_density(prediction, x), predicted, scratch, sums)
                if not (share > _NEGLIGIBLE or direction * x < farthest):
                    break
            done = False
            x += direction * spacing(peaks, count, x + direction * step / 2)
            step = spacing(peaks, count, x)
