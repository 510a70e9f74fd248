"""A normal law of a vector X, and a linear step from one to the next."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fusion_sim.arrays import Floats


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
