"""A quicker way to evaluate the subset sum on a regular grid, when every law is normal.

At x = centre + z·step, each log-likelihood is a quadratic in the node's number z. Give each sensor a reference
state, the likelier one at z = 0. The product of the reference likelihoods is then one quadratic for the whole
window, and what is left of each sensor's factor is 1 and a ratio, which a single matrix product gives.

Quadratics are held as their coefficients of 1, z and z², with the shape (power, sensor, row).
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import LOG_ZERO, Flags, Floats, Ints, slices
from fusion_sim.inference.likelihood import GaussianLikelihood
from fusion_sim.inference.subsets import BySize
from fusion_sim.model.polynomials import coefficients

_CACHE_ELEMENTS = 20_000
"""Sensors × nodes × rows in one pass: few enough to stay in the processor's cache."""
_LARGEST_LOG_RATIO = 60.0
"""A row in which a log ratio can rise above this is left to the general code."""
_NEGLIGIBLE_LOG_RATIO = -2 * _LARGEST_LOG_RATIO
"""A ratio that stays below this is nothing even beside the largest allowed, and counts as zero."""
_LARGEST_LOG_SUM = 600.0
"""A scaled sum beyond e^±this is near the end of a double's range, and is left to the general code."""


class GridSum(NamedTuple):
    """The subset sum on a grid."""

    log_total: Floats
    """(node, row)."""
    valid: Flags
    """The rows for which it is right."""


class _Ratios(NamedTuple):
    """Each sensor's two likelihoods over that of its reference state."""

    quadratics: Floats
    """Their logs, as (state, sensor, power, row). The states are clean and compromised."""
    nonzero: Flags
    """False for a ratio that counts as zero, as (state, sensor, 1, row)."""
    valid: Flags
    """The rows in which no ratio grows too large."""


def _quadratic(likelihood: GaussianLikelihood, rows: Ints, centre: Floats, step: Floats) -> Floats:
    """log L(centre + z·step)."""
    precision = likelihood.precision[:, rows]
    distance = likelihood.centre[:, rows] - centre
    slope = precision * distance
    constant = likelihood.log_peak[:, rows] - 0.5 * slope * distance
    return np.stack([constant, slope * step, precision * (-0.5 * step**2)])


def _ratios(log_ratio: Floats, looks_compromised: Flags, half_width: int) -> _Ratios:
    """From the quadratic log L¹/L⁰, and each sensor's reference state."""
    # Bound the log ratio of the other state over the grid. At z = 0 it is −|constant|.
    constant, linear, quadratic = np.abs(log_ratio)
    highest = linear * half_width + quadratic * half_width**2 - constant
    valid = highest.max(axis=0) < _LARGEST_LOG_RATIO
    matters = valid & (highest > _NEGLIGIBLE_LOG_RATIO)

    # A reference state has the log ratio 0. So, for now, does a ratio that does not matter, since subnormal
    # numbers are slow. The products are written straight into the layout that the matrix product needs.
    sensors, rows = looks_compromised.shape
    quadratics = np.empty((2, sensors, 3, rows))
    np.multiply(log_ratio, -1.0 * (looks_compromised & matters), out=quadratics[0].transpose(1, 0, 2))
    np.multiply(log_ratio, 1.0 * (~looks_compromised & matters), out=quadratics[1].transpose(1, 0, 2))
    nonzero = np.stack([~looks_compromised | matters, looks_compromised | matters])
    return _Ratios(quadratics=quadratics, nonzero=nonzero[:, :, None], valid=valid)


def _sums_by_size(ratios: _Ratios, powers: Floats, most: int) -> Floats:
    """The sum over the subsets of each size 0…`most`, as (size, node, row). `powers` is (node, power)."""
    _, sensors, _, rows = ratios.quadratics.shape
    nodes = len(powers)
    sums = np.empty((most + 1, nodes, rows))
    for chunk in slices(rows, max(_CACHE_ELEMENTS // (sensors * nodes), 1)):
        factors = np.exp(powers @ ratios.quadratics[..., chunk])
        factors *= ratios.nonzero[..., chunk]
        with np.errstate(over="ignore", invalid="ignore"):
            sums[..., chunk] = coefficients(factors, most)
    return sums


def sum_on_grid(
    clean: GaussianLikelihood,
    compromised: GaussianLikelihood,
    subsets: BySize,
    rows: Ints,
    centre: Floats,
    step: Floats,
    half_width: int,
) -> GridSum:
    """The log of the sum at centre + z·step, for z = −half_width … half_width. `centre` and `step` are (row,)."""
    log_clean = _quadratic(clean, rows, centre, step)
    log_compromised = _quadratic(compromised, rows, centre, step)

    # The exposures and the tilt change only the constant terms.
    exposed = subsets.exposed(log_compromised[0][:, None], rows)[:, 0]
    tilt = subsets.tilt(log_clean[0], exposed)
    log_compromised[0] = np.maximum(exposed - tilt, LOG_ZERO)
    log_weights = subsets.tilted_log_weights(rows, tilt[None])

    # Take out the reference states.
    powers = np.arange(-half_width, half_width + 1.0)[:, None] ** np.arange(3)
    looks_compromised = log_compromised[0] > log_clean[0]
    log_reference = powers @ np.where(looks_compromised, log_compromised, log_clean).sum(axis=1)
    ratios = _ratios(log_compromised - log_clean, looks_compromised, half_width)

    # Sum what is left over the subsets of each size, and then over the sizes.
    sums = _sums_by_size(ratios, powers, most=len(log_weights) - 1)
    largest_weight = log_weights.max(axis=0)
    with np.errstate(all="ignore"):
        weights = np.exp(log_weights - largest_weight)[:, 0]
        log_scaled = np.log(np.einsum("knr,kr->nr", sums, weights))

    valid = ratios.valid & (np.abs(log_scaled).max(axis=0) < _LARGEST_LOG_SUM)
    log_total = np.where(valid, log_scaled + largest_weight + log_reference, 0.0)
    return GridSum(log_total=log_total, valid=valid)
