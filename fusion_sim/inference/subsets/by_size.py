"""The sum over all subsets of up to K sensors, at O(mK).

With P(S) = w_|S| · Π_{l∈S} exposure_l, the sum is Σ_k w_k·c_k, where c_k is the coefficient of t^k in

    Π_l (L⁰_l + exposure_l·L¹_l·t).

The coefficients are computed outside the log domain, for speed. Two scalings keep them in a double's range:
each factor is divided by its larger coefficient, and where that is not enough the polynomial is tilted. A tilt
τ divides every L¹ by e^τ and multiplies w_k by e^(kτ), which leaves the sum as it was. Where the
weights themselves are too far apart for that, `in_logs.py` takes over.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from fusion_sim.arrays import LARGEST_EXPONENT, LOG_ZERO, Floats
from fusion_sim.compiled import fused, inline, inner
from fusion_sim.inference.log_domain import exp_or_zero, log_add
from fusion_sim.inference.subsets.base import Workspace

_UNDERFLOW = 1e-200
"""A scaled sum below this may have lost terms, and is redone with a tilt."""
_LOG_HEAVIEST = 200.0
_LOG_WIDEST = 640.0
"""Underflow takes at most about e^−700 from each of the C(m, k) subsets of size k. So that this is lost in rounding,
w_k·C(m, k) must be below e^200 beside a sum of `_UNDERFLOW`, and below e^640 times the least weight after a tilt."""


@lru_cache(maxsize=16)
def _log_subset_counts(sensors: int, most: int) -> Floats:
    """log C(m, k) for k = 0…K."""
    sizes = np.minimum(np.arange(most + 1), sensors)
    return -np.log(sensors + 1) - special.betaln(sensors - sizes + 1, sizes + 1)


def fits_doubles(log_weights: Floats, sensors: int) -> bool:
    """Whether the sum can be trusted under these weights, which are (window, size), for so many exposed sensors."""
    heaviest = (log_weights + _log_subset_counts(sensors, log_weights.shape[1] - 1)).max()
    lightest = log_weights.min(initial=0.0, where=log_weights > -np.inf)
    return bool(heaviest < _LOG_HEAVIEST and heaviest - lightest < _LOG_WIDEST)


@inner
def _start_product(coefficients: Floats) -> None:
    """Make each node's polynomial 1. Polynomials are (power, node)."""
    for power in range(coefficients.shape[0]):
        for node in range(coefficients.shape[1]):
            coefficients[power, node] = 0.0 if power else 1.0


@inline
def _multiply(coefficients: Floats, constant: Floats, linear: Floats) -> None:
    """Multiply each node's polynomial by (constant + linear·t) in place, and drop the power that does not fit."""
    for power in range(len(coefficients) - 1, 0, -1):
        own = coefficients[power]
        below = coefficients[power - 1]
        for node in range(len(own)):
            own[node] = constant[node] * own[node] + linear[node] * below[node]
    for node in range(len(constant)):
        coefficients[0, node] *= constant[node]


@fused
def _expand(work: Workspace, log_exposure: Floats) -> None:
    """Put the scaled factors in `work.factors`, their product in `work.sums`, and its scale in `work.log_scale`."""
    constant = work.factors[0]
    linear = work.factors[1]
    log_ratio = linear  # The same room, until the factors take it over.
    sensors, nodes = work.clean.shape
    for node in range(nodes):
        work.log_scale[node] = 0.0
    for sensor in range(sensors):
        own_exposure = log_exposure[sensor]
        for node in range(nodes):
            clean = work.clean[sensor, node]
            exposed = work.compromised[sensor, node] + own_exposure
            log_ratio[sensor, node] = exposed - clean - work.tilt[node]
            work.log_scale[node] += max(clean, exposed - work.tilt[node])

    # The exponentials are quickest in one long loop.
    for place in range(sensors * nodes):
        looks_compromised = log_ratio.flat[place] > 0
        smaller = exp_or_zero(-abs(log_ratio.flat[place]))
        constant.flat[place] = smaller if looks_compromised else 1.0
        linear.flat[place] = 1.0 if looks_compromised else smaller

    _start_product(work.sums)
    for sensor in range(sensors):
        _multiply(work.sums, constant[sensor], linear[sensor])


