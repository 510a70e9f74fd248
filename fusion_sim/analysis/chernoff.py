"""The error exponent of isolation, Theorem 7."""

import itertools
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from fusion_sim.arrays import Floats, log_sum
from fusion_sim.errors import InputError
from fusion_sim.model.laws import Law, Noise
from fusion_sim.model.network import Network
from fusion_sim.model.priors import InverseChiSquared

_LEVELS = np.linspace(0.0, 1.0, 201).clip(1e-9, 1 - 1e-9)
_MOST_SUBSETS = 300


def _log_overlap(clean: Noise | None, bad: Noise | None) -> Floats:
    """log ∫ g¹^s·g⁰^(1−s) at each s of `_LEVELS`, on cells that are fine near each mode and wide in the tails."""
    if not isinstance(clean, Law) or not isinstance(bad, Law):
        raise InputError("the Chernoff exponent does not support laws whose samples depend on each other")
    steps = np.sinh(np.linspace(-14, 14, 20_001))
    edges = np.unique(
        [mode + law.profile.spread * steps for law in (clean, bad) for mode in law.profile.modes]
    )
    x, log_width = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges))
    first, second = (law.logpdf(x) + log_width for law in (clean, bad))
    first, second = first - log_sum(first), second - log_sum(second)
    return np.array([log_sum(level * second + (1 - level) * first) for level in _LEVELS])


def _information(curve: Floats) -> float:
    """−min of a convex curve given at `_LEVELS`, refined by a parabola through its three lowest points."""
    at = int(np.clip(curve.argmin(), 1, len(curve) - 2))
    if not np.isfinite(curve[at]):
        return float("inf")
    near = slice(at - 1, at + 2)
    parabola = np.polynomial.Polynomial.fit(_LEVELS[near], curve[near], 2)
    return -float(min(minimize_scalar(parabola, bounds=_LEVELS[[at - 1, at + 1]]).fun, curve.min()))


def exponent(network: Network) -> float:
    """min over attack hypotheses i ≠ j of C(f_i, f_j), for one sample from each sensor and a known X."""
    prior = network.attacks
    if isinstance(network.prior, InverseChiSquared):
        raise InputError(
            "the Chernoff exponent does not support the inverse-chi2 prior: it would depend on X"
        )
    if prior.count < 2:
        raise InputError("the Chernoff exponent needs at least two attack hypotheses to tell apart")
    groups = [members for members in network.alike if prior.exposure[members[0]] > 0]
    curves: dict[Any, Any] = {
        int(g[0]): _log_overlap(network.clean.laws[g[0]], network.compromised.laws[g[0]]) for g in groups
    }
    if prior.subsets is not None:
        prior.check_count(_MOST_SUBSETS, "the Chernoff exponent of a list of subsets")
        pairs = [
            (np.flatnonzero(a & ~b), np.flatnonzero(b & ~a))
            for a, b in itertools.combinations(prior.subsets, 2)
        ]
        return min(
            _information(sum(curves[n] for n in a) + sum(curves[n][::-1] for n in b)) for a, b in pairs
        )
    if prior.most > 1:
        # The closest hypotheses differ by one sensor.
        return min(map(_information, curves.values()))
    twins = [(int(g[0]), int(g[0])) for g in groups if len(g) > 1]
    return min(
        _information(curves[a] + curves[b][::-1]) for a, b in [*itertools.combinations(curves, 2), *twins]
    )
