"""A latching CUSUM for each sensor, and the threshold that gives it a mean time to a false alarm."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.windows import in_lanes
from fusion_sim.rules.stages.waiting import threshold_with_wait

_LOWEST_CAP = 6.0
"""A score can always reach this, odds of 400 to 1, so that one unlucky window does not clear a sensor."""


class Scores(NamedTuple):
    """The CUSUMs of each window, as (window, sensor)."""

    before: Floats
    score: Floats
    """After the window, and before the cap."""
    flagged: Flags


class _State(NamedTuple):
    """Each is (lane, sensor). All windows share one lane."""

    score: Floats
    flagged: Flags


class Cusum:
    """S ← max(S, 0) + log ratio. A sensor is flagged when S passes `threshold`, and until S is back at zero.

    S is capped, so the time that a sensor needs to be trusted again does not grow with the attack's length.
    """

    def __init__(self, threshold: float, sensors: int) -> None:
        self.threshold = threshold
        self.cap = max(threshold, _LOWEST_CAP)
        self._state = _State(score=np.zeros((1, sensors)), flagged=np.zeros((1, sensors), dtype=bool))

    def run(self, index: Ints, ratios: Floats) -> Scores:
        """Take in the log ratios of the windows so numbered, as (window, sensor). NaN means "not heard"."""
        shape = ratios.shape
        scores = Scores(before=np.empty(shape), score=np.empty(shape), flagged=np.empty(shape, dtype=bool))
        _run(np.ascontiguousarray(ratios), self.threshold, self.cap, *in_lanes(index, self._state), scores)
        return scores


@compiled
def _run(ratios: Floats, threshold: float, cap: float, lanes: Ints, state: _State, result: Scores) -> None:
    release = min(threshold, 0.0)
    for window, lane in enumerate(lanes):
        score = state.score[lane]
        flagged = state.flagged[lane]
        for sensor in range(ratios.shape[1]):
            heard = not np.isnan(ratios[window, sensor])
            total = score[sensor] + (ratios[window, sensor] if heard else 0.0)
            result.before[window, sensor] = score[sensor]
            flagged[sensor] = (heard & (total > threshold)) | (flagged[sensor] & (total > release))
            score[sensor] = min(max(total, 0.0), cap)
            result.score[window, sensor] = total
            result.flagged[window, sensor] = flagged[sensor]


def threshold_for(null_ratios: Floats, wait: float, hold_off: int = 1) -> float:
    """The threshold at which a quiet bank of CUSUMs runs `wait` windows, on average, until it alarms.

    `null_ratios` is (window, sensor), from consecutive windows without attacks.
    """
    # Cut them into chains that run side by side. Each starts from rest, so it must be long beside the time that a
    # slow score takes to build up.
    chains = max(len(null_ratios) // int(np.clip(4 * wait, 1000, 20_000)), 1)
    length = len(null_ratios) // chains
    by_chain = null_ratios[: chains * length].reshape(chains, length, -1)
    ratios = by_chain.transpose(1, 2, 0).reshape(length, -1)

    def calm_alarms(threshold: float) -> Flags:
        flagged = Cusum(threshold, ratios.shape[1]).run(np.arange(length), ratios).flagged
        return flagged.reshape(length, -1, chains).any(axis=1)

    return threshold_with_wait(calm_alarms, wait, hold_off)
