"""The general integrator: branch and bound over Clenshaw-Curtis panels.

A panel is dropped only when an upper bound on its mass is negligible, and accepted only when no peak can
hide between its nodes and its error estimate is small. All others are split. This handles several modes,
heavy tails, kinks, jumps and the edges of a uniform prior.
"""

import numpy as np
from numpy.polynomial import chebyshev

from fusion_sim.arrays import Flags, Floats, Ints, finite_or_zero, log, log_sum
from fusion_sim.errors import InputError
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import Piece
from fusion_sim.model.laws import Uniform

_ORDER = 16
_POINTS = -np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _ORDER))
_WEIGHTS = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(_ORDER + 1)]) @ _TO_SERIES
_FRACTIONS = (_POINTS[:, None] + 1) / 2
_GAPS = np.diff(_FRACTIONS, axis=0)
_DROP, _ACCEPT = np.log(1e-7), np.log(2e-5)
_EPSILON = 16 * np.finfo(float).eps
_MOST_PANELS = 20_000
"""Of one window at a time."""


def _first_panels(integrand: Integrand, rows: Ints, centre: Floats) -> tuple[Ints, Floats, Floats]:
    """Panels that widen fourfold at each step away from the guess, and cover all that can hold mass."""
    prior, centre = integrand.prior, centre[rows]
    if isinstance(prior, Uniform):
        low, high = np.full(len(rows), prior.low), np.full(len(rows), prior.high)
    else:
        spans = [
            np.where(part.precision > 0, np.abs(part.centre - prior.mean) + part.reach, 0.0).max(axis=0)
            for part in integrand.parts
        ]
        span = np.max(spans, axis=0)[rows] + 12 * prior.sigma
        low, high = prior.mean - span, prior.mean + span
    width = np.maximum(integrand.guess[1][rows], integrand.scale[rows])
    first = np.maximum(np.minimum(3.5 * width, 12 * integrand.scale[rows]), _EPSILON * np.abs(centre))
    levels = int(np.ceil(np.log(((high - low) / first).max() + 1) / np.log(4))) + 1
    steps = np.concatenate([[0.0, 1.0], 2 * 4.0 ** np.arange(levels)])
    edges = np.clip(centre + np.concatenate([-steps[:0:-1], steps])[:, None] * first, low, high).T
    real = edges[:, 1:] > edges[:, :-1]
    return np.broadcast_to(rows[:, None], real.shape)[real], edges[:, :-1][real], edges[:, 1:][real]


def _evaluate(integrand: Integrand, rows: Ints, x: Floats, coarse: Flags) -> tuple[Floats, Floats, Floats]:
    """The integrand at the nodes, and two measures of what may lie between them.

    The first is how far any one sensor's likelihood may rise above its nodes. The second is the largest value
    at the nodes once every rough likelihood is raised to its bound, which leaves a smooth function.
    """
    height, hidden, roof = np.empty(x.shape), np.zeros(len(rows)), np.empty(len(rows))
    for chunk in integrand.chunks(len(rows), len(x)):
        nodes, which = x[:, chunk], rows[chunk]
        parts, prior = [part.at(nodes, which) for part in integrand.parts], integrand.prior.logpdf(nodes)
        height[:, chunk] = raised = integrand.combine(parts, which) + prior
        if coarse[chunk].any() or not integrand.smooth:
            for part, values in zip(integrand.parts, parts, strict=True):
                upper = part.upper(nodes[:1], nodes[-1:], which)
                rise = np.maximum(upper[:, 0], -1e290) - np.maximum(values.max(axis=1), -1e290)
                hidden[chunk] = np.maximum(hidden[chunk], rise.max(axis=0))
                values[part.rough] = upper[part.rough]
        if not integrand.smooth:
            raised = integrand.combine(parts, which) + prior
        roof[chunk] = raised.max(axis=0)
    return height, hidden, roof


