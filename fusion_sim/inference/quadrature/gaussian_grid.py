"""A quicker way to evaluate the subset sum on a regular grid, when every law is normal.

Each log-likelihood is then a quadratic in the node's number. Dividing by the likeliest subset at the grid's
centre takes one quadratic for the whole window, and leaves ratios that a single matrix product gives.
"""

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.inference.likelihood import Bell
from fusion_sim.inference.subsets import BySize
from fusion_sim.model.polynomials import coefficients

_CACHE = 20_000
_RANGE = 60.0
"""A ratio that rises above e to this is left to the general code, so one far below e^−that can be zero."""


def _quadratic(bell: Bell, rows: Ints, centre: Floats, step: Floats) -> Floats:
    """The coefficients of 1, z and z² in log L(centre + z·step), as (power, sensor, row)."""
    precision, distance = bell.precision[:, rows], bell.centre[:, rows] - centre
    pull = precision * distance
    return np.stack([bell.height[:, rows] - 0.5 * pull * distance, pull * step, precision * (-0.5 * step**2)])


def on_grid(
    clean: Bell, bad: Bell, subsets: BySize, rows: Ints, centre: Floats, step: Floats, half: int
) -> tuple[Floats, Flags]:
    """The log of the sum at centre + (−half … half)·step, and the rows for which it is right."""
    honest, attacked = (_quadratic(bell, rows, centre, step) for bell in (clean, bad))
    attacked[0] = subsets.exposed(attacked[0][:, None], rows)[:, 0]
    tilt = subsets.tilt(honest[0], attacked[0])
    attacked[0] = np.maximum(attacked[0] - tilt, -1e290)
    leads = attacked[0] > honest[0]
    leader = np.where(leads, attacked, honest)
    powers = np.arange(-half, half + 1.0)[:, None] ** np.arange(3)
    base = powers @ leader.sum(axis=1)

    ratio = attacked - honest
    swing = np.abs(ratio[1]) * half + np.abs(ratio[2]) * half**2
    valid = (swing - np.abs(ratio[0])).max(axis=0) < _RANGE
    # As (clean or attacked, sensor, power, row). Subnormal numbers are slow, so tiny ratios become zero.
    relative = np.empty((2, len(leads), 3, len(rows)))
    keep = valid & (swing - np.abs(ratio[0]) > -2 * _RANGE)
    np.multiply(ratio, -1.0 * (leads & keep), out=relative[0].transpose(1, 0, 2))
    np.multiply(ratio, 1.0 * (~leads & keep), out=relative[1].transpose(1, 0, 2))
    present = np.stack([~leads | keep, leads | keep])[:, :, None]

    weights = subsets.tilted_weights(rows, tilt[None])
    sums, size = np.empty((len(weights), *base.shape)), max(_CACHE // (len(leads) * len(powers)), 1)
    for chunk in (slice(start, start + size) for start in range(0, len(rows), size)):
        factors = np.exp(powers @ relative[..., chunk])
        factors *= present[..., chunk]
        with np.errstate(over="ignore", invalid="ignore"):
            sums[..., chunk] = coefficients(factors, len(weights) - 1)
    top = weights.max(axis=0)
    with np.errstate(all="ignore"):
        total = np.log(np.einsum("kgp,kp->gp", sums, np.exp(weights - top)[:, 0]))
    valid &= np.abs(total).max(axis=0) < 600
    return np.where(valid, total + top + base, 0.0), valid
