"""The quick integrator: the trapezoid rule on an endless lattice, with a proof that the nodes left out are negligible.

With smooth laws no term of the integrand is narrower than its `scale`, so nodes h·scale apart leave a relative
error of at most 2·exp(−2π²/h²). Node z lies at origin + z·h·scale. For each window:

1. Start near the mode, and walk out to each side until a node is negligible.
2. Bound the mass in each gap that is left. Where that is not negligible, evaluate one node in it, and go on with
   the two gaps beside that node. This finds every other mode.

A window that would take too many nodes, or has mass at the edge of a bounded prior, is left to the panel integrator.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.likelihood.terms import Terms, bound_sensors, distance
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import NodeList
from fusion_sim.inference.subsets.base import NONE_ATTACKED, SubsetTable, Workspace
from fusion_sim.inference.subsets.subset_sum import log_total, workspace
from fusion_sim.model.priors import ScalarPrior


class _Plan(NamedTuple):
    """How fine the lattice is, and how far it goes."""

    spacing: float
    """h, in scales."""
    for_variance: bool
    """Whether mass at z scales from the heaviest node is weighted by z²."""
    log_negligible: float
    """The most that a bound on the weighted mass in a gap may be, as a share of the heaviest node's mass."""


_FOR_MOMENTS = _Plan(spacing=1.2, for_variance=True, log_negligible=math.log(1e-6))
"""The spacing leaves a relative error of at most 2e-6 in the integral, and so room for that of the variance."""
_FOR_INTEGRAL = _Plan(spacing=1.42, for_variance=False, log_negligible=math.log(1e-5))
"""The relative error of the integral is at most about 1e-4."""

_LONGEST_WALK = 16
"""Beyond this many nodes, halving a gap is quicker than walking through it."""
_MOST_NODES = 1024
_USUAL_NODES = 24
_MOST_SCALES_FROM_ZERO = 1e11
"""Further out, doubles cannot space the nodes evenly."""
_FAR = 1e120
"""Stands for infinity. It is beyond any reading, and its square is finite."""
_GROWTH = 4.0
"""An endless gap is cut this many times as far from the origin as it starts."""
_TAIL_SPREADS = 3.5
"""A prior's mass in a range is at most its peak there times this many spreads: √12 if uniform, √2π if normal."""
_OUTLIER = 3.0
"""In the search for a start, a sensor this many of its own widths away counts half."""
_MOST_REWEIGHTINGS = 20

_GAP = np.dtype([("left", float), ("right", float), ("log_left", float), ("log_right", float)])
"""The nodes between those numbered `left` and `right`, and log p at those two. An end may be infinite."""


class _Prior(NamedTuple):
    """log π(x) = log_peak − precision·(x − centre)²/2 between `low` and `high`. A uniform one has no precision."""

    centre: float
    spread: float
    precision: float
    log_peak: float
    low: float
    high: float

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, prior: ScalarPrior) -> "_Prior":
        centre = float(prior.profile.centre)
        spread = float(prior.profile.spread)
        if prior.bounds is None:
            return cls(
                centre, spread, spread**-2, -math.log(spread * math.sqrt(2 * math.pi)), -math.inf, math.inf
            )
        low, high = map(float, prior.bounds)
        return cls(centre, spread, 0.0, -math.log(high - low), low, high)


class _Model(NamedTuple):
    """An integrand as the compiled loops read it."""

    prior: _Prior
    clean: Terms
    compromised: Terms
    subsets: SubsetTable
    work: Workspace


class _Lattice(NamedTuple):
    """The lattice of one window."""

    window: int
    origin: float
    step: float
    plan: _Plan


class _Heaviest(NamedTuple):
    """The heaviest node so far."""

    z: float
    log_p: float


@inner
def _log_bound(model: _Model, window: int, low: float, high: float) -> float:
    """An upper bound on log p over [low, high], which is log p itself if the two are equal."""
    prior = model.prior
    if high < prior.low or low > prior.high:
        return -np.inf
    bound_sensors(model.clean, window, low, high, model.work.clean)
    if model.subsets.form != NONE_ATTACKED:
        bound_sensors(model.compromised, window, low, high, model.work.compromised)
    log_prior = prior.log_peak - 0.5 * prior.precision * distance(prior.centre, low, high) ** 2
    return log_prior + log_total(model.subsets, window, model.work)


