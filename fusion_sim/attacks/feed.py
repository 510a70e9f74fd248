"""The honest readings of a group of like sensors, simulated or recorded, which an attack starts from."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import Grid
from fusion_sim.model.laws import Law, Noise
from fusion_sim.spec import identity_of
from fusion_sim.streams import RandomRows, Streams

_MOST_KEPT_LAWS = 64
_LONGEST_DETOUR = 1024
"""Rows that are nearer than this are read in one go, together with those between them."""


@dataclass(frozen=True)
class FeedReadings:
    """Consecutive samples of a group, from row `first` on. Arrays broadcast to (row, sensor)."""

    first: int
    time: Ints
    signal: Floats
    """The reading without noise. A recording has only the reading itself."""
    value: Floats
    noise_scale: Floats | None = None
    """√X, if X is a variance."""

    @property
    def stop(self) -> int:
        return self.first + len(self.value)

    def between(self, first: int, stop: int) -> "FeedReadings":
        """Rows first … stop − 1."""
        rows = slice(first - self.first, stop - self.first)
        return FeedReadings(
            first=first,
            time=self.time[rows],
            signal=self.signal[rows],
            value=self.value[rows],
            noise_scale=None if self.noise_scale is None else self.noise_scale[rows],
        )


def with_noise(signal: Floats, noise: Floats, law: Noise, noise_scale: Floats | None) -> Floats:
    """A reading made of `signal` and a draw of `law`."""
    if noise_scale is None:
        return signal + noise
    mean = getattr(law, "mean", 0.0)
    return signal + mean + noise_scale * (noise - mean)


class Feed(ABC):
    """Random access to the honest readings of the sensors `members`. A row is one sample from each."""

    def __init__(self, members: slice, slots: int, window: float, streams: Streams) -> None:
        self.members = members
        self.count: int = members.stop - members.start
        self.streams = streams
        self._slots = slots
        self._windows = Grid(window)
        self._draws: dict[tuple[str, Hashable], RandomRows] = {}

    @abstractmethod
    def read(self, first: int, stop: int) -> FeedReadings:
        """Rows first … stop − 1."""

    @abstractmethod
    def due(self, rows: Ints) -> Ints:
        """When these rows are scheduled."""

    @abstractmethod
    def rows_before(self, time: Ints) -> Ints:
        """How many rows are scheduled before each time."""

    @abstractmethod
    def x_at(self, time: Ints) -> Floats:
        """X at these times, as well as an attacker can know it."""

    def anchors(self, rows: Ints) -> Floats | None:
        """Those that these rows brought, if any did."""
        return None

    def _draws_of(self, stream: str, law: Noise) -> RandomRows:
        key = (stream, identity_of(law))
        if key not in self._draws:
            if len(self._draws) >= _MOST_KEPT_LAWS:
                self._draws.clear()
            row_shape = (self.count,) if isinstance(law, Law) else (self.count, self._slots)
            self._draws[key] = RandomRows(self.streams / stream, law.sample, *row_shape)
        return self._draws[key]

    def noise(self, stream: str, law: Noise, first: int, stop: int) -> Floats:
        """Draws of `law` for these rows, as (row, sensor). Each row always gets the same ones."""
        draws = self._draws_of(stream, law)
        if isinstance(law, Law):
            return draws.rows(first, stop)
        # This law ties a window's samples together, so it is drawn a window at a time.
        rows = np.arange(first, stop)
        window = self._windows.index(self.due(rows))
        slot = np.minimum(rows - self.rows_before(self._windows.at(window)), self._slots - 1)
        by_window = draws.rows(int(window[0]), int(window[-1]) + 1)
        return by_window[window - window[0], :, slot]

    def latest(self, time: Ints, column: Ints) -> Floats:
        """Each given sensor's last honest reading before each time, or its very first."""
        rows = np.maximum(self.rows_before(time) - 1, 0)
        distinct = np.unique(rows)
        result = np.empty(len(rows))
        for near in np.split(distinct, np.flatnonzero(np.diff(distinct) > _LONGEST_DETOUR) + 1):
            inside = (rows >= near[0]) & (rows <= near[-1])
            readings = self.read(int(near[0]), int(near[-1]) + 1)
            result[inside] = readings.value[rows[inside] - near[0], column[inside]]
        return result
