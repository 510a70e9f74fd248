"""Fits of a vector X to one window's readings, without the prior. That decides only what the sensors do not see.

With the rows of H over their standard errors, √W·H = U·B. The columns of U are orthonormal, and span all that X can
explain, so the fits work on the coordinates u = B·x.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.chi_squared import normal_score
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.inference.vector.conditioning import Readings, is_same
from fusion_sim.model.course import Course
from fusion_sim.model.motion import State
from fusion_sim.model.windows import Windows

_RANK_TOLERANCE = 1e-10
_CRITICAL = 1e-9
"""A sensor whose residual has less than this share of its variance is one that no other can check."""
_TIE = 1e-7
_FARTHEST = 1e12
"""Standard errors. A robust fit feels only the sign of a residual beyond this, and its solver would lose its digits."""
_HUBER_TOLERANCE = 1e-7
_MOST_STEPS = 2000


def _of_unit_length(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


class Geometry:
    """What depends only on which sensors are heard, and how well. Its arrays cover the `heard` sensors alone."""

    def __init__(self, rows: Floats, weight: Floats) -> None:
        self.rows = rows
        self.weight = weight
        self.heard = np.flatnonzero(weight)
        self.root_weight = np.sqrt(weight[self.heard])
        self.whitened = rows[self.heard] * self.root_weight[:, None]

        # The rank must depend neither on the units of the components, nor on a sensor that is all but exact.
        directions = _of_unit_length(rows[self.heard])
        lengths = np.linalg.norm(directions, axis=0)
        lengths[lengths == 0] = 1.0
        _, values, right = np.linalg.svd(directions / lengths, full_matrices=False)
        seen = right[values > _RANK_TOLERANCE * values.max(initial=0.0)]

        order = np.argsort(-np.linalg.norm(self.whitened, axis=1))
        turned, triangle = np.linalg.qr((self.whitened / lengths @ seen.T)[order])
        self.span = turned[np.argsort(order)]
        """U."""
        self.coordinates = triangle @ seen * lengths
        """B."""
        self.inverse = (seen / lengths).T @ np.linalg.inv(triangle) if len(seen) == len(lengths) else None

    @cached_property
    def spare(self) -> Floats:
        """Ω_ll: the share of each reading's variance that its residual has."""
        return 1 - (self.span**2).sum(axis=1)

    @cached_property
    def sparse_transpose(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.whitened.T)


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
        readings = Readings.seen(self._course.sight(windows), means.reading, means.error**-2)
        for row, prior in enumerate(self._course.priors(windows)):
            value, weight, rows, *_ = readings.of_window(row)
            if not (is_same(weight, self._last.weight) and is_same(rows, self._last.rows)):
                self._last = Geometry(rows, weight)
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
    program = scipy.optimize.linprog(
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
    """Among the heard sensors, as are the residuals."""
    chi_squared: float
    score: float
    residuals: Floats
    """These three are J, its normal score, and each r_l/√Ω_ll, before any removal."""


def remove_largest_residuals(
    geometry: Geometry, innovations: Floats, threshold: float, constraints: Flags | bool = False
) -> Cleaned:
    """While the χ² score is above `threshold`, drop the sensor with the largest r_l²/Ω_ll.

    Sensors *tie* if only they check each other, so that their residuals are always equal. Nothing then tells which is
    wrong, and all stay. So do the `constraints`.
    """
    span = geometry.span
    freedom = span.shape[0] - span.shape[1]
    removed = np.zeros(len(innovations), dtype=bool)
    fit = span.T @ innovations
    residual = innovations - span @ fit
    spare = geometry.spare
    chi_squared = float(residual @ residual)
    score = normal_score(chi_squared, freedom)
    normalised = residual / np.sqrt(np.where(spare > _CRITICAL, spare, np.nan))
    first = Cleaned(fit, None, removed, chi_squared, score, normalised)
    if not score > threshold:
        return first

    covariance = np.eye(span.shape[1])
    ties = []
    undecided = np.zeros(len(innovations), dtype=bool)
    while score > threshold and (checked := ~(removed | constraints) & (spare > _CRITICAL)).any():
        worst = int(np.argmax(np.where(checked, residual**2 / np.maximum(spare, _CRITICAL), -1.0)))
        direction = covariance @ span[worst]
        spare_without = spare - (span @ direction) ** 2 / spare[worst]
        tied = checked & (spare_without < _TIE * spare)
        if np.count_nonzero(tied) > 1:
            ties.append(tied)
            undecided[worst] = True
        covariance += np.outer(direction, direction) / spare[worst]
        spare = spare_without
        removed[worst] = True
        freedom -= 1

        # The fit is made anew, so that no trace of a vast reading stays in it.
        kept = np.where(removed, 0.0, innovations)
        fit = covariance @ (span.T @ kept)
        residual = np.where(removed, 0.0, kept - span @ fit)
        score = normal_score(float(residual @ residual), freedom)
    if ties:
        removed &= ~undecided
        fit, covariance = _fit_with_ties(span, np.where(removed, 0.0, innovations), ~removed, ties)
    return first._replace(fit=fit, covariance=covariance, removed=removed)


def _fit_with_ties(
    span: Floats, innovations: Floats, kept: Flags, ties: list[Flags]
) -> tuple[Floats, Floats]:
    """Each sensor of a tie is as likely the wrong one, and leaving it out would move the fit by C·u_l·r_l/Ω_ll."""
    covariance = np.linalg.inv(span[kept].T @ span[kept])
    fit = covariance @ (span.T @ innovations)
    doubt = np.zeros(covariance.shape)
    for tied in ties:
        directions = span[tied] @ covariance
        spare = 1 - (directions * span[tied]).sum(axis=1)
        moves = directions * ((innovations[tied] - span[tied] @ fit) / spare)[:, None]
        doubt += moves.T @ moves / len(moves)
    return fit, covariance + doubt
