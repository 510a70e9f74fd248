"""Flags that do not flicker: one is raised at a threshold, and dropped only at a lower level."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled


@compiled
def _run(scores: Floats, threshold: float, release: float, hold: int, left: Ints, flagged: Flags) -> None:
    for window in range(len(scores)):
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
        self._left = np.zeros(self.sensors, dtype=np.int64)

    def run(self, scores: Floats) -> Flags:
        """From scores to flags, both (window, sensor)."""
        flagged = np.empty(scores.shape, dtype=bool)
        _run(np.ascontiguousarray(scores), self.threshold, self.release, self.hold, self._left, flagged)
        return flagged
