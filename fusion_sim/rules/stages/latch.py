"""Flags that do not flicker: one is raised at a threshold, and dropped only at a lower level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.windows import in_lanes


class _State(NamedTuple):
    left: Ints
    """For how many more windows each flag stays up, as (lane, sensor). All windows share one lane."""


@compiled
def _run(
    scores: Floats, threshold: float, release: float, hold: int, lanes: Ints, state: _State, flagged: Flags
) -> None:
    for window, lane in enumerate(lanes):
        left = state.left[lane]
        for sensor, score in enumerate(scores[window]):
            held = score > (release if left[sensor] else threshold)
            left[sensor] = hold if held else max(left[sensor] - 1, 0)
            flagged[window, sensor] = left[sensor] > 0


@dataclass
class Latch:
    """Flags a sensor when its score passes `threshold`, until it has been below `release` for `hold` windows."""

    threshold: float
    release: float
    hold: int
    sensors: int

    def __post_init__(self) -> None:
        self._state = _State(left=np.zeros((1, self.sensors), dtype=np.int64))

    def run(self, index: Ints, scores: Floats) -> Flags:
        """From the scores of the windows so numbered to their flags, both (window, sensor)."""
        flagged = np.empty(scores.shape, dtype=bool)
        lanes, state = in_lanes(index, self._state)
        _run(np.ascontiguousarray(scores), self.threshold, self.release, self.hold, lanes, state, flagged)
        return flagged
