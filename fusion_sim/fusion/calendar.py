"""When each window starts, ends and is decided. Times are nanoseconds; any may be an array."""

from typing import TypeVar

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.clock import Grid, ticks

Whole = TypeVar("Whole", int, Ints)


class Calendar:
    """Window w holds the samples stamped in [start(w), end(w)), and is decided `grace` after its end."""

    def __init__(self, window: float, hop: float, grace: float) -> None:
        self.starts = Grid(hop)
        self.grace = ticks(grace)
        self.sliding = hop != window
        self._ends = Grid(hop, phase=window)

    def start(self, index: Whole) -> Whole:
        return self.starts.at(index)

    def end(self, index: Whole) -> Whole:
        return self._ends.at(index) if self.sliding else self.starts.at(index + 1)

    def deadline(self, index: Whole) -> Whole:
        """When the window is decided."""
        return self.end(index) + self.grace

    def first_holding(self, time: Ints) -> Ints:
        """The first window that can hold each time."""
        return np.maximum(self._ends.index(time) + 1 if self.sliding else self.starts.index(time), 0)

    def ended(self, time: int) -> int:
        """How many windows end at or before `time`."""
        return max(int(self._ends.index(time) + 1 if self.sliding else self.starts.index(time)), 0)

    def due(self, time: int) -> int:
        """How many windows have their deadline at or before `time`."""
        return self.ended(time - self.grace)
