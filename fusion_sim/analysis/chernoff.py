"""The error exponent of isolation, Theorem 7.

The Chernoff information between two hypotheses is C(f_i, f_j) = −min_s log ∫ f_i^s · f_j^(1−s). Given X the
sensors are independent, so the log is a sum over the sensors on which the hypotheses differ. Each adds its
overlap curve

    μ(s) = log ∫ (g¹)^s · (g⁰)^(1−s)

if it is compromised under i alone, and μ(1 − s) if it is compromised under j alone.
"""

import itertools
import math

import numpy as np
import scipy

from fusion_sim.arrays import Flags, Floats, log_sum
from fusion_sim.errors import InputError
from fusion_sim.model.laws import Law, Noise
from fusion_sim.model.network import Network

_POWERS = np.linspace(0.0, 1.0, 201).clip(1e-9, 1 - 1e-9)
"""The values of s. They are symmetric, so μ(1 − s) is μ reversed, and avoid the ends, where 0·log 0 arises."""
_CELL_EDGES = np.sinh(np.linspace(-14, 14, 20_001))
"""Around a mode, in spreads: about 1/700 apart near it, and out to 600,000 for heavy tails."""
_MOST_SUBSETS = 300
"""Every pair in an explicit list is compared."""


def _log_cell_masses(law: Law, edges: Floats) -> Floats:
    """The log probability of each cell, by the midpoint rule, scaled to a total of exactly 1."""
    midpoints = (edges[1:] + edges[:-1]) / 2
    log_mass = law.logpdf(midpoints) + np.log(np.diff(edges))
    return log_mass - log_sum(log_mass)


def _overlap_curve(clean: Noise | None, compromised: Noise | None) -> Floats:
    """One sensor's μ(s), at each of `_POWERS`."""
    if not isinstance(clean, Law) or not isinstance(compromised, Law):
        raise InputError("the Chernoff exponent does not support laws whose samples depend on each other")

    around_modes = []
    for law in (clean, compromised):
        for mode in law.profile.modes:
            around_modes.append(mode + law.profile.spread * _CELL_EDGES)
    edges = np.unique(around_modes)

    log_clean = _log_cell_masses(clean, edges)
    log_compromised = _log_cell_masses(compromised, edges)
    return np.array([log_sum(s * log_compromised + (1 - s) * log_clean) for s in _POWERS])


def _chernoff_information(curve: Floats) -> float:
    """−min of a convex curve given at `_POWERS`, refined by a parabola through its three lowest points."""
    lowest = int(np.clip(curve.argmin(), 1, len(curve) - 2))
    if not np.isfinite(curve[lowest]):
        return math.inf  # The laws do not overlap at all.

    around = slice(lowest - 1, lowest + 2)
    parabola = np.polynomial.Polynomial.fit(_POWERS[around], curve[around], 2)
    refined = scipy.optimize.minimize_scalar(parabola, bounds=(_POWERS[lowest - 1], _POWERS[lowest + 1]))
    return -float(min(refined.fun, curve.min()))


def _closest_listed(subsets: Flags, curves: dict[int, Floats]) -> float:
    """The least information between two subsets of an explicit list. `curves` has every sensor in them."""
    least = math.inf
    for first, second in itertools.combinations(subsets, 2):
        curve = np.zeros(len(_POWERS))
        for sensor in np.flatnonzero(first & ~second).tolist():
            curve += curves[sensor]
        for sensor in np.flatnonzero(second & ~first).tolist():
            curve += curves[sensor][::-1]
        least = min(least, _chernoff_information(curve))
    return least


def exponent(network: Network) -> float:
    """min over attack hypotheses i ≠ j of C(f_i, f_j), for one sample from each sensor and a known X."""
    attacks = network.attacks
    if network.x_is_variance:
        raise InputError(
            "the Chernoff exponent does not support the inverse-chi2 prior: it would depend on X"
        )
    if attacks.count < 2:
        raise InputError("the Chernoff exponent needs at least two attack hypotheses to tell apart")

    # The first of a group of like sensors stands for them all. With an explicit list, no two are alike.
    curves: dict[int, Floats] = {}
    like_pairs = []
    for members in network.alike:
        sensor = int(members[0])
        if attacks.exposure[sensor] > 0:
            curves[sensor] = _overlap_curve(network.clean.laws[sensor], network.compromised.laws[sensor])
            if len(members) > 1:
                like_pairs.append((sensor, sensor))

    if attacks.subsets is not None:
        attacks.check_count(_MOST_SUBSETS, "the Chernoff exponent of a list of subsets")
        return _closest_listed(attacks.subsets, curves)

    if attacks.most > 1:
        # The closest hypotheses differ by one sensor.
        return min(_chernoff_information(curve) for curve in curves.values())

    # Each hypothesis is one sensor, so any two differ by two.
    pairs = [*itertools.combinations(curves, 2), *like_pairs]
    return min(_chernoff_information(curves[first] + curves[second][::-1]) for first, second in pairs)
