"""X, or the wander of some sensors, as a step function of time with random access."""

import numpy as np

from fusion_sim.arrays import Floats, Ints, expand
from fusion_sim.clock import Grid
from fusion_sim.scenario.source import Source
from fusion_sim.streams import RandomRows, Streams

_PAGE = 1024
"""Steps that are worked out together. Only X at the start of each page is kept."""
_FOREVER = 4e9
"""The one step, in seconds, of an X that never changes."""


class SourcePath:
    """One replication's X. `step` is the seconds between its changes, or None if it has none.

    With a `row_shape`, it is so many independent paths of a scalar.
    """

    def __init__(self, source: Source, step: float | None, streams: Streams, *row_shape: int) -> None:
        self._dynamics = source.dynamics
        self._step = step
        self._grid = Grid(step or _FOREVER)
        self._draws = RandomRows(streams, self._dynamics.driver(source.prior), *row_shape)
        self._persists = self._dynamics.remembers(step)
        if self._persists:
            self._mean = self._dynamics.origin(source.prior)
            start = source.prior.sample((streams / "start").generator(), (1, *row_shape))[0]
            self._before_page = [start - self._mean]
            self._cached_number = -1
            self._cached_page: Floats = np.zeros(0)

    def _page(self, number: int) -> Floats:
        """X at each step of a page. Those before it are worked out first, unless its start is known."""
        while self._cached_number != number:
            known = min(number, len(self._before_page) - 1)
            draws = self._draws.rows(known * _PAGE, (known + 1) * _PAGE)
            path = self._dynamics.evolve(self._before_page[known], draws - self._mean, self._step, not known)
            if known == len(self._before_page) - 1:
                self._before_page.append(path[-1].copy())
            self._cached_number = known
            self._cached_page = path + self._mean
        return self._cached_page

    def _at_steps(self, steps: Ints) -> Floats:
        first = int(steps.min())
        last = int(steps.max())
        if not self._persists:
            return self._draws.rows(first, last + 1)[steps - first]
        pages = range(first // _PAGE, last // _PAGE + 1)
        return np.concatenate([self._page(number) for number in pages])[steps - pages[0] * _PAGE]

    def at(self, time: Ints) -> Floats:
        """X at these times, with a last axis added if it is a vector."""
        return self._at_steps(self._grid.index(time))

    def average(self, start: Ints, end: Ints) -> Floats:
        """X averaged over each span."""
        first = self._grid.index(start)
        last = self._grid.index(end - 1)
        if (first == last).all():
            return self._at_steps(first)
        counts = last - first + 1
        steps, span = expand(first, counts)
        overlap = np.minimum(self._grid.at(steps + 1), end[span]) - np.maximum(
            self._grid.at(steps), start[span]
        )
        weighted = (self._at_steps(steps).T * (overlap / (end - start)[span])).T
        return np.add.reduceat(weighted, np.cumsum(counts) - counts, axis=0)
