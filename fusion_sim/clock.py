"""Exact time: whole nanoseconds, and grids that never drift from the decimals that people type."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

SECOND = 10**9
NEVER = 2**62


@lru_cache(maxsize=1024)
def exact(seconds: float) -> Fraction:
    """The nanoseconds that `seconds` was meant to be: 0.1 is a tenth, and 1/3 a third."""
    return (Fraction(repr(float(seconds))) * SECOND).limit_denominator(10_000)


@lru_cache(maxsize=1024)
def ticks(seconds: float) -> int:
    """`seconds` in whole nanoseconds."""
    return int(exact(seconds))


class Grid:
    """The instants phase + i·step, rounded down to nanoseconds."""

    def __init__(self, step: float, phase: float = 0.0) -> None:
        self.step = exact(step)
        self._phase = ticks(phase)
        self._whole, self._part = divmod(self.step.numerator, self.step.denominator)

    def at(self, index: Any) -> Any:
        """The time of instant `index`, an integer or an array of them."""
        time = index * self._whole + self._phase if self._phase else index * self._whole
        if not self._part:
            return time
        cycles, rest = divmod(index, self.step.denominator)
        return time + cycles * self._part + rest * self._part // self.step.denominator

    def index(self, time: Any) -> Any:
        """The last instant at or before `time`."""
        if not self._part:
            return (time - self._phase if self._phase else time) // self._whole
        guess = np.floor((time - self._phase) / float(self.step)).astype(np.int64)
        return guess + (self.at(guess + 1) <= time) - (self.at(guess) > time)

    def count(self, time: int) -> int:
        """How many of the instants 0, 1, 2, … come before `time`."""
        return max(int(self.index(time - 1)) + 1, 0)
