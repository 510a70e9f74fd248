"""The gaps between the nodes of a lattice: which are negligible, and where the next nodes go in the others."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import FAR
from fusion_sim.compiled import inner
from fusion_sim.inference.quadrature.compiled_integrand import CompiledPrior

_STRIDE = 5
"""A gap of up to this many nodes is filled, and so is this much of an endless one that starts at a heavy node."""
_LONGEST_WALK = 64
"""Further from the origin than this, cutting an endless gap is quicker than filling it."""
_GROWTH = 4.0
"""An endless gap is cut this many times as far from the origin as it starts."""
_REACH = 1.5
"""Nor nearer than this many steps times √m, since a bound that lets each of m sensors have its own x is loose there."""
_TAIL_SPREADS = 3.5
"""A prior's mass in a range is at most its peak there times this many spreads: √12 if uniform, √2π if normal."""

NODE = np.dtype([("z", float), ("log_p", float), ("log_bound", float)])
"""A node, and a bound on log p in the gap up to the next. Either is NaN until it is evaluated.

A window's nodes are kept in order, between two at −∞ and +∞.
"""


class Fineness(NamedTuple):
    """How fine the lattice is, and how far it goes."""

    spacing: float
    """h, in scales."""
    for_variance: bool
    """Whether mass at z scales from the heaviest node is weighted by z²."""
    log_negligible: float
    """The most that a bound on the weighted mass in a gap may be, as a share of the heaviest node's mass."""
    at_once: int
    """The nodes and gaps that are evaluated together. For most windows, that many are all it takes."""


class Lattice(NamedTuple):
    """The lattice of one window."""

    window: int
    origin: float
    step: float
    sensors: int
    fineness: Fineness


@inner
def position(lattice: Lattice, z: float) -> float:
    return min(max(lattice.origin + z * lattice.step, -FAR), FAR)


@inner
def _log_allowed(lattice: Lattice, heaviest: Any, count: float, steps_away: float) -> float:
    """How high log p may be on `count` nodes, that far from the heaviest, for them to be negligible."""
    fineness = lattice.fineness
    weight = max(steps_away * fineness.spacing, 1.0) ** 2 if fineness.for_variance else 1.0
    return heaviest["log_p"] + fineness.log_negligible - math.log(count * weight)


@inner
def _chord_bound(left: Any, right: Any, spacing: float) -> float:
    """log p + x²/(2·scale²) is convex. So at the fraction t of a gap that is w scales wide,

    log p ≤ the chord + (w²/2)·t·(1 − t).
    """
    rise = right["log_p"] - left["log_p"]
    if not np.isfinite(rise):
        return np.inf
    steps = right["z"] - left["z"]
    parabola = 0.5 * (steps * spacing) ** 2
    t = min(max(0.5 + rise / (2 * parabola), 1 / steps), 1 - 1 / steps)
    return left["log_p"] + t * rise + parabola * t * (1 - t)


@inner
def _is_negligible(prior: CompiledPrior, lattice: Lattice, heaviest: Any, left: Any, right: Any) -> bool:
    """Whether the gap between two nodes is."""
    count = right["z"] - left["z"] - 1
    to_left = abs(left["z"] - heaviest["z"])
    to_right = abs(right["z"] - heaviest["z"])
    steps_away = max(to_left, to_right)
    if count == np.inf:
        # The prior's mass in a tail lies within about two spreads of the tail's start, or of the prior's centre.
        reach = abs(position(lattice, heaviest["z"]) - prior.centre) + 2 * prior.spread
        steps_away = min(to_left, to_right) + reach / lattice.step
        count = 1 + _TAIL_SPREADS * prior.spread / lattice.step
    log_bound = min(left["log_bound"], _chord_bound(left, right, lattice.fineness.spacing))
    return log_bound <= _log_allowed(lattice, heaviest, count, steps_away)


@inner
def _new_nodes(lattice: Lattice, heaviest: Any, left: Any, right: Any) -> tuple[float, int]:
    """The first of the consecutive nodes to evaluate in a gap that matters, and their number."""
    count = right["z"] - left["z"] - 1
    if count <= _STRIDE:
        return left["z"] + 1, int(count)
    if count < np.inf:
        return np.floor((left["z"] + right["z"]) / 2), 1

    rightward = right["z"] == np.inf
    end = left if rightward else right
    is_heavy = end["log_p"] > _log_allowed(lattice, heaviest, 1.0, abs(end["z"] - heaviest["z"]))
    if is_heavy and abs(end["z"]) < _LONGEST_WALK:
        return (end["z"] + 1 if rightward else end["z"] - _STRIDE), _STRIDE
    far = max(_GROWTH * abs(end["z"]), np.floor(_REACH * math.sqrt(lattice.sensors)))
    return (far if rightward else -far), 1


@inner
def append_nodes(nodes: Any, count: int, first: float, more: int, following: float) -> int:
    """Add `more` consecutive nodes from `first` on, before one at `following`. Returns the new count."""
    last = nodes[count - 1]
    last["log_bound"] = np.nan if first > last["z"] + 1 else -np.inf
    for number in range(more):
        node = nodes[count + number]
        node["z"] = first + number
        node["log_p"] = np.nan
        node["log_bound"] = np.nan if number == more - 1 and following > first + more else -np.inf
    return count + more


@inner
def refine(prior: CompiledPrior, lattice: Lattice, heaviest: Any, nodes: Any, refined: Any) -> int:
    """Copy `nodes` to `refined`, with new ones in each gap that matters. Returns their number; 0 for too many."""
    count = 0
    for number in range(len(nodes)):
        if count + _STRIDE >= len(refined):
            return 0
        left = nodes[number]
        refined[count] = left
        count += 1
        if left["log_bound"] == -np.inf:
            continue
        right = nodes[number + 1]
        if not _is_negligible(prior, lattice, heaviest, left, right):
            first, more = _new_nodes(lattice, heaviest, left, right)
            count = append_nodes(refined, count, first, more, right["z"])
    return count


@inner
def reaches_edge(prior: CompiledPrior, lattice: Lattice, heaviest: Any, nodes: Any) -> bool:
    """Whether a node that matters lies next to a jump in the prior, of which the trapezoid rule knows nothing."""
    for node in nodes:
        x = position(lattice, node["z"])
        near_edge = min(x - prior.low, prior.high - x) < lattice.step
        if near_edge and node["log_p"] > _log_allowed(lattice, heaviest, 1.0, abs(node["z"] - heaviest["z"])):
            return True
    return False
