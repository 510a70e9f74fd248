"""The estimate of `wary` in each window: a median that is slow to leave out suspects, and quick to stop."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats, Ints, median
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.sorting import sort

_HONEST_DISTANCE = math.sqrt(2 / math.pi)
_HONEST_SPREAD = math.sqrt(1 - 2 / math.pi)
"""The mean and the standard deviation of |r|, for a standard normal r."""


class Temper(NamedTuple):
    """K, and the settings of `Wary`, which describes them."""

    most: int
    learning_rate: float
    clip: float
    suspect_offset: float
    agreement: float
    contradiction: float
    trust_step: float
    calm_trust: float


class Opinion(NamedTuple):
    """All that is carried from window to window. The first axis is the lane."""

    offsets: Floats
    distances: Floats
    """For each sensor, the running means a of its residual r from the median, and c of |r|. In standard errors."""
    trust: Floats
    """In leaving out the suspects, from 0 to 1."""

    @classmethod
    def at_start(cls, lanes: int, sensors: int) -> "Opinion":
        shape = (lanes, sensors)
        return cls(offsets=np.zeros(shape), distances=np.full(shape, _HONEST_DISTANCE), trust=np.zeros(lanes))


class Seen(NamedTuple):
    """Arrays are (window, sensor), but for the first."""

    median: Floats
    reading: Floats
    """Each sensor's own estimate z of X; NaN where it was not heard."""
    error: Floats
    """Its standard error s, but no less than the median one. So no liar gains weight by being precise."""
    tolerance: Floats
    """The same, had it lost as many samples as the median sensor. So no liar gains slack by sending fewer."""
    order: Ints
    """The sensors by their readings, with those that were not heard last."""

    @classmethod
    def of(cls, means: Means, lossless_error: Floats) -> "Seen":
        heard = np.isfinite(means.error)
        reading = np.ascontiguousarray(np.where(heard, means.reading, np.nan))
        error = np.where(heard, means.error, np.nan)
        tolerance = np.where(heard, lossless_error, np.nan) * median((error / lossless_error).T)[:, None]
        return cls(
            median=median(reading.T),
            reading=reading,
            error=_at_least_typical(error),
            tolerance=_at_least_typical(tolerance),
            order=np.argsort(reading, axis=1),
        )


def _at_least_typical(errors: Floats) -> Floats:
    floored = np.maximum(errors, median(errors.T)[:, None])
    return np.ascontiguousarray(np.where(np.isnan(errors), np.inf, floored))


class Judged(NamedTuple):
    estimate: Floats
    """(window,); NaN where no sensor was heard."""
    trust: Floats
    suspects: Flags
    """(window, sensor)."""


def reach(sensors: int, liars: int) -> float:
    """How many standard errors from X blind liars can take a median, on average.

    It is then the honest reading of rank (m + 1)/2 among m − K. Blom's formula gives the mean of that.
    """
    honest = max(sensors - liars, 1)
    rank = min((sensors + 1) / 2, honest)
    return float(special.ndtri((rank - 0.375) / (honest + 0.25)))


class _Past(NamedTuple):
    """The `Opinion` of one lane."""

    offsets: Floats
    distances: Floats


