"""Flags that do not flicker: one is raised at a threshold, and dropped only at a lower level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.windows import in_lanes


class Levels(NamedTuple):
    threshold: float
    release: float
    rise: float
    """A flag that has dropped is raised again only by new evidence: a score so far above its lowest since then."""


class _State(NamedTuple):
    """Each is (lane, sensor). All windows share one lane."""

    left: Ints
    """For how many more windows each flag stays up."""
    lowest: Floats
    """The lowest score since it was last up."""


@compiled
def _run(scores: Floats, levels: Levels, hold: int, lanes: Ints, state: _State, flagged: Flags) -> None:
    for window, lane in enumerate(lanes):
        left = state.left[lane]
        lowest = state.lowest[lane]
        for sensor, score in enumerate(scores[window]):
            bar = levels.release if left[sensor] else max(levels.threshold, lowest[sensor] + levels.rise)
            left[sensor] = hold if score > bar else max(left[sensor] - 1, 0)
            lowest[sensor] = levels.release if left[sensor] else min(lowest[sensor], score)
            flagged[window, sensor] = left[sensor] > 0


@dataclass
class Latch:
    """Flags a sensor when its score passes the threshold, until it has been below the release for `hold` windows."""

    levels: Levels
    hold: int
    sensors: int

    def __post_init__(self) -> None:
        shape = (1, self.sensors)
        self._state = _State(left=np.zeros(shape, dtype=np.int64), lowest=np.full(shape, -np.inf))

    def run(self, index: Ints, scores: Floats) -> Flags:
        """From the scores of the windows so numbered to their flags, both (window, sensor)."""
        flagged = np.empty(scores.shape, dtype=bool)
        _run(np.ascontiguousarray(scores), self.levels, self.hold, *in_lanes(index, self._state), flagged)
        return flagged