@inner
def tilt_at(work: Workspace, log_exposure: Floats, node: int) -> float:
    """A τ at which the largest term of size 1…K is not lost to underflow.

    After the tilt, at most K sensors have L¹ above L⁰, and at least one does not have it below.
    """
    # Keep the K + 1 largest log ratios, in falling order. A sensor that is impossible in both states comes last.
    largest = work.sums[:, node]
    last = len(largest) - 1
    for rank in range(last + 1):
        largest[rank] = -np.inf
    for sensor in range(len(work.clean)):
        exposed = work.compromised[sensor, node] + log_exposure[sensor]
        log_ratio = exposed - max(work.clean[sensor, node], LOG_ZERO)
        if log_ratio > largest[last]:
            rank = last
            while rank and log_ratio > largest[rank - 1]:
                largest[rank] = largest[rank - 1]
                rank -= 1
            largest[rank] = log_ratio

    if largest[last] > 0:
        return largest[last]  # More than K look compromised, so lower the (K + 1)-th to a ratio of 1.
    if -np.inf < largest[0] < 0:
        return largest[0]  # Every sensor looks clean, so raise the most suspect one to a ratio of 1.
    return 0.0


@inner
def tilted(log_weights: Floats, size: int, tilt: float) -> float:
    """log w_k·e^(kτ), less K·τ if τ is positive. Size K then leads, and a huge τ must not swallow its weight."""
    return log_weights[size] + (size - (len(log_weights) - 1) * (tilt > 0)) * tilt


@inner
def scaled_sum(work: Workspace, log_weights: Floats, weights: Floats, log_exposure: Floats) -> None:
    """Expand the product, and put the log of the sum in `work.log_total` plus `work.log_scale`."""
    nodes = len(work.tilt)
    for node in range(nodes):
        work.tilt[node] = 0.0
    _expand(work, log_exposure)
    in_range = True
    for node in range(nodes):
        total = 0.0
        for size in range(len(weights)):
            total += weights[size] * work.sums[size, node]
        in_range &= _UNDERFLOW < total < np.inf
        work.log_total[node] = np.log(total)
    if in_range:
        return

    for node in range(nodes):
        work.tilt[node] = tilt_at(work, log_exposure, node)
    _expand(work, log_exposure)
    for node in range(nodes):
        total = -np.inf
        for size in range(len(weights)):
            total = log_add(total, tilted(log_weights, size, work.tilt[node]) + np.log(work.sums[size, node]))
        work.log_total[node] = total
        work.log_scale[node] += (len(weights) - 1) * max(work.tilt[node], 0.0)


@inline
def shares_by_size(
    work: Workspace,
    log_weights: Floats,
    weights: Floats,
    log_exposure: Floats,
    before: Floats,
    shares: Floats,
) -> None:
    """The sum F is linear in each b_l = exposure_l·L¹_l, so the share of sensor l is b_l · ∂F/∂b_l / F.

    One pass forward and one back give all m derivatives. `before` is room for (sensor, power, node).
    """
    scaled_sum(work, log_weights, weights, log_exposure)
    sensors, nodes = shares.shape
    most = len(weights) - 1
    constant = work.factors[0]
    linear = work.factors[1]

    # Forward: the product of the factors before each sensor.
    _start_product(before[0])
    for sensor in range(1, sensors):
        for power in range(most + 1):
            for node in range(nodes):
                before[sensor, power, node] = before[sensor - 1, power, node]
        _multiply(before[sensor], constant[sensor - 1], linear[sensor - 1])

    # ∂F/∂c_k over F, held with the highest power first. Going back through a factor is then a product with it.
    gradient = work.sums
    for size in range(most + 1):
        for node in range(nodes):
            log_weight = tilted(log_weights, size, work.tilt[node]) - work.log_total[node]
            weight = exp_or_zero(min(log_weight, LARGEST_EXPONENT))
            gradient[most - size, node] = weight if work.log_total[node] > -np.inf else 0.0

    for back in range(sensors):
        sensor = sensors - 1 - back
        share = shares[sensor]
        for node in range(nodes):
            share[node] = 0.0
        for power in range(most):
            of_next_power = gradient[most - power - 1]
            for node in range(nodes):
                share[node] += before[sensor, power, node] * linear[sensor, node] * of_next_power[node]
        _multiply(gradient, constant[sensor], linear[sensor])
