"""The Kalman update, with the whole covariance."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.normal_samples import by_state
from fusion_sim.inference.vector.ranging import Ranging, linearise
from fusion_sim.model.course import Sight
from fusion_sim.model.motion import State, square_root
from fusion_sim.model.network import Network
from fusion_sim.model.ranges import AXES, FULL_STEPS, MOST_LINEARISATIONS, SETTLED
from fusion_sim.model.windows import Windows

STIFF = 1e9
"""Where a precision is so many times that of the prior, adding the two would lose too many digits."""


class Readings(NamedTuple):
    """Each is (window, sensor), or the row of one window."""

    value: Floats
    """h·X + noise."""
    weight: Floats
    """1 over the variance of that noise; 0 where the sensor was not heard."""
    rows: Floats
    """h, with a last axis of components. It has no axis of windows if they all have the same."""
    ranging: Ranging | None = None
    """The distances that `value` holds too. Take the readings `near` some X to have them in the rows."""
    window: int = 0

    @classmethod
    def of(
        cls, network: Network, sight: Sight, windows: Windows, compromised: Flags | None = None
    ) -> "Readings":
        """If the samples flagged in `compromised` follow g¹, and all others g⁰."""
        states = by_state(network, windows, compromised)
        weights = np.array([samples.size / samples.sigma**2 for samples in states])
        means = np.array([samples.mean for samples in states])
        weight = weights.sum(axis=0)
        value = (weights * means).sum(axis=0) / np.where(weight > 0, weight, 1.0)
        return cls.seen(sight, value.T, weight.T)._replace(ranging=Ranging.of(network, sight, windows))

    @classmethod
    def seen(cls, sight: Sight, value: Floats, weight: Floats) -> "Readings":
        """From each sensor's mean, and the weight that its own noise gives that."""
        return cls(value - sight.shift, weight / (1 + weight * sight.blur), sight.rows)

    def of_window(self, window: int) -> "Readings":
        rows = self.rows[window] if self.rows.ndim == 3 else self.rows
        return Readings(self.value[window], self.weight[window], rows, self.ranging, window)

    def near(self, x: Floats) -> "Readings":
        """One window's, made linear about `x`."""
        if self.ranging is None:
            return self
        linear = Readings(self.value.copy(), self.weight, self.rows.copy())
        linearise(
            self.ranging, self.window, np.ascontiguousarray(x), np.empty((3, AXES)), linear.rows, linear.value
        )
        return linear

    def settled(self, start: Floats, estimate: Callable[["Readings"], State]) -> tuple[State, "Readings"]:
        """What `estimate` makes of one window's readings, made linear about `start` and then about each estimate.

        That goes on until a new line would tell much the same. Also gives the readings that it was last called with.
        """
        linear = self.near(start)
        state = estimate(linear)
        for number in range(1, MOST_LINEARISATIONS if self.ranging else 0):
            again = self.near(state.mean)
            error = again.value - linear.value - (again.rows - linear.rows) @ state.mean
            if not (self.weight * error**2).max() > SETTLED**2:
                break
            start = state.mean if number < FULL_STEPS else (start + state.mean) / 2
            linear = self.near(start)
            state = estimate(linear)
        return state, linear


def whitened_qr(seen: Floats) -> tuple[Floats, Floats]:
    """Q₁ and R of [S; I] = [Q₁; Q₂]·R, for one S or several. So Rᵀ·R = I + Sᵀ·S, and that sum is never formed.

    The longest rows go first, which keeps the digits of the shortest.
    """
    *several, sensors, size = seen.shape
    stacked = np.concatenate([seen, np.broadcast_to(np.eye(size), (*several, size, size))], axis=-2)
    order = np.argsort(-np.abs(stacked).max(axis=-1, keepdims=True), axis=-2)
    turned, triangle = np.linalg.qr(np.take_along_axis(stacked, order, axis=-2))
    return np.take_along_axis(turned, np.argsort(order, axis=-2)[..., :sensors, :], axis=-2), triangle


class Update:
    """The part of an update that does not depend on the readings' values.

    With P = L·Lᵀ and S = √W·H·L, the posterior covariance is C = L·(I + SᵀS)⁻¹·Lᵀ. That needs no inverse of P, which
    may be singular or vast.
    """

    def __init__(self, rows: Floats, weight: Floats, prior_covariance: Floats) -> None:
        self.weight = weight
        self.prior_covariance = prior_covariance
        self.rows = rows
        self._root_weight = np.sqrt(weight)

        root = square_root(prior_covariance)
        seen = self._root_weight[:, None] * (rows @ root)
        precision = seen.T @ seen
        if precision.trace() < STIFF:
            precision.flat[:: len(root) + 1] += 1
            factor = lapack.dpotrf(precision, lower=True)[0]
            self._whitened = lapack.dtrtrs(factor, seen.T, lower=True)[0]
        else:
            turned, triangle = whitened_qr(seen)
            factor = triangle.T
            self._whitened = turned.T
        # Rᵀ·R = C, and the above is R·Hᵀ·√W.
        self._root = lapack.dtrtrs(factor, root.T, lower=True)[0]
        self.covariance: Floats = self._root.T @ self._root

    def mean(self, prior_mean: Floats, value: Floats) -> Floats:
        """m + C·HᵀW·(y − H·m)."""
        innovation = self._root_weight * (value - self.rows @ prior_mean)
        return prior_mean + (self._whitened @ innovation) @ self._root

    @cached_property
    def signal_variance(self) -> Floats:
        """The posterior variance of each sensor's h·X."""
        return ((self._root @ self.rows.T) ** 2).sum(axis=0)

    @cached_property
    def gain(self) -> Floats:
        """G = C·Hᵀ·√W: how the estimate moves with each reading, in that reading's standard errors."""
        return self._root.T @ self._whitened

    @cached_property
    def residual_precision(self) -> Floats:
        """Ω = I − √W·H·C·Hᵀ·√W: the inverse covariance of the innovations, in standard errors."""
        return np.eye(len(self.weight)) - self._whitened.T @ self._whitened


def is_same(one: Floats, other: Floats) -> bool:
    return one is other or one.tobytes() == other.tobytes()


class Updates:
    """Makes the `Update` of each window. Where its inputs are those of the window before, so is the result."""

    def __init__(self) -> None:
        self._last: Update | None = None

    def of(self, prior_covariance: Floats, readings: Readings) -> Update:
        last = self._last
        if last is None or not (
            is_same(last.weight, readings.weight)
            and is_same(last.prior_covariance, prior_covariance)
            and is_same(last.rows, readings.rows)
        ):
            last = self._last = Update(readings.rows, readings.weight, prior_covariance)
        return last

    def conditioned(self, prior: State, readings: Readings) -> State:
        update = self.of(prior.covariance, readings)
        return State(mean=update.mean(prior.mean, readings.value), covariance=update.covariance)
