"""Fits of a vector X to one window's readings, without the prior. That decides only what the sensors do not see.

With the rows of H over their standard errors, √W·H = U·B. The columns of U are orthonormal, and span all that X can
explain, so the fits work on the coordinates u = B·x.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.chi_squared import normal_score
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.model.course import Course, State
from fusion_sim.model.windows import Windows

_RANK_TOLERANCE = 1e-10
_CRITICAL = 1e-9
"""A sensor whose residual has less than this share of its variance is one that no other can check."""
_FARTHEST = 1e12
"""Standard errors. A robust fit feels only the sign of a residual beyond this, and its solver would lose its digits."""
_HUBER_TOLERANCE = 1e-7
_MOST_STEPS = 2000


class Geometry:
    """What depends only on which sensors are heard, and how well. Its arrays cover the `heard` sensors alone."""

    def __init__(self, rows: Floats, weight: Floats) -> None:
        self.weight = weight
        self.heard = np.flatnonzero(weight)
        self.root_weight = np.sqrt(weight[self.heard])
        self.whitened = rows[self.heard] * self.root_weight[:, None]

        # The rank must not depend on the units of the components.
        lengths = np.linalg.norm(self.whitened, axis=0)
        lengths[lengths == 0] = 1.0
        left, values, right = np.linalg.svd(self.whitened / lengths, full_matrices=False)
        rank = int((values > _RANK_TOLERANCE * values.max(initial=0.0)).sum())
        self.span = left[:, :rank]
        """U."""
        self.coordinates = values[:rank, None] * right[:rank] * lengths
        """B."""
        self.inverse = (right[:rank] / lengths).T / values[:rank] if rank == len(lengths) else None

    @cached_property
    def sparse_transpose(self) -> sparse.csr_array:
        return sparse.csr_array(self.whitened.T)


class Regression(NamedTuple):
    """One window."""

    geometry: Geometry
    prior: State
    innovations: Floats
    """The heard readings less what the prior's mean gives, in standard errors."""

    def completed(self, fit: Floats, covariance: Floats | None = None) -> State:
        """The law of X, given that B·(X − m) is `fit` with this `covariance`, by default I.

        K = P·Bᵀ·(B·P·Bᵀ)⁻¹ carries it over. That is B⁻¹ where the sensors see all of X.
        """
        carry = self.geometry.inverse
        unseen: Floats | float = 0.0
        if carry is None:
            coordinates = self.geometry.coordinates
            seen = coordinates @ self.prior.covariance
            carry = np.linalg.lstsq(seen @ coordinates.T, seen, rcond=None)[0].T
            unseen = self.prior.covariance - carry @ seen
        spread = carry @ carry.T if covariance is None else carry @ covariance @ carry.T
        return State(mean=self.prior.mean + carry @ fit, covariance=unseen + spread)


class Regressions:
    """Sets up each window's `Regression`. The last `Geometry` serves again if the same sensors are heard."""

    def __init__(self, sensor_means: SensorMeans, course: Course) -> None:
        self._sensor_means = sensor_means
        self._course = course
        self._last = Geometry(sensor_means.gain, np.zeros(len(sensor_means.gain)))

    def of(self, windows: Windows) -> Iterator[Regression]:
        means = self._sensor_means.of(windows)
        priors = self._course.priors(windows.index)
        for prior, value, weight in zip(priors, means.reading, means.error**-2, strict=True):
            if not np.array_equal(weight, self._last.weight):
                self._last = Geometry(self._sensor_means.gain, weight)
            geometry = self._last
            innovations = geometry.root_weight * value[geometry.heard] - geometry.whitened @ prior.mean
            yield Regression(geometry=geometry, prior=prior, innovations=innovations)


def _near_fit(innovations: Floats) -> Floats:
    return np.clip(innovations, -_FARTHEST, _FARTHEST)


def least_absolute_values(geometry: Geometry, innovations: Floats) -> Floats:
    """The u of argmin_x |r − √W·H·x|₁. HiGHS solves the dual, max rᵀv with Hᵀ·√W·v = 0 and |v| ≤ 1."""
    if not geometry.span.size:
        return np.zeros(geometry.span.shape[1])
    rows = geometry.sparse_transpose
    program = optimize.linprog(
        -_near_fit(innovations), A_eq=rows, b_eq=np.zeros(rows.shape[0]), bounds=(-1, 1)
    )
    if not program.success:
        raise InputError(f"the linear program of least absolute values failed: {program.message}")
    return geometry.coordinates @ -program.eqlin.marginals


def huber(geometry: Geometry, innovations: Floats, clip: float) -> Floats:
    """The u that minimises Huber's loss, by reweighted least squares. Each step lowers the loss."""
    span = geometry.span
    innovations = _near_fit(innovations)
    fit = span.T @ innovations
    for _ in range(_MOST_STEPS if span.size else 0):
        residual = innovations - span @ fit
        weighted = span.T * (clip / np.maximum(np.abs(residual), clip))
        change = np.linalg.solve(weighted @ span, weighted @ residual)
        fit = fit + change
        if np.abs(change).max() < _HUBER_TOLERANCE * max(1.0, 1e-7 * np.abs(fit).max()):
            break
    return fit


class Cleaned(NamedTuple):
    fit: Floats
    covariance: Floats | None
    """None for the identity."""
    removed: Flags
    """Among the heard sensors."""
    score: float
    """Before any removal."""


def remove_largest_residuals(geometry: Geometry, innovations: Floats, threshold: float) -> Cleaned:
    """While the χ² score is above `threshold`, drop the sensor with the largest r_l²/Ω_ll."""
    span = geometry.span
    freedom = span.shape[0] - span.shape[1]
    removed = np.zeros(len(innovations), dtype=bool)
    fit = span.T @ innovations
    residual = innovations - span @ fit
    first = normal_score(float(residual @ residual), freedom)
    if not first > threshold:
        return Cleaned(fit=fit, covariance=None, removed=removed, score=first)

    covariance = np.eye(span.shape[1])
    spare = 1 - (span**2).sum(axis=1)
    score = first
    while score > threshold:
        checked = ~removed & (spare > _CRITICAL)
        worst = int(np.argmax(np.where(checked, residual**2 / np.maximum(spare, _CRITICAL), -1.0)))
        direction = covariance @ span[worst]
        covariance += np.outer(direction, direction) / spare[worst]
        spare -= (span @ direction) ** 2 / spare[worst]
        removed[worst] = True
        freedom -= 1

        # The fit is made anew, so that no trace of a vast reading stays in it.
        kept = np.where(removed, 0.0, innovations)
        fit = covariance @ (span.T @ kept)
        residual = np.where(removed, 0.0, kept - span @ fit)
        score = normal_score(float(residual @ residual), freedom)
    return Cleaned(fit=fit, covariance=covariance, removed=removed, score=first)
