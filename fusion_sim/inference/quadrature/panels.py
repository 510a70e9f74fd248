"""The general integrator: branch and bound over Clenshaw-Curtis panels.

A panel is dropped only when an upper bound on its mass is negligible, and accepted only when no peak can
hide between its nodes and its error estimate is small. All others are split. This handles several modes,
heavy tails, kinks, jumps and the edges of a uniform prior.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import LOG_ZERO, Flags, Floats, Ints, finite_or_zero, log, log_sum
from fusion_sim.errors import InputError
from fusion_sim.inference.quadrature import clenshaw_curtis
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import NodeList

# What decides the accuracy.
_LOG_NEGLIGIBLE = np.log(1e-7)
"""A panel is dropped if a bound on its weighted mass is below this share of the window's integral."""
_LOG_TOLERANCE = np.log(2e-5)
"""A panel is accurate if its weighted error estimate is below this share of the window's integral."""
_SMALL_OVERSHOOT = 0.1
"""No peak can hide if the curvature lets log p rise no more than this between two nodes."""
_SMALL_SENSOR_RISE = 0.5
_SMALL_BOUND_RISE = 3.0
"""Nor can one if no sensor's log-likelihood, and no bound on log p, is further above the nodes than these."""
_ROUNDING = 16 * np.finfo(float).eps
"""The relative error that rounding can leave in x or in log p."""
_PRIOR_SIGMAS = 12
"""The panels reach this far beyond every sensor's peak. A normal prior falls by e^−72 over that distance."""
_MOST_PANELS = 20_000
"""Of one window at a time."""

# What decides the first panels, and so the speed.
_FIRST_WIDTHS = 3.5
_FIRST_SCALES = 12
"""The panel on each side of the guess spans 3.5 guessed widths, or 12 scales if that is less."""
_GROWTH = 4.0
"""Each panel further out ends this many times as far from the guess."""
_LOG_CAUTION = 12
"""Before any panel is seen, the integral is taken to be at least e^−this × p(guess) × the scale."""

# What weights distant mass.
_ROOT_2PI = 2.5
"""A normal density's integral over its peak is about this many standard deviations."""
_CORE_SIGMAS = 3
"""Mass within this many standard deviations of the mode needs no extra weight."""
_LARGEST_LOG_WIDTH = 300.0
"""Keeps a width, and its square, finite."""


class _Panels(NamedTuple):
    """Ranges of x, one entry for each. `rows` holds their windows, sorted."""

    rows: Ints
    low: Floats
    high: Floats

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def take(self, chosen: Flags) -> "_Panels":
        return _Panels(rows=self.rows[chosen], low=self.low[chosen], high=self.high[chosen])

    def halves(self) -> "_Panels":
        middle = (self.low + self.high) / 2
        return _Panels(
            rows=np.repeat(self.rows, 2),
            low=np.column_stack([self.low, middle]).ravel(),
            high=np.column_stack([middle, self.high]).ravel(),
        )


class _Evaluation(NamedTuple):
    """p at the nodes of some panels, and what may lie between them. Arrays are (panel,) unless they say."""

    x: Floats
    """(node, panel)."""
    log_p: Floats
    """(node, panel)."""
    log_highest: Floats
    """The largest log p at a node."""
    overshoot: Floats
    """How far the curvature lets log p rise between two nodes."""
    sensor_rise: Floats
    """How far any one sensor's log-likelihood may rise above its largest value at a node."""
    log_bound: Floats
    """An upper bound on log p over the panel."""


class _Verdict(NamedTuple):
    """What becomes of each panel. One that is neither is dropped."""

    accept: Flags
    split: Flags


def _whole_range(integrand: Integrand, rows: Ints) -> _Panels:
    """For each window, one panel that covers all that can hold mass."""
    bounds = integrand.prior.bounds
    if bounds is not None:
        return _Panels(rows=rows, low=np.full(len(rows), bounds.low), high=np.full(len(rows), bounds.high))

    prior = integrand.prior.profile
    furthest_peaks = []
    for likelihood in integrand.likelihoods:
        distance = np.abs(likelihood.centre - prior.centre) + likelihood.mode_radius
        furthest_peaks.append(np.where(likelihood.precision > 0, distance, 0.0).max(axis=0))
    radius = np.max(furthest_peaks, axis=0)[rows] + _PRIOR_SIGMAS * prior.spread
    return _Panels(rows=rows, low=prior.centre - radius, high=prior.centre + radius)