@inner
def _start(prior: _Prior, terms: Any, scale: float) -> float:
    """Roughly the mode: a weighted mean of the prior and the `terms`, in which outliers count less at each pass."""
    x = prior.centre
    for passes in range(_MOST_REWEIGHTINGS):
        total = 1 / prior.spread**2
        shift = total * (prior.centre - x)
        for term in terms:
            away = term["centre"] - x
            weight = term["precision"]
            if passes:
                weight /= 1 + term["precision"] * away**2 / _OUTLIER**2
            total += weight
            shift += weight * away
        x += shift / total
        if passes and abs(shift / total) < scale:
            break
    return min(max(x, prior.low), prior.high)


@inner
def _position(lattice: _Lattice, z: float) -> float:
    return min(max(lattice.origin + z * lattice.step, -_FAR), _FAR)


@inner
def _log_allowed(lattice: _Lattice, heaviest: _Heaviest, nodes: float, steps_away: float) -> float:
    """How high log p may be on so many nodes, that far from the heaviest, for them to be negligible."""
    plan = lattice.plan
    weight = max(steps_away * plan.spacing, 1.0) ** 2 if plan.for_variance else 1.0
    return heaviest.log_p + plan.log_negligible - math.log(nodes * weight)


@inner
def _chord_bound(gap: Any, spacing: float) -> float:
    """log p + x²/(2·scale²) is convex. So at the fraction t of a gap that is w scales wide,

    log p ≤ the chord + (w²/2)·t·(1 − t).
    """
    rise = gap["log_right"] - gap["log_left"]
    if not np.isfinite(rise):
        return np.inf
    width = gap["right"] - gap["left"]
    parabola = 0.5 * (width * spacing) ** 2
    t = min(max(0.5 + rise / (2 * parabola), 1 / width), 1 - 1 / width)
    return gap["log_left"] + t * rise + parabola * t * (1 - t)


@inner
def _is_negligible(model: _Model, lattice: _Lattice, heaviest: _Heaviest, gap: Any) -> bool:
    nodes = gap["right"] - gap["left"] - 1
    if nodes < 1:
        return True
    steps_away = max(abs(gap["left"] - heaviest.z), abs(gap["right"] - heaviest.z))
    if nodes == np.inf:
        # The prior's mass in a tail lies within about two spreads of the tail's start, or of the prior's centre.
        prior = model.prior
        reach = abs(_position(lattice, heaviest.z) - prior.centre) + 2 * prior.spread
        steps_away = min(abs(gap["left"] - heaviest.z), abs(gap["right"] - heaviest.z)) + reach / lattice.step
        nodes = 1 + _TAIL_SPREADS * prior.spread / lattice.step

    allowed = _log_allowed(lattice, heaviest, nodes, steps_away)
    if _chord_bound(gap, lattice.plan.spacing) <= allowed:
        return True
    low = _position(lattice, gap["left"] + 1)
    high = _position(lattice, gap["right"] - 1)
    return _log_bound(model, lattice.window, low, high) <= allowed


@inner
def _split(gaps: Any, top: int, z: float, log_p: float) -> None:
    """Replace the gap at `top` by the two beside its node z.

    The more promising goes on top, since a heavy node that is found early makes much else negligible.
    """
    gaps[top + 1] = gaps[top]
    gap = gaps[top]
    if np.isfinite(gap["right"] - gap["left"]):
        left_on_top = gap["log_left"] > gap["log_right"]
    else:
        rising = log_p > max(gap["log_left"], gap["log_right"])
        left_on_top = rising == (gap["left"] == -np.inf)
    left = gaps[top + left_on_top]
    right = gaps[top + 1 - left_on_top]
    left["right"] = z
    left["log_right"] = log_p
    right["left"] = z
    right["log_left"] = log_p


@inner
def _next_node(model: _Model, lattice: _Lattice, heaviest: _Heaviest, gap: Any) -> float:
    """The node to evaluate next in a gap, or NaN if it needs none."""
    if np.isfinite(gap["right"] - gap["left"]):
        cut = np.floor((gap["left"] + gap["right"]) / 2)
    else:
        rightward = gap["right"] == np.inf
        end = gap["left"] if rightward else gap["right"]
        log_end = gap["log_left"] if rightward else gap["log_right"]
        still_heavy = log_end > _log_allowed(lattice, heaviest, 1.0, abs(end - heaviest.z))
        if end == 0 or (still_heavy and abs(end) < _LONGEST_WALK):
            return end + 1 if rightward else end - 1
        cut = _GROWTH * end
    return np.nan if _is_negligible(model, lattice, heaviest, gap) else cut


