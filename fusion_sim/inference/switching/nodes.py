"""Where the posterior of X is evaluated: in fine steps near each place where it can peak, and growing ones between."""

import math
from typing import NamedTuple

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import inner
from fusion_sim.inference.switching.evidence import Evidence
from fusion_sim.inference.switching.prediction import Belief, Prediction, quantile_sensor

_SEEDS = 9
"""Peaks are sought from so many sensors, spread evenly over the total precision."""
MOST_PEAKS = _SEEDS + 2
_CLIMBS = 3
_SUPPORT = 3.0
"""A sensor supports a place within about so many standard errors."""
_RULED_OUT = 8.0
"""Standard deviations beyond which the prediction allows no peak."""
_STEP = 1.2
"""In standard deviations of a peak. The trapezoid rule's error on a normal peak is then 2e-6."""
_GROWTH = 0.25
"""Far from every peak, a step is about this share of the distance."""
_RESOLUTION = 1e-15


class Peak(NamedTuple):
    place: float
    width: float
    """Its standard deviation, if every sensor that supports it is clean."""
    leeway: float
    """How far off `place` may be: about one sensor's standard error."""


class Peaks(NamedTuple):
    """Room for `MOST_PEAKS`."""

    place: Floats
    width: Floats
    leeway: Floats


@inner
def _climb(seen: Evidence, gain: Floats, prior: Belief, start: float) -> Peak:
    """A few steps of reweighted least squares, with weights that fall to 0 for sensors that disagree."""
    place = start
    precision = 0.0
    supporters = 0.0
    for _ in range(_CLIMBS):
        precision = 1 / prior.variance
        pull = (prior.mean - place) / prior.variance
        supporters = 1.0
        for sensor in range(len(gain)):
            slope = gain[sensor] / seen.error[sensor]
            residual = (seen.reading[sensor] - gain[sensor] * place) / seen.error[sensor]
            weight = 1 / (1 + (residual / _SUPPORT) ** 4)
            precision += weight * slope**2
            pull += weight * slope * residual
            supporters += weight if slope else 0.0
        place += pull / precision
    return Peak(place=place, width=1 / math.sqrt(precision), leeway=math.sqrt(supporters / precision))


@inner
def _is_known(peaks: Peaks, count: int, place: float, distance: float, width: float) -> bool:
    """Whether one of the first `count` peaks is within `distance` of `place`, and no wider than `width`."""
    known = False
    for peak in range(count):
        known |= abs(peaks.place[peak] - place) < distance and peaks.width[peak] <= width
    return known


@inner
def find_peaks(
    seen: Evidence, gain: Floats, order: Ints, prediction: Prediction, precisions: Floats, peaks: Peaks
) -> int:
    """Fill in `peaks`, and count them. They are sought from both parts of the prediction, and from some sensors."""
    for sensor in range(len(gain)):
        precisions[sensor] = (gain[sensor] / seen.error[sensor]) ** 2

    count = 0
    for seed in range(-2, _SEEDS):
        prior = prediction.jumped if seed == -1 else prediction.steady
        start = prior.mean
        if seed >= 0:
            sensor = quantile_sensor(order, precisions, (seed + 0.5) / _SEEDS)
            if sensor < 0:
                break
            start = seen.reading[sensor] / gain[sensor]
            error = 1 / math.sqrt(precisions[sensor])
            ruled_out = abs(start - prior.mean) > _RULED_OUT * (math.sqrt(prior.variance) + error)
            if ruled_out or _is_known(peaks, count, start, _SUPPORT * error, error):
                continue

        peak = _climb(seen, gain, prior, start)
        if not _is_known(peaks, count, peak.place, 2 * peak.width, 1.2 * peak.width):
            peaks.place[count] = peak.place
            peaks.width[count] = peak.width
            peaks.leeway[count] = peak.leeway
            count += 1
    return count


@inner
def spacing(peaks: Peaks, count: int, x: float) -> float:
    """The step between nodes at x. It changes smoothly, so the trapezoid rule keeps most of its accuracy."""
    squared = math.inf
    for peak in range(count):
        beyond = max(abs(x - peaks.place[peak]) - peaks.leeway[peak], 0.0)
        squared = min(squared, (_STEP * peaks.width[peak]) ** 2 + (_GROWTH * beyond) ** 2)
    return max(math.sqrt(squared), _RESOLUTION * abs(x))