@inner
def _median(values: Floats, work: Floats) -> float:
    for place, value in enumerate(values):
        work[place] = value
    sort(work)
    return (work[(len(work) - 1) // 2] + work[len(work) // 2]) / 2


@inner
def _find_suspects(
    past: _Past, reading: Floats, temper: Temper, suspicion: Floats, work: Floats, suspects: Flags
) -> None:
    """Flag the up to K heard sensors with the most suspicion, if that is above `suspect_offset`.

    A sensor's suspicion is the greater of |a − median a| and (c − E|r|)/sd|r|.
    """
    usual_offset = _median(past.offsets, work)
    candidates = 0
    for sensor, value in enumerate(reading):
        one_sided = abs(past.offsets[sensor] - usual_offset)
        either_side = (past.distances[sensor] - _HONEST_DISTANCE) / _HONEST_SPREAD
        suspicion[sensor] = max(one_sided, either_side)
        suspects[sensor] = suspicion[sensor] > temper.suspect_offset and not np.isnan(value)
        if suspects[sensor]:
            work[candidates] = suspicion[sensor]
            candidates += 1
    if candidates > temper.most:
        sort(work[:candidates])
        for sensor in range(len(reading)):
            suspects[sensor] &= suspicion[sensor] > work[candidates - temper.most - 1]


@inner
def _log_ratio(residual: float, offset: float, distance: float, temper: Temper) -> float:
    """Of "it is off by ±c, with a mean of a, as it has been" to "it is honest". Each sign gets one window more."""
    chance_up = (distance + offset + temper.learning_rate) / (2 * (distance + temper.learning_rate))
    up = math.log(chance_up) + distance * residual
    down = math.log(1 - chance_up) - distance * residual
    return np.logaddexp(up, down) - distance**2 / 2


@inner
def _evidence(reading: Floats, error: Floats, past: _Past, suspects: Flags, temper: Temper) -> float:
    """That the suspects are still off, from their residuals against the mean of the n others.

    It is −∞ unless those agree with each other: χ² ≤ (n − 1) + `agreement`·√(2(n − 1)).
    """
    others = 0
    precision = 0.0
    weighted = 0.0
    for sensor, value in enumerate(reading):
        if not (suspects[sensor] or np.isnan(value)):
            others += 1
            precision += 1 / error[sensor] ** 2
            weighted += value / error[sensor] ** 2
    if not others:
        return -np.inf

    chi_squared = 0.0
    evidence = 0.0
    for sensor, value in enumerate(reading):
        residual = (value - weighted / precision) / error[sensor]
        if suspects[sensor]:
            evidence += _log_ratio(residual, past.offsets[sensor], past.distances[sensor], temper)
        elif not np.isnan(value):
            chi_squared += residual**2
    freedom = others - 1
    agree = not freedom or chi_squared <= freedom + temper.agreement * math.sqrt(2 * freedom)
    return evidence if agree else -np.inf


@inner
def _trimmed_mean(reading: Floats, order: Ints, suspects: Flags, most: int, work: Floats) -> float:
    """Of the others, without their K highest and K lowest; at the most, their median."""
    others = 0
    for sensor in order:
        if not (suspects[sensor] or np.isnan(reading[sensor])):
            work[others] = reading[sensor]
            others += 1
    dropped = min(most, (others - 1) // 2)
    total = 0.0
    for place in range(dropped, others - dropped):
        total += work[place]
    return total / (others - 2 * dropped)


@compiled
def _judge(
    seen: Seen, temper: Temper, lanes: Ints, opinion: Opinion, suspicion: Floats, work: Floats, result: Judged
) -> None:
    for window, lane in enumerate(lanes):
        middle = seen.median[window]
        reading = seen.reading[window]
        error = seen.tolerance[window]
        past = _Past(offsets=opinion.offsets[lane], distances=opinion.distances[lane])
        suspects = result.suspects[window]

        # Whom does the past accuse, and does this window bear that out?
        _find_suspects(past, reading, temper, suspicion, work, suspects)
        estimate = middle
        if _evidence(reading, error, past, suspects, temper) > -temper.contradiction:
            most_trust = 1.0 if suspects.any() else temper.calm_trust
            opinion.trust[lane] = min(opinion.trust[lane] + temper.trust_step, most_trust)
            without_suspects = _trimmed_mean(reading, seen.order[window], suspects, temper.most, work)
            estimate += opinion.trust[lane] * (without_suspects - middle)
        elif not np.isnan(middle):
            opinion.trust[lane] = 0.0
        result.estimate[window] = estimate
        result.trust[window] = opinion.trust[lane]

        # Learn from it.
        for sensor, value in enumerate(reading):
            if not np.isnan(value):
                residual = min(max((value - middle) / error[sensor], -temper.clip), temper.clip)
                past.offsets[sensor] += temper.learning_rate * (residual - past.offsets[sensor])
                past.distances[sensor] += temper.learning_rate * (abs(residual) - past.distances[sensor])


def judge(seen: Seen, temper: Temper, lanes: Ints, opinion: Opinion) -> Judged:
    """Each window's estimate. The `opinion` of its lane moves on in place."""
    windows, sensors = seen.reading.shape
    result = Judged(np.empty(windows), np.empty(windows), suspects=np.empty((windows, sensors), dtype=bool))
    _judge(seen, temper, lanes, opinion, np.empty(sensors), np.empty(sensors), result)
    return result
