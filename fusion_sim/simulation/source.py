"""X as a step function of time, with random access."""

import math

import numpy as np

from fusion_sim.arrays import Floats, Ints, expand
from fusion_sim.clock import Grid
from fusion_sim.scenario.source import GaussMarkov, Source
from fusion_sim.streams import Streams, Tape

_PAGE = 1024


class SourcePath:
    """One replication's X. `step` is the seconds between its changes, or None if it has none."""

    def __init__(self, source: Source, step: float | None, streams: Streams) -> None:
        self._grid = Grid(step or 4e9)
        self._draws = Tape(streams, source.prior.sample)
        self._memory = 0.0
        if isinstance(source.dynamics, GaussMarkov) and step:
            self._memory = math.exp(-step / source.dynamics.time_constant)
            self._mean = np.array(getattr(source.prior, "mean", 0.0))
            self._before_page = [source.prior.sample((streams / "start").generator(), (1,))[0] - self._mean]
            self._page_cache: tuple[int, Floats] = (-1, np.zeros(0))

    def _page(self, number: int) -> Floats:
        """x_i = ρ·x_{i−1} + √(1 − ρ²)·draw_i about the mean, by doubling the span summed at each pass."""
        while self._page_cache[0] != number:
            at = min(number, len(self._before_page) - 1)
            path = math.sqrt(1 - self._memory**2) * (
                self._draws.rows(at * _PAGE, (at + 1) * _PAGE) - self._mean
            )
            path[0] += self._memory * self._before_page[at]
            for span in (2**power for power in range(_PAGE.bit_length() - 1)):
                path[span:] += self._memory**span * path[:-span]
            self._before_page[at + 1 : at + 2] = [path[-1].copy()]
            self._page_cache = (at, path + self._mean)
        return self._page_cache[1]

    def _values(self, steps: Ints) -> Floats:
        first, stop = int(steps.min()), int(steps.max()) + 1
        if not self._memory:
            return self._draws.rows(first, stop)[steps - first]
        pages = range(first // _PAGE, (stop - 1) // _PAGE + 1)
        return np.concatenate([self._page(number) for number in pages])[steps - pages[0] * _PAGE]

    def at(self, time: Ints) -> Floats:
        """X at these times, with a last axis added if it is a vector."""
        return self._values(self._grid.index(time))

    def average(self, start: Ints, end: Ints) -> Floats:
        """X averaged over each span."""
        first, last = self._grid.index(start), self._grid.index(end - 1)
        if (first == last).all():
            return self._values(first)
        counts = last - first + 1
        steps, span = expand(first, counts)
        overlap = np.minimum(self._grid.at(steps + 1), end[span]) - np.maximum(
            self._grid.at(steps), start[span]
        )
        weighted = (self._values(steps).T * (overlap / (end - start)[span])).T
        return np.add.reduceat(weighted, np.cumsum(counts) - counts, axis=0)
