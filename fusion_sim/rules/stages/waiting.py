"""The threshold that gives an alarm which lasts a mean time until it is raised without cause."""

from collections.abc import Callable

import numpy as np

from fusion_sim.arrays import Flags, last_true

_TOLERANCE = 0.02
"""The wait grows as e^threshold, so this finds it to 1%."""


def threshold_with_wait(calm_alarms: Callable[[float], Flags], wait: float, hold_off: int) -> float:
    """The threshold at which a quiet rule runs `wait` windows, on average, until it alarms.

    `calm_alarms` gives the alarms at a threshold, on windows without attacks, as (window, run). The rule counts as
    quiet after `hold_off` windows without an alarm.
    """

    def alarms_too_often(threshold: float) -> bool:
        alarm = calm_alarms(threshold)
        last_alarm = last_true(alarm)
        quiet = (last_alarm < 0) | (np.arange(len(alarm))[:, None] - last_alarm >= hold_off)
        quiet_before = np.vstack([np.ones_like(alarm[:1]), quiet[:-1]])
        return bool(np.count_nonzero(alarm & quiet_before) * wait > np.count_nonzero(quiet_before))

    # Bracket the threshold, then bisect.
    low = -1.0
    high = 8.0
    while low > -500 and not alarms_too_often(low):
        high = low
        low *= 4
    while alarms_too_often(high):
        low = high
        high *= 2
    while high - low > _TOLERANCE:
        middle = (low + high) / 2
        if alarms_too_often(middle):
            low = middle
        else:
            high = middle
    return (low + high) / 2
