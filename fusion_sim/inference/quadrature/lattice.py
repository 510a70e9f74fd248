"""The quick integrator: the trapezoid rule around a guess, with a proof that nothing lies outside.

With smooth laws no term of the integrand is narrower than `scale`, so nodes h·scale apart leave a relative
error of at most 2·exp(−2π²/h²). A window is settled only if an upper bound on the mass beyond the nodes is
negligible. The rest go to the panel integrator.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import LOG_ZERO, Flags, Floats, Ints, log_sum
from fusion_sim.inference.quadrature.integrand import Integrand, grid
from fusion_sim.inference.quadrature.nodes import NodeBlock


class _Plan(NamedTuple):
    """How fine and how wide the lattice is."""

    spacing: float
    """h, in scales."""
    half_widths: tuple[int, ...]
    """Nodes on each side of the guess, for successive attempts."""
    moment: int
    """The highest moment wanted. Mass at z scales from the centre is weighted by z to this power."""


_FOR_MOMENTS = _Plan(spacing=1.2, half_widths=(7, 13, 34), moment=2)
"""The relative error of the integral is at most 2e-6, which leaves room for that of the variance."""
_FOR_INTEGRAL = _Plan(spacing=1.42, half_widths=(5, 11, 29), moment=0)
"""The relative error of the integral is at most about 1e-4."""

_LOG_NEGLIGIBLE = np.log(1e-4)
"""The most that a bound on the weighted mass outside may be, as a share of the heaviest node's mass."""
_LEAST_WIDTHS = 5
"""A lattice that spans fewer guessed widths than this on each side would fail, so it is not tried."""
_MOST_SCALES_FROM_ZERO = 1e11
"""Further out, doubles cannot space the nodes evenly."""
_FAR = 1e120
"""Stands for infinity. It is beyond any reading, and its square is finite."""
_TAIL_SPREADS = 3.5
"""A prior's mass in a range is at most its peak there times this many spreads: √12 if uniform, √2π if normal."""
_TOO_MANY_FOR_TAIL_BOUND = 200
"""The bound from each sensor's best case loosens with their number, and is useless for this many."""
_CHECKPOINT_RATIO = 4.0
"""Each checkpoint is this many times as far out as the one before."""
_LOG_SENSORS_A_CHECKPOINT = 3.5
"""The tail bound must start further out for more sensors: one more checkpoint for each factor of about 33."""


class LatticeResult(NamedTuple):
    """What the lattice leaves."""

    blocks: list[NodeBlock]
    """The nodes of the windows that it settled."""
    unsettled: Ints
    """The other windows."""
    mode: Floats
    """A better guess at the mode, for every window."""


class _Attempt(NamedTuple):
    block: NodeBlock
    settled: Flags
    """For each row, whether the mass beyond its nodes is shown to be negligible."""


def _tail_bound(integrand: Integrand, rows: Ints, centre: Floats, radius: Floats, moment: int) -> Floats:
    """A bound on the log of the weighted mass beyond centre ± radius, as (side, row).

    It is the largest likelihood out there, times the prior's weighted mass.
    """
    far = np.full(len(rows), _FAR)
    low = np.array([-far, centre + radius])
    high = np.array([centre - radius, far])

    # The prior's mass in a tail lies within about two spreads of the tail's start, or of the prior's centre.
    prior = integrand.prior.profile
    distance = (radius + np.abs(centre - prior.centre) + 2 * prior.spread) / integrand.scale[rows]
    log_prior_mass = integrand.prior.peak(low, high) + np.log(_TAIL_SPREADS * prior.spread * distance**moment)
    return integrand.likelihood_bound(low, high, rows) + log_prior_mass


