"""Setting thresholds by a stretch that a fit has not seen: the least widening of its laws that quiets the alarms.

Every rule designs its threshold on the scenario's laws, so wider laws raise the thresholds of any rule.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fusion_sim.calibration.fit import SensorFit

_STEP = 1.5
_MOST_STEPS = 4
"""Errors that outgrow a factor of 5 are faults, and should raise alarms."""
_WORTHWHILE = 1 / 3
"""The share of the excess alarms that a step must remove. Laws that are too narrow lose more; events lose less."""
_SATURATED = 0.5
"""Above this rate, laws can be so far too narrow that one step shows no gain."""


class Widening(NamedTuple):
    """Factors on the scales of every sensor's laws."""

    mean: float = 1.0
    """On the error of a window's mean."""
    jitter: float = 1.0

    def wider(self, factor: float) -> list["Widening"]:
        """By `factor` in the mean, in the jitter, and in both."""
        mean = self.mean * factor
        jitter = self.jitter * factor
        return [self._replace(mean=mean), self._replace(jitter=jitter), Widening(mean=mean, jitter=jitter)]

    def apply(self, sensor: SensorFit, window: float) -> SensorFit:
        """Wider jitter widens the error of the mean too, so `held` makes up only the rest."""
        if self == UNWIDENED:
            return sensor
        blur = sensor.jitter**2 / max(window / sensor.period, 1.0)
        held = self.mean**2 * (sensor.held**2 + blur) - self.jitter**2 * blur
        return replace(
            sensor,
            held=math.sqrt(max(held, 0.0)),
            jitter=self.jitter * sensor.jitter,
            quietest=sensor.quietest / self.jitter,
            falls_quiet=sensor.falls_quiet or self.jitter > 1,
        )


UNWIDENED = Widening()


def tolerated(alpha: float, *windows: int) -> float:
    """α plus two standard errors of rates that are counted on so many `windows`, and at most 2α."""
    error = math.sqrt(alpha * (1 - alpha) * sum(1 / count for count in windows))
    return min(alpha + 2 * error, 2 * alpha)


def least_widening(rate: Callable[[Widening], float], alpha: float) -> Widening:
    """Widen step by step, until the alarm `rate` is down to `alpha`.

    Alarms that a step hardly thins out come from events in the log. To chase them would only blind the rules.
    """
    widening = UNWIDENED
    for _ in range(_MOST_STEPS):
        before = rate(widening)
        if before <= alpha:
            break
        enough = before - _WORTHWHILE * (before - alpha)
        steps = widening.wider(_STEP)
        way = next((way for way, step in enumerate(steps) if rate(step) <= enough), None)
        if way is None and before < _SATURATED:
            break
        if way is None:
            widening = min(steps, key=rate)
            continue
        half_step = widening.wider(math.sqrt(_STEP))[way]
        if rate(steps[way]) <= alpha and rate(half_step) <= alpha:
            return half_step
        widening = steps[way]
    # Steps that brought nothing in the end were taken against a fault.
    return widening if rate(widening) < _SATURATED else UNWIDENED
