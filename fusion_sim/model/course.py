"""What can be foreseen of a vector X: its law in each window, and how it moves from one window to another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows

_NO_POSITIONS = np.zeros(0)


class Sight(NamedTuple):
    """How each sensor's mean sees a window's X: as row·X + shift, with the variance `blur` beside its own noise.

    Each is (window, sensor), or the same for all windows. The rows have a last axis of components.
    """

    rows: Floats
    shift: Floats | float = 0.0
    blur: Floats | float = 0.0
    moves: Flags | bool = False
    """Whether the sensor's samples are unlike, as where X moved between them. Their scatter then says nothing."""
    position_rows: Floats = _NO_POSITIONS
    position_shift: Floats = _NO_POSITIONS
    """Where sensors read a distance: the same for their positions, with an axis of three before the components."""


class Course(ABC):
    """`start` is the law of X at time 0."""

    stationary: bool
    """Whether that is its law at every time."""

    def __init__(self, start: State, network: Network) -> None:
        self.start = start
        self._usual_variances = network.clean.sigma**2
        self._plain_sight = Sight(network.gain_rows)
        if network.ranges:
            rows = network.ranges.selectors(len(start.mean))
            self._plain_sight = self._plain_sight._replace(
                position_rows=rows, position_shift=np.zeros(rows.shape[:2])
            )

    @abstractmethod
    def priors(self, windows: Windows) -> list[State]:
        """The law of X in each window, before any reading."""

    @abstractmethod
    def motions(self, earlier: Ints, windows: Windows) -> Iterator[Motion]:
        """To each window from an `earlier` one, by its number. −1 stands for time 0."""

    def predict(self, motion: Motion, state: State) -> State:
        return motion.predict(state)

    def sight(self, windows: Windows) -> Sight:
        sight = self._in_time(windows)
        if not len(windows.packed.own):
            return sight
        own = windows.packed.own_means(self._usual_variances, 0 * self._usual_variances)
        return sight._replace(moves=own.differs | sight.moves)

    def _in_time(self, windows: Windows) -> Sight:
        """The sight, as far as the readings' times decide it."""
        return self._plain_sight


class StationaryCourse(Course):
    """x′ − μ = ρ(x − μ) + w, where `correlation` gives ρ for pairs of windows."""

    stationary = True

    def __init__(self, start: State, network: Network, correlation: Callable[[Ints, Ints], Floats]) -> None:
        super().__init__(start, network)
        self._correlation = correlation

    def priors(self, windows: Windows) -> list[State]:
        return [self.start] * len(windows)

    def motions(self, earlier: Ints, windows: Windows) -> Iterator[Motion]:
        mean, covariance = self.start
        for rho, run in groupby(self._correlation(np.maximum(earlier, 0), windows.index).tolist()):
            motion = Motion(rho * np.eye(len(mean)), shift=(1 - rho) * mean, noise=(1 - rho**2) * covariance)
            yield from (motion for _ in run)