def _first_panels(integrand: Integrand, rows: Ints, mode: Floats) -> _Panels:
    """Cut each window's range into panels that widen away from its guessed `mode`, which is (row,)."""
    whole = _whole_range(integrand, rows)
    scale = integrand.scale[rows]
    guessed_width = np.maximum(integrand.guess.width[rows], scale)
    unit = np.minimum(_FIRST_WIDTHS * guessed_width, _FIRST_SCALES * scale)
    unit = np.maximum(unit, _ROUNDING * np.abs(mode))

    # The edges lie 0, 1, 2, 8, 32, … units to each side.
    most_units = (whole.width / unit).max()
    levels = int(np.ceil(np.log(most_units + 1) / np.log(_GROWTH))) + 1
    one_side = np.concatenate([[0.0, 1.0], 2 * _GROWTH ** np.arange(levels)])
    both_sides = np.concatenate([-one_side[:0:-1], one_side])
    edges = np.clip(mode + both_sides[:, None] * unit, whole.low, whole.high).T

    # Clipping leaves the panels beyond the range empty.
    low = edges[:, :-1]
    high = edges[:, 1:]
    owners = np.broadcast_to(rows[:, None], low.shape)
    return _Panels(rows=owners, low=low, high=high).take(high > low)


def _evaluate(integrand: Integrand, panels: _Panels, log_bound: Floats) -> _Evaluation:
    """Evaluate p at the panels' nodes, and tighten the upper bound `log_bound`.

    With every rough likelihood raised to its bound over the panel, what is left of p is smooth. Its largest
    value at a node, plus its own overshoot, is a second bound on p.
    """
    x = np.minimum(panels.low + clenshaw_curtis.NODES * panels.width, panels.high)
    gap = clenshaw_curtis.WIDEST_GAP * panels.width
    overshoot = integrand.curvature[panels.rows] * gap**2 / 8

    log_p = np.empty(x.shape)
    sensor_rise = np.zeros(len(panels.rows))
    log_smoothed = np.empty(len(panels.rows))
    for chunk in integrand.chunks(len(panels.rows), len(x)):
        nodes = x[:, chunk]
        rows = panels.rows[chunk]
        log_prior = integrand.prior.logpdf(nodes)
        log_likelihoods = [likelihood.at(nodes, rows) for likelihood in integrand.likelihoods]
        log_p[:, chunk] = integrand.combine(log_likelihoods, rows) + log_prior

        # Compare each sensor with its own bound, unless the curvature already shows that nothing can hide.
        if not integrand.smooth or (overshoot[chunk] > _SMALL_OVERSHOOT).any():
            for likelihood, values in zip(integrand.likelihoods, log_likelihoods, strict=True):
                bound = likelihood.upper_bound(nodes[:1], nodes[-1:], rows)
                rise = np.maximum(bound[:, 0], LOG_ZERO) - np.maximum(values.max(axis=1), LOG_ZERO)
                sensor_rise[chunk] = np.maximum(sensor_rise[chunk], rise.max(axis=0))
                values[likelihood.rough] = bound[likelihood.rough]

        if integrand.smooth:
            log_smoothed[chunk] = log_p[:, chunk].max(axis=0)
        else:
            log_smoothed[chunk] = (integrand.combine(log_likelihoods, rows) + log_prior).max(axis=0)

    smooth_overshoot = integrand.smooth_curvature[panels.rows] * gap**2 / 8
    return _Evaluation(
        x=x,
        log_p=log_p,
        log_highest=log_p.max(axis=0),
        overshoot=overshoot,
        sensor_rise=sensor_rise,
        log_bound=np.minimum(log_bound, log_smoothed + smooth_overshoot),
    )


def _log_lower_sum(panels: _Panels, log_p: Floats) -> Floats:
    """A cautious estimate of each panel's log mass, from the lower end of each gap between nodes."""
    lower_ends = np.minimum(log_p[1:], log_p[:-1])
    return log_sum(lower_ends + np.log(clenshaw_curtis.GAPS)) + np.log(panels.width)


