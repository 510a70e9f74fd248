"""What can be foreseen of a vector X: its law in each window, and how it moves from one window to another."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fusion_sim.arrays import Floats, Ints
from fusion_sim.errors import InputError

_KEPT_MOTIONS = 64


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


class Course(ABC):
    """`start` is the law of X at time 0."""

    stationary: bool
    """Whether that is its law at every time."""

    def __init__(self, start: State) -> None:
        self.start = start
        self._motions: dict[float, Motion] = {}

    @abstractmethod
    def priors(self, index: Ints) -> list[State]:
        """The law of X in each window, before any reading."""

    @abstractmethod
    def gaps(self, earlier: Ints, later: Ints) -> list[float]:
        """For each pair of windows, a number that decides the `motion` between them."""

    @abstractmethod
    def _motion_over(self, gap: float) -> Motion: ...

    def motion(self, gap: float) -> Motion:
        if gap not in self._motions:
            if len(self._motions) == _KEPT_MOTIONS:
                self._motions.clear()
            self._motions[gap] = self._motion_over(gap)
        return self._motions[gap]


class StationaryCourse(Course):
    """x′ − μ = ρ(x − μ) + w, where `correlation` gives ρ for pairs of windows."""

    stationary = True

    def __init__(self, start: State, correlation: Callable[[Ints, Ints], Floats]) -> None:
        super().__init__(start)
        self._correlation = correlation

    def priors(self, index: Ints) -> list[State]:
        return [self.start] * len(index)

    def gaps(self, earlier: Ints, later: Ints) -> list[float]:
        return self._correlation(earlier, later).tolist()

    def _motion_over(self, gap: float) -> Motion:
        mean, covariance = self.start
        return Motion(
            transition=gap * np.eye(len(mean)), shift=(1 - gap) * mean, noise=(1 - gap**2) * covariance
        )


class LinearCourse(Course):
    """X takes one `step` at a time, and `steps_at` gives how many it has taken by the middle of each window."""

    stationary = False

    def __init__(self, start: State, step: Motion, steps_at: Callable[[Ints], Ints]) -> None:
        super().__init__(start)
        self._step = step
        self._steps_at = steps_at

    def priors(self, index: Ints) -> list[State]:
        priors = []
        state = self.start
        taken = 0
        for steps in self._steps_at(index).tolist():
            if steps < taken:
                state = self.start
                taken = 0
            with np.errstate(over="ignore", invalid="ignore"):
                state = self.motion(steps - taken).predict(state)
            if not np.isfinite(state.covariance).all():
                raise InputError(f"source.dynamics: the spread of X overflows within {steps:,} steps")
            taken = steps
            priors.append(state)
        return priors

    def gaps(self, earlier: Ints, later: Ints) -> list[float]:
        return (self._steps_at(later) - self._steps_at(earlier)).tolist()

    def _motion_over(self, gap: float) -> Motion:
        return self._step.repeated(int(gap))
