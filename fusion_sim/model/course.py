"""What can be foreseen of a vector X: its law in each window, and how it moves from one window to another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.windows import Windows


def square_root(covariance: Floats) -> Floats:
    """A matrix L with L·Lᵀ = `covariance`, which may be singular."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if not failed:
        return factor
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0.0))


class State(NamedTuple):
    """A normal law of X."""

    mean: Floats
    covariance: Floats


class Motion(NamedTuple):
    """x′ = A·x + b + w, with w ~ N(0, Q)."""

    transition: Floats
    shift: Floats
    noise: Floats

    def predict(self, state: State) -> State:
        """N(A·m + b, A·P·Aᵀ + Q)."""
        covariance = self.transition @ state.covariance @ self.transition.T + self.noise
        return State(mean=self.transition @ state.mean + self.shift, covariance=covariance)

    def then(self, later: "Motion") -> "Motion":
        added = later.predict(State(mean=self.shift, covariance=self.noise))
        return Motion(transition=later.transition @ self.transition, shift=added.mean, noise=added.covariance)

    def repeated(self, steps: int) -> "Motion":
        """By squaring, so a million steps take twenty products. What overflows is ∞ or NaN."""
        size = len(self.shift)
        total = Motion(transition=np.eye(size), shift=np.zeros(size), noise=np.zeros((size, size)))
        power = self
        with np.errstate(over="ignore", invalid="ignore"):
            while steps:
                if steps % 2:
                    total = total.then(power)
                steps //= 2
                if steps:
                    power = power.then(power)
        return total


class Sight(NamedTuple):
    """How each sensor's mean sees a window's X: as row·X + shift, with the variance `blur` beside its own noise.

    Each is (window, sensor), or the same for all windows. The rows have a last axis of components.
    """

    rows: Floats
    shift: Floats | float = 0.0
    blur: Floats | float = 0.0
    moves: Flags | bool = False
    """Whether X moved between the sensor's samples, so that their scatter says nothing of their noise."""


class Course(ABC):
    """`start` is the law of X at time 0, and `rows` is H."""

    stationary: bool
    """Whether that is its law at every time."""

    def __init__(self, start: State, rows: Floats) -> None:
        self.start = start
        self._plain_sight = Sight(rows)

    @abstractmethod
    def priors(self, windows: Windows) -> list[State]:
        """The law of X in each window, before any reading."""

    @abstractmethod
    def motions(self, earlier: Ints, windows: Windows) -> Iterator[Motion]:
        """To each window from an `earlier` one, by its number. −1 stands for time 0."""

    def predict(self, motion: Motion, state: State) -> State:
        return motion.predict(state)

    def sight(self, windows: Windows) -> Sight:
        return self._plain_sight


class StationaryCourse(Course):
    """x′ − μ = ρ(x − μ) + w, where `correlation` gives ρ for pairs of windows."""

    stationary = True

    def __init__(self, start: State, rows: Floats, correlation: Callable[[Ints, Ints], Floats]) -> None:
        super().__init__(start, rows)
        self._correlation = correlation

    def priors(self, windows: Windows) -> list[State]:
        return [self.start] * len(windows)

    def motions(self, earlier: Ints, windows: Windows) -> Iterator[Motion]:
        mean, covariance = self.start
        for rho, run in groupby(self._correlation(np.maximum(earlier, 0), windows.index).tolist()):
            motion = Motion(rho * np.eye(len(mean)), shift=(1 - rho) * mean, noise=(1 - rho**2) * covariance)
            yield from (motion for _ in run)