@inner
def _edges_are_negligible(model: _Model, lattice: _Lattice, heaviest: _Heaviest) -> bool:
    """The trapezoid rule knows nothing of a jump in the prior, so there must be no mass near one."""
    for edge in (model.prior.low, model.prior.high):
        if np.isfinite(edge):
            steps_away = abs(edge - _position(lattice, heaviest.z)) / lattice.step
            log_bound = _log_bound(model, lattice.window, edge - lattice.step, edge + lattice.step)
            if log_bound > _log_allowed(lattice, heaviest, 1.0, steps_away):
                return False
    return True


@inner
def _lay(model: _Model, lattice: _Lattice, gaps: Any, x: Floats, log_mass: Floats) -> int:
    """Put the nodes of one window in `x` and `log_mass`. Returns their number, which is 0 if it gives up."""
    heaviest = _Heaviest(0.0, -np.inf)
    log_step = math.log(lattice.step)
    count = 0
    whole = gaps[0]
    whole["left"] = whole["log_left"] = whole["log_right"] = -np.inf
    whole["right"] = np.inf
    open_gaps = 1
    while open_gaps:
        open_gaps -= 1
        z = _next_node(model, lattice, heaviest, gaps[open_gaps]) if count else 0.0
        if np.isnan(z):
            continue

        position = _position(lattice, z)
        if count == _MOST_NODES or not abs(position) < _MOST_SCALES_FROM_ZERO * lattice.step:
            return 0
        log_p = _log_bound(model, lattice.window, position, position)
        x[count] = position
        log_mass[count] = log_p + log_step
        count += 1
        if log_p > heaviest.log_p:
            heaviest = _Heaviest(z, log_p)
        _split(gaps, open_gaps, z, log_p)
        open_gaps += 2
    return count if _edges_are_negligible(model, lattice, heaviest) else 0


@compiled
def _lay_all(model: _Model, plan: _Plan, rows: Ints, scale: Floats, nodes: NodeList, counts: Ints) -> int:
    """Fill `nodes`, and `counts` for each of `rows`, until there is no room. Returns how many rows are done."""
    gaps = np.empty(_MOST_NODES + 1, dtype=_GAP)
    filled = 0
    for row, window in enumerate(rows):
        if filled + _MOST_NODES > len(nodes.x):
            return row
        origin = _start(model.prior, model.clean.records[window], scale[window])
        lattice = _Lattice(window, origin, plan.spacing * scale[window], plan)
        counts[row] = _lay(model, lattice, gaps, nodes.x[filled:], nodes.log_mass[filled:])
        for node in range(filled, filled + counts[row]):
            nodes.rows[node] = window
        filled += counts[row]
    return len(rows)


class LatticeResult(NamedTuple):
    parts: list[NodeList]
    """The nodes of the windows that it settled."""
    unsettled: Ints
    """The other windows."""


def integrate_on_lattice(integrand: Integrand, rows: Ints, moments: bool) -> LatticeResult:
    """Settle as many of the windows `rows` as possible. That takes likelihoods that compiled loops can read."""
    form = integrand.compiled_form()
    if form is None:
        return LatticeResult(parts=[], unsettled=rows)

    work = workspace(form.subsets, form.sensors)
    model = _Model(_Prior.of(integrand.prior), form.clean, form.compromised, form.subsets, work)
    plan = _FOR_MOMENTS if moments else _FOR_INTEGRAL
    counts = np.empty(len(rows), dtype=np.int64)
    parts = []
    done = 0
    while done < len(rows):
        room = NodeList.empty(_MOST_NODES + _USUAL_NODES * len(rows))
        stop = done + _lay_all(model, plan, rows[done:], integrand.scale, room, counts[done:])
        parts.append(room.take(slice(counts[done:stop].sum())))
        done = stop
    return LatticeResult(parts=parts, unsettled=rows[counts == 0])