def integrate_on_panels(integrand: Integrand, rows: Ints, centre: Floats) -> Piece:
    """Nodes for the windows `rows`, starting from the guess `centre`."""
    centre = centre.copy()
    best = np.full(integrand.windows, -np.inf)
    best[rows] = integrand.at_many(centre[None, rows], rows)[0]
    accepted = np.full(integrand.windows, -np.inf)
    # A cautious lower bound on each window's integral, which sets what is negligible.
    total = best + np.log(integrand.scale) - 12
    done: list[Piece] = []
    rows, low, high = _first_panels(integrand, rows, centre)

    def emphasis(rows: Ints, low: Floats, high: Floats) -> Floats:
        """log(1 + z²) at a panel's far end: distant mass counts for more in the variance."""
        spread = np.exp(np.minimum(finite_or_zero(total[rows]) - finite_or_zero(best[rows]), 300.0)) / 2.5
        distance = np.maximum(np.abs(low - centre[rows]), np.abs(high - centre[rows]))
        return 2 * np.log(np.hypot(1.0, distance / np.maximum(spread, integrand.scale[rows]) / 3))

    while len(rows):
        if np.bincount(rows).max() > _MOST_PANELS:
            raise InputError("a window's posterior is too rugged to integrate; use smoother noise laws")
        ceiling = integrand.upper(low[None], high[None], rows)[0] + integrand.prior.peak(low, high)
        keep = ceiling + np.log(high - low) + emphasis(rows, low, high) > total[rows] + _DROP
        keep |= (low <= centre[rows]) & (centre[rows] <= high) & (ceiling > -np.inf)
        rows, low, high, ceiling = rows[keep], low[keep], high[keep], ceiling[keep]
        width = high - low
        x = np.minimum(low + _FRACTIONS * width, high)
        gap = _GAPS.max() * width
        bulge = integrand.curvature[rows] * gap**2 / 8
        height, hidden, roof = _evaluate(integrand, rows, x, bulge > 0.1)
        top = height.max(axis=0)
        values = np.exp(height - finite_or_zero(top))

        np.maximum.at(best, rows, top)
        leads = (top >= best[rows]) & (top > -np.inf)
        centre[rows[leads]] = x[height.argmax(axis=0), np.arange(len(rows))][leads]
        lower = log_sum(np.minimum(height[1:], height[:-1]) + np.log(_GAPS)) + np.log(width)
        seen = accepted.copy()
        np.logaddexp.at(seen, rows, lower)
        total = np.where(seen > -np.inf, seen, total)

        noise = _EPSILON * np.abs(finite_or_zero(top))
        ceiling = np.minimum(ceiling, roof + integrand.smooth_curvature[rows] * gap**2 / 8)
        weight = np.log(width) + emphasis(rows, low, high)
        matters = (ceiling + weight + noise > total[rows] + _DROP) | leads
        resolved = (bulge <= 0.1 + noise) | ((hidden <= 0.5 + noise) & (ceiling <= top + 3 + noise))
        error = np.maximum(np.abs(np.einsum("kg,gp->kp", _TO_SERIES[-4:], values)).max(axis=0) - noise, 0.0)
        accurate = log(error) + top + weight <= total[rows] + _ACCEPT
        tiny = width <= _EPSILON * np.maximum(np.abs(low), integrand.scale[rows])
        finished = matters & ((resolved & accurate) | tiny)

        log_mass = height[:, finished] + np.log(_WEIGHTS[:, None] * width[finished])
        done.append(Piece(rows[finished], x[:, finished], log_mass))
        np.logaddexp.at(accepted, rows[finished], lower[finished])
        split = matters & ~finished
        middle = (low + high)[split] / 2
        rows = np.repeat(rows[split], 2)
        low, high = (
            np.column_stack([low[split], middle]).ravel(),
            np.column_stack([middle, high[split]]).ravel(),
        )

    rows = np.concatenate([piece.rows for piece in done])
    order = np.argsort(rows, kind="stable")
    x, log_mass = np.hstack([piece.x for piece in done]), np.hstack([piece.log_mass for piece in done])
    return Piece(rows[order], x[:, order], log_mass[:, order])