def _checkpoint_bound(
    integrand: Integrand, rows: Ints, centre: Floats, radius: Floats, log_p_at_ends: Floats, moment: int
) -> Floats:
    """A tighter bound on the log of the weighted mass outside, from p at a few distant checkpoints.

    log p + curvature·x²/2 is convex. So at the fraction t of the way between two points that are w apart,

        log p ≤ the chord + (curvature·w²/2)·t·(1 − t).

    `log_p_at_ends` is log p at centre ± radius, as (side, row). The result is (row,).
    """
    # Evaluate p at the checkpoints, as (checkpoint, side, row). The first is the lattice's own end.
    sensors = max(likelihood.sensors for likelihood in integrand.likelihoods)
    checkpoints = 2 + int(np.log(sensors) / _LOG_SENSORS_A_CHECKPOINT)
    distances = radius * _CHECKPOINT_RATIO ** np.arange(checkpoints)[:, None]
    x = centre + np.stack([-distances[1:], distances[1:]], axis=1)
    log_p = integrand.at(x.reshape(-1, len(rows)), rows).reshape(x.shape)
    log_p = np.maximum(np.concatenate([log_p_at_ends[None], log_p]), LOG_ZERO)

    # Maximise the bound over t in each interval.
    scale = integrand.scale[rows]
    width = np.diff(distances, axis=0)[:, None]
    rise = np.diff(log_p, axis=0)
    parabola = 0.5 * (width / scale) ** 2
    t = np.clip(0.5 + rise / (2 * parabola), 0.0, 1.0)
    log_highest = log_p[:-1] + t * rise + parabola * t * (1 - t)

    # Add up the intervals, each weighted at its far end, and the tails beyond the last.
    between = log_highest + np.log(width * (distances[1:, None] / scale) ** moment)
    beyond = _tail_bound(integrand, rows, centre, distances[-1], moment)
    return log_sum(np.vstack([between.reshape(-1, len(rows)), beyond]))


def _attempt(integrand: Integrand, rows: Ints, centre: Floats, half_width: int, plan: _Plan) -> _Attempt:
    """Lay one lattice on each of `rows`, and try to show that it misses nothing."""
    step = plan.spacing * integrand.scale[rows]
    radius = half_width * step
    log_p = integrand.on_grid(rows, centre, step, half_width)
    log_mass = log_p + np.log(step)
    negligible = log_mass.max(axis=0) + _LOG_NEGLIGIBLE

    # No bound can succeed unless the end nodes are negligible themselves.
    log_end_weight = plan.moment * np.log(half_width * plan.spacing)
    ends_are_small = np.maximum(log_mass[0], log_mass[-1]) + log_end_weight <= negligible

    # Try the cheap bound.
    prior_is_bounded = integrand.prior.bounds is not None
    settled = np.zeros(len(rows), dtype=bool)
    if integrand.likelihoods[0].sensors < _TOO_MANY_FOR_TAIL_BOUND or prior_is_bounded:
        outside = _tail_bound(integrand, rows, centre, radius, plan.moment).max(axis=0)
        settled = ends_are_small & (outside <= negligible)

    # Try the tighter one on the rest. Its convexity argument stops at the edge of a bounded prior.
    unproven = ends_are_small & ~settled
    if unproven.any() and not prior_is_bounded:
        log_p_at_ends = log_p[[0, -1]][:, unproven]
        outside = _checkpoint_bound(
            integrand, rows[unproven], centre[unproven], radius[unproven], log_p_at_ends, plan.moment
        )
        settled[unproven] = outside <= negligible[unproven]

    block = NodeBlock(rows=rows, x=grid(centre, step, half_width), log_mass=log_mass)
    return _Attempt(block=block, settled=settled)


def _worth_trying(integrand: Integrand, centre: Floats, half_width: int, plan: _Plan) -> Flags:
    """The windows where a lattice of this size would cover the guess, and lie inside the prior."""
    radius = half_width * plan.spacing * integrand.scale
    fits = radius > (_LEAST_WIDTHS + plan.moment / 2) * integrand.guess.width
    bounds = integrand.prior.bounds
    if bounds is not None:
        fits &= (centre - radius > bounds.low) & (centre + radius < bounds.high)
    return fits


def integrate_on_lattice(integrand: Integrand, rows: Ints, moments: bool) -> LatticeResult:
    """Settle as many of the windows `rows` as possible, with ever wider lattices."""
    mode = integrand.guess.mode.copy()
    if not integrand.smooth:
        return LatticeResult(blocks=[], unsettled=rows, mode=mode)

    plan = _FOR_MOMENTS if moments else _FOR_INTEGRAL
    representable = np.abs(mode) < _MOST_SCALES_FROM_ZERO * integrand.scale
    pending = np.zeros(integrand.windows, dtype=bool)
    pending[rows] = True
    blocks = []
    for half_width in plan.half_widths:
        tried = np.flatnonzero(pending & representable & _worth_trying(integrand, mode, half_width, plan))
        if not len(tried):
            continue

        block, settled = _attempt(integrand, tried, mode[tried], half_width, plan)
        if settled.all():
            blocks.append(block)
        else:
            blocks.append(block.take(settled))
            # The next attempt is centred on the heaviest node of this one.
            heaviest = block.log_mass.argmax(axis=0)
            mode[tried] = block.x[heaviest, np.arange(len(tried))]

        pending[tried[settled]] = False
        if not pending.any():
            break
    return LatticeResult(blocks=blocks, unsettled=np.flatnonzero(pending), mode=mode)
