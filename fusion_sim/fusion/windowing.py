"""Cuts timestamped samples, in any order, into windows by the time that they were taken."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints, Rows, expand
from fusion_sim.clock import Grid, ticks
from fusion_sim.errors import InputError
from fusion_sim.model.windows import Windows

_TAKEN, _LATE = np.int8(4), np.int8(8)
"""Bits above those of a sample's true state."""


class Samples(NamedTuple):
    """A block of samples. Times are nanoseconds. A lost sample has the value NaN.

    Sensors that sample together can share a row: `value`, `arrival` and `state` then have a second axis, over
    consecutive sensors from `sensor` on.
    """

    time: Ints
    sensor: Ints
    value: Floats
    arrival: Ints
    state: Ints
    """Ground truth, which travels beside the samples for the oracle and the scoring."""

    def take(self, rows: Rows) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def flat(self) -> "Samples":
        """With a row for each sample."""
        if self.value.ndim == 1:
            return self
        width = self.value.shape[1]
        sensor = (self.sensor[:, None] + np.arange(width)).ravel()
        return Samples(np.repeat(self.time, width), sensor, *(column.ravel() for column in self[2:]))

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
        self._blocks: dict[tuple[int, ...], list[Samples]] = {}

    def add(self, samples: Samples) -> None:
        self._blocks.setdefault(samples.value.shape[1:], []).append(samples)

    def _release(self, blocks: list[Samples], first: int, stop: int) -> tuple[Samples, Ints]:
        """The rows of windows first … stop − 1, once for each window that holds them, and those windows.

        Rows that no later window needs leave `blocks`.
        """
        calendar, samples = self.calendar, Samples.join(blocks)
        if (
            samples.time[1:] < samples.time[:-1]
        ).any():  # A law can depend on the order of a sensor's samples.
            samples = samples.take(np.argsort(samples.time, kind="stable"))
        window = calendar.starts.index(samples.time)
        later = np.flatnonzero(window >= stop)
        blocks[:] = [samples.take(later)] if len(later) else []
        if calendar.sliding:
            earliest = np.maximum(calendar.ended(samples.time), first)
            window, rows = expand(earliest, np.maximum(np.minimum(window, stop - 1) - earliest + 1, 0))
        elif len(later) or window.min(initial=first) < first:
            rows = np.flatnonzero((window >= first) & (window < stop))
            window = window[rows]
        else:
            return samples, window
        return samples.take(rows), window

    def close(self, first: int, stop: int) -> Closed:
        """Windows first … stop − 1, all of whose samples must have been added."""
        count, slots, parts = stop - first, 1, []
        cells = self._sensors * count
        for blocks in filter(None, self._blocks.values()):
            samples, window = self._release(blocks, first, stop)
            if len(window):
                cell = samples.sensor * count + (window - first)
                slot = _ranks(cell, cells)
                slots = max(slots, int(slot.max()) + 1)
                parts.append((samples, self.calendar.end(window) + self.calendar.grace, slot, window - first))
        if slots * self._sensors > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"a window holds {slots:,} samples of one sensor; with {self._sensors:,} sensors the limit is "
                f"{limits.SAMPLES_A_WINDOW // self._sensors:,}. Shorten fusion.window."
            )
        shape = (slots, self._sensors, count)
        values, marks = np.full(shape, np.nan), np.zeros(shape, dtype=np.int8)
        for samples, deadline, slot, window in parts:
            place: Any = (slot, samples.sensor, window)
            if samples.value.ndim > 1:
                deadline, width = deadline[:, None], samples.value.shape[1]
                if (samples.sensor == samples.sensor[0]).all():
                    place = (slot, slice(samples.sensor[0], samples.sensor[0] + width), window)
                else:
                    place = (slot[:, None], samples.sensor[:, None] + np.arange(width), window[:, None])
            late = (samples.arrival > deadline) & (samples.value == samples.value)
            values[place] = np.where(late, np.nan, samples.value)
            marks[place] = samples.state + late * _LATE + _TAKEN
        windows = Windows(values.T, np.arange(first, stop))
        taken, lates = ((marks >= mark).sum(axis=0, dtype=np.int32).T for mark in (_TAKEN, _LATE))
        return Closed(windows, taken, taken - lates - windows.counts, lates, (marks & (_TAKEN - 1)).T)


def _ranks(keys: Ints, bound: int) -> Ints:
    """For each key, how many equal ones come before it."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(keys.astype(np.uint16) if bound <= 2**16 else keys, kind="stable")
    counts, ranks = np.bincount(keys), np.empty(len(keys), dtype=np.int64)
    ranks[order] = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks
