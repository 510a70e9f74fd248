"""The quick integrator: the trapezoid rule around a guess, with a proof that nothing lies outside.

With smooth laws no term of the integrand is narrower than `scale`, so nodes 1.15·scale apart leave a
relative error near 1e-6. A window is settled only if an upper bound on the mass beyond the nodes is
negligible. The rest go to the panel integrator.
"""

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, log_sum
from fusion_sim.inference.integrand import Integrand
from fusion_sim.inference.nodes import Piece
from fusion_sim.model.laws import Uniform

_STEP = 1.15
_HALF_WIDTHS = (8, 14, 36)
_NEGLIGIBLE = np.log(1e-5)
"""What may be left out, as a share of the mass weighted by 1 + z². The bounds are loose by far more."""
_FAR = 1e120


def _tails(integrand: Integrand, rows: Ints, centre: Floats, reach: Floats) -> tuple[list[Floats], Floats]:
    """Bounds on each part, and on the prior's mass weighted by 1 + z², beyond centre ± reach."""
    far = np.full(len(rows), _FAR)
    low, high = np.stack([-far, centre + reach]), np.stack([centre - reach, far])
    prior = integrand.prior.profile
    distance = reach + np.abs(centre - prior.centre) + 2 * prior.spread
    mass = integrand.prior.peak(low, high) + np.log(
        4 * prior.spread * (distance / integrand.scale[rows]) ** 2
    )
    return [part.upper(low, high, rows) for part in integrand.parts], mass


def _beyond(integrand: Integrand, rows: Ints, centre: Floats, reach: Floats, edges: Floats) -> Floats:
    """A tighter bound on the weighted mass outside, from the integrand at a few distant checkpoints.

    log p + curvature·x²/2 is convex, so between two points log p lies below its chord plus a parabola.
    """
    sensors = max(len(part.centre) for part in integrand.parts)
    distances = reach * 3.0 ** np.arange(3 + int(np.log(sensors) / 2.2))[:, None]
    x = centre + np.stack([-distances[1:], distances[1:]], axis=1)
    heights = integrand.at(x.reshape(-1, len(rows)), rows).reshape(x.shape)
    heights = np.maximum(np.concatenate([edges[None], heights]), -1e290)
    width, scale = np.diff(distances, axis=0)[:, None], integrand.scale[rows]
    rise, bulge = np.diff(heights, axis=0), 0.5 * (width / scale) ** 2
    top = np.clip(0.5 + rise / (2 * bulge), 0.0, 1.0)
    between = heights[:-1] + top * rise + bulge * top * (1 - top)
    between += np.log(width * (distances[1:, None] / scale) ** 2)
    parts, mass = _tails(integrand, rows, centre, distances[-1])
    return log_sum(np.vstack([between.reshape(-1, len(rows)), integrand.combine(parts, rows) + mass]))


def _attempt(integrand: Integrand, rows: Ints, centre: Floats, half: int) -> tuple[Floats, Floats, Flags]:
    step = _STEP * integrand.scale[rows]
    x, reach = centre + np.arange(-half, half + 1)[:, None] * step, half * step
    bounds, mass = _tails(integrand, rows, centre, reach)
    parts = [
        np.concatenate([part.at(x, rows), b], axis=1) for part, b in zip(integrand.parts, bounds, strict=True)
    ]
    values = integrand.combine(parts, rows)
    height = values[:-2] + integrand.prior.logpdf(x)
    log_mass = height + np.log(step)
    allowed = log_mass.max(axis=0) + _NEGLIGIBLE
    edges = height[[0, -1]]
    hopeful = edges.max(axis=0) + np.log(step * half**2) <= allowed
    if isinstance(integrand.prior, Uniform):
        # The convexity argument, and the trapezoid rule, both stop at the prior's edge.
        hopeful &= (x[0] > integrand.prior.low) & (x[-1] < integrand.prior.high)
    settled = hopeful & ((values[-2:] + mass).max(axis=0) <= allowed)
    doubt = hopeful & ~settled
    if doubt.any() and not isinstance(integrand.prior, Uniform):
        outside = _beyond(integrand, rows[doubt], centre[doubt], reach[doubt], edges[:, doubt])
        settled[doubt] = outside <= allowed[doubt]
    return x, log_mass, settled


def integrate_on_lattice(integrand: Integrand, rows: Ints) -> tuple[list[Piece], Ints, Floats]:
    """The nodes of the windows that could be settled, the rows left, and a better guess for every window."""
    centre, width = integrand.guess
    centre, pieces = centre.copy(), []
    if not integrand.smooth:
        return [], rows, centre
    pending = np.zeros(integrand.windows, dtype=bool)
    pending[rows] = True
    # Where doubles cannot tell the nodes apart, there is no lattice.
    usable = np.abs(centre) < 1e11 * integrand.scale
    for half in _HALF_WIDTHS:
        reach = half * _STEP * integrand.scale
        fits = pending & usable & (reach > 6.5 * width)
        if isinstance(integrand.prior, Uniform):
            fits &= (centre - reach > integrand.prior.low) & (centre + reach < integrand.prior.high)
        tried = np.flatnonzero(fits)
        if not len(tried):
            continue
        x, log_mass = np.empty((2, 2 * half + 1, len(tried)))
        settled = np.empty(len(tried), dtype=bool)
        for chunk in integrand.chunks(len(tried), 2 * half + 3):
            part = tried[chunk]
            x[:, chunk], log_mass[:, chunk], settled[chunk] = _attempt(integrand, part, centre[part], half)
        if settled.all():
            pieces.append(Piece(tried, x, log_mass))
        else:
            pieces.append(Piece(tried[settled], x[:, settled], log_mass[:, settled]))
            centre[tried] = x[log_mass.argmax(axis=0), np.arange(len(tried))]
        pending[tried[settled]] = False
        if not pending.any():
            break
    return pieces, np.flatnonzero(pending), centre
