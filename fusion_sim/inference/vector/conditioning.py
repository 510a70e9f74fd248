"""The Kalman update, with the whole covariance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.normal_samples import by_state
from fusion_sim.model.course import State, square_root
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows


class Readings(NamedTuple):
    """Each is (window, sensor), or the row of one window."""

    value: Floats
    """h·X + noise."""
    weight: Floats
    """1 over the variance of that noise; 0 where the sensor was not heard."""

    @classmethod
    def of(cls, network: Network, windows: Windows, compromised: Flags | None = None) -> "Readings":
        """If the samples flagged in `compromised` follow g¹, and all others g⁰."""
        states = by_state(network, windows, compromised)
        weights = np.array([samples.size / samples.sigma**2 for samples in states])
        means = np.array([samples.mean for samples in states])
        weight = weights.sum(axis=0)
        value = (weights * means).sum(axis=0) / np.where(weight > 0, weight, 1.0)
        return cls(value=value.T, weight=weight.T)

    def of_window(self, window: int) -> "Readings":
        return Readings(value=self.value[window], weight=self.weight[window])


class Update:
    """The part of an update that does not depend on the readings' values.

    With P = L·Lᵀ, the posterior covariance is C = L·(I + Lᵀ·HᵀWH·L)⁻¹·Lᵀ. That needs no inverse of P, which may be
    singular or vast.
    """

    def __init__(self, rows: Floats, weight: Floats, information: Floats, prior_covariance: Floats) -> None:
        self.weight = weight
        self.information = information
        """HᵀWH."""
        self.prior_covariance = prior_covariance
        self.rows = rows

        root = square_root(prior_covariance)
        precision = root.T @ information @ root
        precision.flat[:: len(root) + 1] += 1
        # Rᵀ·R = C.
        factor, failed = lapack.dpotrf(precision, lower=True)
        if failed:
            # The readings see some mixture of components 1e8 times better than another, and rounding lost the I.
            precisions, axes = np.linalg.eigh(precision)
            self._root = (root @ axes / np.sqrt(np.maximum(precisions, 1.0))).T
        else:
            self._root = lapack.dtrtrs(factor, root.T, lower=True)[0]
        self.covariance: Floats = self._root.T @ self._root

    def mean(self, prior_mean: Floats, value: Floats) -> Floats:
        """m + C·HᵀW·(y − H·m)."""
        innovation = value - self.rows @ prior_mean
        return prior_mean + self._root.T @ (self._root @ ((self.weight * innovation) @ self.rows))

    @cached_property
    def _seen(self) -> Floats:
        """R·Hᵀ, as (component, sensor)."""
        return self._root @ self.rows.T

    @cached_property
    def signal_variance(self) -> Floats:
        """The posterior variance of each sensor's h·X."""
        return (self._seen**2).sum(axis=0)

    @cached_property
    def gain(self) -> Floats:
        """G = C·Hᵀ·√W: how the estimate moves with each reading, in that reading's standard errors."""
        return self._root.T @ (self._seen * np.sqrt(self.weight))

    @cached_property
    def residual_precision(self) -> Floats:
        """Ω = I − √W·H·C·Hᵀ·√W: the inverse covariance of the innovations, in standard errors."""
        whitened = self._seen * np.sqrt(self.weight)
        return np.eye(len(self.weight)) - whitened.T @ whitened


class Updates:
    """Makes the `Update` of each window. Where its inputs are those of the window before, so is the result."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        self._last: Update | None = None

    def of(self, prior_covariance: Floats, weight: Floats) -> Update:
        last = self._last
        if last is None or last.weight.tobytes() != weight.tobytes():
            information = (self.rows.T * weight) @ self.rows
        elif (
            last.prior_covariance is prior_covariance
            or last.prior_covariance.tobytes() == prior_covariance.tobytes()
        ):
            return last
        else:
            information = last.information
        self._last = Update(self.rows, weight, information, prior_covariance)
        return self._last

    def conditioned(self, prior: State, readings: Readings) -> State:
        update = self.of(prior.covariance, readings.weight)
        return State(mean=update.mean(prior.mean, readings.value), covariance=update.covariance)
