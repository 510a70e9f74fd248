"""The sum over all subsets of up to K sensors, at O(mK).

With P(S) = w_|S| · Π_{l∈S} exposure_l, the sum is Σ_k w_k·c_k, where c_k is the coefficient of t^k in

    Π_l (L⁰_l + exposure_l·L¹_l·t).

The coefficients are computed outside the log domain, for speed. Two scalings keep them in a double's range:
each factor is divided by its larger coefficient, and where that is not enough the polynomial is tilted. A tilt
τ divides every L¹ by e^τ and multiplies w_k by e^(kτ), which leaves the sum as it was.
"""

import math

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT, LOG_ZERO, Floats
from fusion_sim.compiled import inline, inner
from fusion_sim.inference.log_domain import exp_or_zero, log_add
from fusion_sim.inference.subsets.base import Workspace

_UNDERFLOW = 1e-200
"""A scaled sum below this may have lost terms, and is redone with a tilt."""


@inline
def start_product(coefficients: Floats) -> None:
    """Make the polynomial 1."""
    coefficients[0] = 1.0
    for power in range(1, len(coefficients)):
        coefficients[power] = 0.0


@inline
def multiply(coefficients: Floats, constant: float, linear: float) -> None:
    """Multiply a polynomial by (constant + linear·t) in place, and drop the power that does not fit."""
    below = 0.0
    for power in range(len(coefficients)):
        coefficient = coefficients[power]
        coefficients[power] = constant * coefficient + linear * below
        below = coefficient


@inner
def _expand(work: Workspace, log_exposure: Floats, tilt: float) -> float:
    """Put the scaled factors in `work.factors`, and their product in `work.sums`. Returns the log of its scale."""
    log_scale = 0.0
    start_product(work.sums)
    for sensor in range(len(work.clean)):
        clean = work.clean[sensor]
        exposed = work.compromised[sensor] + log_exposure[sensor] - tilt
        smaller = exp_or_zero(-abs(clean - exposed))
        log_scale += max(clean, exposed)
        work.factors[sensor, 0] = 1.0 if clean >= exposed else smaller
        work.factors[sensor, 1] = smaller if clean >= exposed else 1.0
        multiply(work.sums, work.factors[sensor, 0], work.factors[sensor, 1])
    return log_scale


@inline
def _weighted_sum(weights: Floats, coefficients: Floats) -> float:
    total = 0.0
    for size in range(len(weights)):
        total += weights[size] * coefficients[size]
    return total


@inner
def _tilt(work: Workspace, log_exposure: Floats) -> float:
    """A τ at which the largest term of size 1…K is not lost to underflow.

    After the tilt, at most K sensors have L¹ above L⁰, and at least one does not have it below.
    """
    # Keep the K + 1 largest log ratios, in falling order. A sensor that is impossible in both states comes last.
    largest = work.sums
    for rank in range(len(largest)):
        largest[rank] = -np.inf
    for sensor in range(len(work.clean)):
        log_ratio = work.compromised[sensor] + log_exposure[sensor] - max(work.clean[sensor], LOG_ZERO)
        rank = len(largest) - 1
        if log_ratio > largest[rank]:
            while rank and log_ratio > largest[rank - 1]:
                largest[rank] = largest[rank - 1]
                rank -= 1
            largest[rank] = log_ratio

    if largest[-1] > 0:
        return largest[-1]  # More than K look compromised, so lower the (K + 1)-th to a ratio of 1.
    if -np.inf < largest[0] < 0:
        return largest[0]  # Every sensor looks clean, so raise the most suspect one to a ratio of 1.
    return 0.0


@inner
def _log_tilted_sum(log_weights: Floats, coefficients: Floats, tilt: float) -> float:
    """log Σ_k w_k·e^(kτ)·c_k."""
    total = -np.inf
    for size in range(len(log_weights)):
        total = log_add(total, log_weights[size] + size * tilt + np.log(coefficients[size]))
    return total


@inner
def log_total_by_size(work: Workspace, log_weights: Floats, weights: Floats, log_exposure: Floats) -> float:
    log_scale = _expand(work, log_exposure, 0.0)
    total = _weighted_sum(weights, work.sums)
    if _UNDERFLOW < total < np.inf:
        return log_scale + math.log(total)
    tilt = _tilt(work, log_exposure)
    log_scale = _expand(work, log_exposure, tilt)
    return log_scale + _log_tilted_sum(log_weights, work.sums, tilt)


@inner
def shares_by_size(
    work: Workspace,
    log_weights: Floats,
    weights: Floats,
    log_exposure: Floats,
    before: Floats,
    shares: Floats,
) -> None:
    """The sum F is linear in each b_l = exposure_l·L¹_l, so the share of sensor l is b_l · ∂F/∂b_l / F.

    One pass forward and one back give all m derivatives. `before` is room for (sensor, K + 1) numbers.
    """
    # ∂F/∂c_k, over F.
    _expand(work, log_exposure, 0.0)
    total = _weighted_sum(weights, work.sums)
    gradient = work.sums
    if _UNDERFLOW < total < np.inf:
        for size in range(len(gradient)):
            gradient[size] = weights[size] / total
    else:
        tilt = _tilt(work, log_exposure)
        _expand(work, log_exposure, tilt)
        log_total = _log_tilted_sum(log_weights, work.sums, tilt)
        for size in range(len(gradient)):
            log_weight = log_weights[size] + size * tilt - log_total
            gradient[size] = exp_or_zero(min(log_weight, LARGEST_EXPONENT)) if log_total > -np.inf else 0.0

    # Forward: the product of the factors before each sensor.
    factors = work.factors
    start_product(before[0])
    for sensor in range(1, len(shares)):
        for size in range(len(gradient)):
            before[sensor, size] = before[sensor - 1, size]
        multiply(before[sensor], factors[sensor - 1, 0], factors[sensor - 1, 1])

    # Back: carry the gradient through each factor in turn.
    for sensor in range(len(shares) - 1, -1, -1):
        derivative = 0.0
        above = 0.0
        for size in range(len(gradient) - 1, -1, -1):
            derivative += before[sensor, size] * above
            own = gradient[size]
            gradient[size] = factors[sensor, 0] * own + factors[sensor, 1] * above
            above = own
        shares[sensor] = factors[sensor, 1] * derivative
