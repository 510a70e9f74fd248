"""Cuts timestamped samples, in any order, into windows by the time that they were taken."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints, Rows, expand
from fusion_sim.clock import Grid, ticks
from fusion_sim.errors import InputError
from fusion_sim.model.windows import Windows


class Samples(NamedTuple):
    """A block of samples. Times are nanoseconds. A lost sample has the value NaN."""

    time: Ints
    sensor: Ints
    value: Floats
    arrival: Ints
    state: Ints
    """Ground truth, which travels beside the samples for the oracle and the scoring."""

    def take(self, rows: Rows) -> "Samples":
        return Samples(*(column[rows] for column in self))

    @classmethod
    def join(cls, blocks: "list[Samples]") -> "Samples":
        if not blocks:
            return cls(*(np.zeros(0, dtype=kind) for kind in (np.int64, np.int32, float, np.int64, np.int8)))
        return blocks[0] if len(blocks) == 1 else cls(*map(np.concatenate, zip(*blocks, strict=True)))


class Calendar:
    """Window w holds the samples taken in [start(w), end(w)), and is decided `grace` after its end."""

    def __init__(self, window: float, hop: float, grace: float) -> None:
        self.starts, self.grace, self.sliding = Grid(hop), ticks(grace), hop != window
        self._ends = Grid(hop, window)

    def start(self, index: Any) -> Any:
        return self.starts.at(index)

    def end(self, index: Any) -> Any:
        return self._ends.at(index) if self.sliding else self.starts.at(index + 1)

    def ended(self, time: Any) -> Any:
        """How many windows end at or before `time`, which is also the first that can hold it."""
        return np.maximum(self._ends.index(time) + 1 if self.sliding else self.starts.index(time), 0)


@dataclass(frozen=True)
class Closed:
    """Windows, and what became of their samples. The counts are (window, sensor)."""

    windows: Windows
    taken: Ints
    lost: Ints
    late: Ints
    states: Ints
    """Shaped like `windows.values`."""


class Windower:
    """Holds samples until every window that they belong to is closed."""

    def __init__(self, calendar: Calendar, sensors: int) -> None:
        self.calendar, self._sensors = calendar, sensors
        self._blocks: list[Samples] = []

    def add(self, samples: Samples) -> None:
        self._blocks.append(samples)

    def _release(self, first: int, stop: int) -> Samples:
        """The samples of windows first … stop − 1. Those that no later window needs are forgotten."""
        samples = Samples.join(self._blocks)
        start, end, later = self.calendar.start(first), self.calendar.end(stop - 1), self.calendar.start(stop)
        self._blocks = []
        if len(samples.time) and (samples.time.max() >= later or samples.time.min() < start):
            self._blocks = [samples.take(np.flatnonzero(samples.time >= later))]
            samples = samples.take(np.flatnonzero((samples.time >= start) & (samples.time < end)))
        return samples

    def close(self, first: int, stop: int) -> Closed:
        """Windows first … stop − 1, all of whose samples must have been added."""
        calendar, samples, count = self.calendar, self._release(first, stop), stop - first
        window = calendar.starts.index(samples.time)
        if calendar.sliding:
            earliest = np.maximum(calendar.ended(samples.time), first)
            window, source = expand(earliest, np.minimum(window, stop - 1) - earliest + 1)
            samples = samples.take(source)
        cells = self._sensors * count
        # NumPy sorts 16-bit keys by radix, in linear time.
        cell = (samples.sensor * count + (window - first)).astype(np.uint16 if cells <= 2**16 else np.int64)
        taken = np.bincount(cell, minlength=cells)
        slots = max(int(taken.max()), 1)
        if slots * self._sensors > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"a window holds {slots:,} samples of one sensor; with {self._sensors:,} sensors the limit is "
                f"{limits.SAMPLES_A_WINDOW // self._sensors:,}. Shorten fusion.window."
            )
        place = np.empty(len(cell), dtype=np.int64)
        starts = (np.cumsum(taken) - taken) * cells - np.arange(cells)
        place[np.argsort(cell, kind="stable")] = np.arange(0, len(cell) * cells, cells) - np.repeat(
            starts, taken
        )

        lost = samples.value != samples.value
        late = np.flatnonzero((samples.arrival > calendar.end(window) + calendar.grace) & ~lost)
        values, states = np.full(slots * cells, np.nan), np.zeros(slots * cells, dtype=np.int8)
        values[place], states[place] = samples.value, samples.state
        values[place[late]] = np.nan
        shape = (slots, self._sensors, count)
        windows = Windows(values.reshape(shape).T, np.arange(first, stop))
        taken, lates = (
            part.reshape(shape[1:]).T for part in (taken, np.bincount(cell[late], minlength=cells))
        )
        return Closed(windows, taken, taken - lates - windows.counts, lates, states.reshape(shape).T)
