"""The quick integrator: the trapezoid rule around a guess, with a proof that nothing lies outside.

With smooth laws no term of the integrand is narrower than `scale`, so nodes h·scale apart leave a relative
error of at most 2·exp(−2π²/h²). A window is settled only if an upper bound on the mass beyond the nodes is
negligible. The rest go to the panel integrator.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, log_sum
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import Piece
from fusion_sim.model.laws import Uniform


class _Plan(NamedTuple):
    step: float
    half_widths: tuple[int, ...]
    """Nodes on each side of the guess, for successive attempts."""
    power: int
    """Mass z scales out counts z to this power times."""


_FOR_MOMENTS, _FOR_INTEGRAL = _Plan(1.2, (7, 13, 34), 2), _Plan(1.42, (5, 11, 29), 0)
_NEGLIGIBLE = np.log(1e-4)
"""The most that a bound on the weighted mass outside may be, as a share of that inside."""
_FAR = 1e120


def _tails(integrand: Integrand, rows: Ints, centre: Floats, reach: Floats, power: int) -> Floats:
    """A bound on the log of the weighted mass beyond centre ± reach, on each side."""
    far = np.full(len(rows), _FAR)
    low, high = np.array([-far, centre + reach]), np.array([centre - reach, far])
    prior = integrand.prior.profile
    distance = (reach + np.abs(centre - prior.centre) + 2 * prior.spread) / integrand.scale[rows]
    mass = integrand.prior.peak(low, high) + np.log(3.5 * prior.spread * distance**power)
    return integrand.upper(low, high, rows) + mass


def _beyond(
    integrand: Integrand, rows: Ints, centre: Floats, reach: Floats, edges: Floats, power: int
) -> Floats:
    """A tighter bound on the weighted mass outside, from the integrand at a few distant checkpoints.

    log p + curvature·x²/2 is convex, so between two points log p lies below its chord plus a parabola.
    """
    sensors = max(len(part.centre) for part in integrand.parts)
    distances = reach * 4.0 ** np.arange(2 + int(np.log(sensors) / 3.5))[:, None]
    x = centre + np.stack([-distances[1:], distances[1:]], axis=1)
    heights = integrand.at_many(x.reshape(-1, len(rows)), rows).reshape(x.shape)
    heights = np.maximum(np.concatenate([edges[None], heights]), -1e290)
    width, scale = np.diff(distances, axis=0)[:, None], integrand.scale[rows]
    rise, bulge = np.diff(heights, axis=0), 0.5 * (width / scale) ** 2
    top = np.clip(0.5 + rise / (2 * bulge), 0.0, 1.0)
    between = heights[:-1] + top * rise + bulge * top * (1 - top)
    between += np.log(width * (distances[1:, None] / scale) ** power)
    return log_sum(
        np.vstack([between.reshape(-1, len(rows)), _tails(integrand, rows, centre, distances[-1], power)])
    )


def _attempt(
    integrand: Integrand, rows: Ints, centre: Floats, half: int, plan: _Plan
) -> tuple[Floats, Floats, Flags]:
    step = plan.step * integrand.scale[rows]
    x, reach = centre + np.arange(-half, half + 1)[:, None] * step, half * step
    height = integrand.on_grid(rows, centre, step, half)
    log_mass = height + np.log(step)
    allowed = log_mass.max(axis=0) + _NEGLIGIBLE
    hopeful = np.maximum(log_mass[0], log_mass[-1]) + plan.power * np.log(half * plan.step) <= allowed
    # The bound from each sensor's best case loosens with their number, and is useless for hundreds.
    settled = hopeful & False
    if len(integrand.parts[0].centre) < 200 or isinstance(integrand.prior, Uniform):
        settled = hopeful & (_tails(integrand, rows, centre, reach, plan.power).max(axis=0) <= allowed)
    doubt = hopeful & ~settled
    # The convexity argument stops at a uniform prior's edge.
    if doubt.any() and not isinstance(integrand.prior, Uniform):
        outside = _beyond(
            integrand, rows[doubt], centre[doubt], reach[doubt], height[[0, -1]][:, doubt], plan.power
        )
        settled[doubt] = outside <= allowed[doubt]
    return x, log_mass, settled


def integrate_on_lattice(integrand: Integrand, rows: Ints, moments: bool) -> tuple[list[Piece], Ints, Floats]:
    """The nodes of the windows that could be settled, the rows left, and a better guess for every window."""
    centre, width = integrand.guess
    centre, pieces, plan = centre.copy(), [], _FOR_MOMENTS if moments else _FOR_INTEGRAL
    if not integrand.smooth:
        return [], rows, centre
    pending = np.zeros(integrand.windows, dtype=bool)
    pending[rows] = True
    # Where doubles cannot tell the nodes apart, there is no lattice.
    usable = np.abs(centre) < 1e11 * integrand.scale
    for half in plan.half_widths:
        reach = half * plan.step * integrand.scale
        fits = pending & usable & (reach > (5 + plan.power / 2) * width)
        if isinstance(integrand.prior, Uniform):
            fits &= (centre - reach > integrand.prior.low) & (centre + reach < integrand.prior.high)
        tried = fits.nonzero()[0]
        if not len(tried):
            continue
        x, log_mass, settled = _attempt(integrand, tried, centre[tried], half, plan)
        if settled.all():
            pieces.append(Piece(tried, x, log_mass))
        else:
            pieces.append(Piece(tried[settled], x[:, settled], log_mass[:, settled]))
            centre[tried] = x[log_mass.argmax(axis=0), np.arange(len(tried))]
        pending[tried[settled]] = False
        if not pending.any():
            break
    return pieces, pending.nonzero()[0], centre