class _Search:
    """The branch and bound, with what it has learnt so far of each window. Its arrays are (window,)."""

    def __init__(self, integrand: Integrand, rows: Ints, mode: Floats) -> None:
        self._integrand = integrand
        self.accepted: list[NodeList] = []

        # The highest point found, and log p there.
        self._mode = mode.copy()
        self._log_peak = np.full(integrand.windows, -np.inf)
        self._log_peak[rows] = integrand.at(mode[None, rows], rows)[0]

        # Cautious estimates of the mass accepted, and of the whole integral, which sets what is negligible.
        self._log_accepted = np.full(integrand.windows, -np.inf)
        self._log_integral = self._log_peak + np.log(integrand.scale) - _LOG_CAUTION

    def refine(self, panels: _Panels) -> _Panels:
        """Drop, accept or split each panel. Returns the halves of those that were split."""
        # Drop what a bound alone shows to be negligible, before it costs any nodes.
        rows, low, high = panels
        log_bound = self._integrand.likelihood_bound(low[None], high[None], rows)[0]
        log_bound += self._integrand.prior.peak(low, high)
        kept = self._worth_evaluating(panels, log_bound)
        panels = panels.take(kept)

        # Evaluate the rest, and learn from them.
        found = _evaluate(self._integrand, panels, log_bound[kept])
        log_lower = _log_lower_sum(panels, found.log_p)
        holds_peak = self._update_peak(panels, found)
        self._update_integral(panels, log_lower)

        # Keep the nodes of the panels that are good enough.
        accept, split = self._judge(panels, found, holds_peak)
        accepted = panels.take(accept)
        log_mass = found.log_p[:, accept] + np.log(clenshaw_curtis.WEIGHTS * accepted.width)
        owners = np.repeat(accepted.rows, len(log_mass))
        self.accepted.append(
            NodeList(rows=owners, x=found.x[:, accept].T.ravel(), log_mass=log_mass.T.ravel())
        )
        np.logaddexp.at(self._log_accepted, accepted.rows, log_lower[accept])
        return panels.take(split).halves()

    def _log_distance_weight(self, panels: _Panels) -> Floats:
        """log(1 + z²) at each panel's far end: distant mass counts for more in the variance."""
        rows = panels.rows
        log_width = finite_or_zero(self._log_integral[rows]) - finite_or_zero(self._log_peak[rows])
        sigma = np.exp(np.minimum(log_width, _LARGEST_LOG_WIDTH)) / _ROOT_2PI
        sigma = np.maximum(sigma, self._integrand.scale[rows])

        mode = self._mode[rows]
        distance = np.maximum(np.abs(panels.low - mode), np.abs(panels.high - mode))
        z = distance / sigma / _CORE_SIGMAS
        return 2 * np.log(np.hypot(1.0, z))

    def _worth_evaluating(self, panels: _Panels, log_bound: Floats) -> Flags:
        """The panels whose mass may matter, and the one around the mode unless it is impossible."""
        log_most_mass = log_bound + np.log(panels.width) + self._log_distance_weight(panels)
        may_matter = log_most_mass > self._log_integral[panels.rows] + _LOG_NEGLIGIBLE
        mode = self._mode[panels.rows]
        around_mode = (panels.low <= mode) & (mode <= panels.high)
        return may_matter | (around_mode & (log_bound > -np.inf))

    def _update_peak(self, panels: _Panels, found: _Evaluation) -> Flags:
        """Move each window's mode to its highest node so far. Returns the panels that hold such a node."""
        np.maximum.at(self._log_peak, panels.rows, found.log_highest)
        holds_peak = (found.log_highest >= self._log_peak[panels.rows]) & (found.log_highest > -np.inf)
        highest_x = found.x[found.log_p.argmax(axis=0), np.arange(len(panels.rows))]
        self._mode[panels.rows[holds_peak]] = highest_x[holds_peak]
        return holds_peak

    def _update_integral(self, panels: _Panels, log_lower: Floats) -> None:
        """Estimate each integral afresh, from the panels accepted and those in hand."""
        log_seen = self._log_accepted.copy()
        np.logaddexp.at(log_seen, panels.rows, log_lower)
        self._log_integral = np.where(log_seen > -np.inf, log_seen, self._log_integral)

    def _judge(self, panels: _Panels, found: _Evaluation, holds_peak: Flags) -> _Verdict:
        log_integral = self._log_integral[panels.rows]
        log_weight = np.log(panels.width) + self._log_distance_weight(panels)
        log_shift = finite_or_zero(found.log_highest)
        # Where log p is huge, no test can be sharper than its rounding error.
        rounding = _ROUNDING * np.abs(log_shift)

        # Does the panel matter?
        may_matter = found.log_bound + log_weight + rounding > log_integral + _LOG_NEGLIGIBLE
        matters = may_matter | holds_peak

        # Can a peak hide between its nodes?
        nodes_are_dense = found.overshoot <= _SMALL_OVERSHOOT + rounding
        sensors_are_seen = found.sensor_rise <= _SMALL_SENSOR_RISE + rounding
        bound_is_near = found.log_bound <= found.log_highest + _SMALL_BOUND_RISE + rounding
        resolved = nodes_are_dense | (sensors_are_seen & bound_is_near)

        # Is the rule accurate on it?
        relative_error = clenshaw_curtis.error_estimate(np.exp(found.log_p - log_shift))
        relative_error = np.maximum(relative_error - rounding, 0.0)
        accurate = log(relative_error) + found.log_highest + log_weight <= log_integral + _LOG_TOLERANCE

        magnitude = np.maximum(np.abs(panels.low), self._integrand.scale[panels.rows])
        too_narrow_to_split = panels.width <= _ROUNDING * magnitude
        finished = (resolved & accurate) | too_narrow_to_split
        return _Verdict(accept=matters & finished, split=matters & ~finished)


def integrate_on_panels(integrand: Integrand, rows: Ints) -> list[NodeList]:
    """Nodes for the windows `rows`."""
    mode = integrand.guess.mode
    search = _Search(integrand, rows, mode)
    panels = _first_panels(integrand, rows, mode[rows])
    while len(panels.rows):
        if np.bincount(panels.rows).max() > _MOST_PANELS:
            raise InputError("a window's posterior is too rugged to integrate; use smoother noise laws")
        panels = search.refine(panels)
    return search.accepted
