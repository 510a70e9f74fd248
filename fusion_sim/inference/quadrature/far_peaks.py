"""Laplace's method, for the windows whose log p is so large that rounding swallows the shape of its peak.

That takes a reading about a million standard deviations out, under a law with light tails. Such a reading usually
drags the peak far from every sensor, to where log p is one parabola over a long range. Points far apart then give

    variance = −h² / (log p(x + h) − 2·log p(x) + log p(x − h)),    mean = x + variance · (log p)′(x).

Or it presses the peak against the edge of a bounded prior, where log p is a steep line. If log p is neither, the
posterior is left *unresolved*, and the rules abstain. In every case rounding hides which sensors are attacked, so each
is then judged by its own readings.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import NodeList, Nodes

_LEAST_LOG_PEAK = -1e12
"""Below this, the rounding error of log p is above 1e-4."""
_STEP = 0.01
"""h, as a share of the distance from the peak to the nearest sensor, or to the prior's centre.
At an edge, as a share of the prior's width."""
_TOLERANCE = 1e-4
"""How closely log p must follow the parabola or the line, rounding included, as a share of its fall over h."""
_LOG_RIVAL = 30.0
"""A node within this of the heaviest, besides rounding, may belong to a peak that matters."""
_ROUNDING = 4 * np.finfo(float).eps


class _Peaks(NamedTuple):
    """The posteriors of some windows. All is NaN where it is unresolved."""

    mean: Floats
    variance: Floats
    log_integral: Floats


class _Parabola(NamedTuple):
    """log p(x + t·h) = log p(x) + slope·t − curvature·t²/2."""

    slope: Floats
    curvature: Floats

    @classmethod
    def through(cls, log_p: Floats, steps: int) -> "_Parabola":
        """From three points, so many steps apart."""
        below, middle, above = log_p
        return cls(slope=(above - below) / (2 * steps), curvature=(2 * middle - above - below) / steps**2)


def is_far(log_p: Floats) -> Flags:
    return (-np.inf < log_p) & (log_p < _LEAST_LOG_PEAK)


def _clearance(integrand: Integrand, rows: Ints, x: Floats) -> Floats:
    """The distance from x to the nearest place where some factor of p may change its shape."""
    nearest = np.abs(x - integrand.prior.profile.centre)
    for likelihood in integrand.likelihoods:
        informative = likelihood.precision[:, rows] > 0
        distance = np.where(informative, np.abs(x - likelihood.centre[:, rows]), np.inf)
        nearest = np.minimum(nearest, distance.min(axis=0))
    return nearest


def _on_parabola(integrand: Integrand, rows: Ints, low: Floats, high: Floats) -> _Peaks:
    """The posteriors of the windows `rows`, whose mass lies between `low` and `high`."""
    start = (low + high) / 2
    step = _STEP * _clearance(integrand, rows, start)

    log_p = integrand.at(start + np.arange(-2, 3)[:, None] * step, rows)
    with np.errstate(all="ignore"):  # An edge of the prior or of a law gives infinities, which fail the test.
        near = _Parabola.through(log_p[1:4], steps=1)
        wide = _Parabola.through(log_p[::2], steps=2)
        doubt = np.abs(near.slope - wide.slope) + np.abs(near.curvature - wide.curvature)
        doubt += _ROUNDING * np.abs(log_p[2])
        resolved = (doubt < _TOLERANCE * wide.curvature) & (np.abs(wide.slope) < wide.curvature)
        resolved &= np.isfinite(log_p).all(axis=0) & (high - low < step)

    curvature = np.where(resolved, wide.curvature, np.nan)
    steps_to_peak = wide.slope / curvature
    variance = step / curvature * step
    log_peak = log_p[2] + wide.slope * steps_to_peak / 2
    return _Peaks(
        mean=start + steps_to_peak * step,
        variance=variance,
        log_integral=log_peak + np.log(2 * np.pi * variance) / 2,
    )


def _at_edge(integrand: Integrand, rows: Ints, low: Floats, high: Floats) -> _Peaks:
    """The same, if the posterior falls exponentially from the nearer edge of a bounded prior."""
    bounds = integrand.prior.bounds
    assert bounds is not None
    at_top = bounds.high - high < low - bounds.low
    edge = np.where(at_top, bounds.high, bounds.low)
    step = np.where(at_top, -_STEP, _STEP) * (bounds.high - bounds.low)

    log_p = integrand.at(edge + np.arange(3)[:, None] * step, rows)
    with np.errstate(all="ignore"):
        fall = log_p[0] - log_p[1]
        doubt = np.abs(log_p[1] - log_p[2] - fall) + _ROUNDING * np.abs(log_p[0])
        resolved = doubt < _TOLERANCE * fall
    resolved &= np.where(at_top, edge - low, high - edge) < np.abs(step)

    shift = step / np.where(resolved, fall, np.nan)
    return _Peaks(mean=edge + shift, variance=shift**2, log_integral=log_p[0] + np.log(np.abs(shift)))


def with_far_peaks(found: Nodes) -> Nodes:
    """`found`, with one node at its mean for each far peak that can be resolved."""
    integrand = found.integrand
    rows = np.flatnonzero(is_far(found.log_integral))
    if not len(rows):
        return found

    # The nodes still show roughly where the peak is, or that rounding hides which of two is the higher.
    nodes = found.nodes
    least_rival = found.log_integral * (1 + _ROUNDING) - _LOG_RIVAL
    rivals = nodes.take(nodes.log_mass >= least_rival[nodes.rows])
    low = np.full(integrand.windows, np.inf)
    high = np.full(integrand.windows, -np.inf)
    np.minimum.at(low, rivals.rows, rivals.x)
    np.maximum.at(high, rivals.rows, rivals.x)
    peaks = _on_parabola(integrand, rows, low[rows], high[rows])
    if integrand.prior.bounds is not None:
        at_edge = _at_edge(integrand, rows, low[rows], high[rows])
        peaks = _Peaks._make(np.where(np.isnan(peaks.mean), at_edge, peaks))

    far_variance = np.zeros(integrand.windows)
    far_variance[rows] = peaks.variance
    at_means = NodeList(rows=rows, x=peaks.mean, log_mass=peaks.log_integral).take(peaks.variance > 0)
    others = nodes.take(~np.isin(nodes.rows, at_means.rows))
    return Nodes(integrand, NodeList.join([others, at_means]), far_variance)
