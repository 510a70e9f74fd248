"""The quick integrator: the trapezoid rule on an endless lattice, with a proof that the nodes left out are negligible.

With smooth laws no term of the integrand is narrower than its `scale`, so nodes h·scale apart leave a relative
error of at most 2·exp(−2π²/h²). Node z lies at origin + z·h·scale. For each window:

1. Evaluate a few nodes around a guess at the mode.
2. Bound the mass in each gap between the nodes so far, and in the two endless ones beyond them.
3. Where that is not negligible, evaluate more nodes in the gap, and go back to 2. This finds every other mode.

A window that would take too many nodes, or has mass at the edge of a bounded prior, is left to the panel integrator.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled, inline, inner
from fusion_sim.inference.likelihood.terms import Terms, bound_sensors, distance
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import NodeList
from fusion_sim.inference.subsets.base import NONE_ATTACKED, SubsetTable, Workspace
from fusion_sim.inference.subsets.subset_sum import sum_subsets, workspace
from fusion_sim.model.priors import ScalarPrior


class _Plan(NamedTuple):
    """How fine the lattice is, and how far it goes."""

    spacing: float
    """h, in scales."""
    for_variance: bool
    """Whether mass at z scales from the heaviest node is weighted by z²."""
    log_negligible: float
    """The most that a bound on the weighted mass in a gap may be, as a share of the heaviest node's mass."""
    at_once: int
    """The nodes and gaps that are evaluated together. For most windows, that many are all it takes."""


_FOR_MOMENTS = _Plan(spacing=1.2, for_variance=True, log_negligible=math.log(1e-6), at_once=16)
"""The spacing leaves a relative error of at most 2e-6 in the integral, and so room for that of the variance."""
_FOR_INTEGRAL = _Plan(spacing=1.42, for_variance=False, log_negligible=math.log(1e-5), at_once=12)
"""The relative error of the integral is at most about 1e-4."""

_STRIDE = 5
"""A gap of up to this many nodes is filled, and so is this much of an endless one that starts at a heavy node."""
_LONGEST_WALK = 64
"""Further from the origin than this, cutting an endless gap is quicker than filling it."""
_MOST_NODES = 1024
_USUAL_NODES = 64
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

_NODE = np.dtype([("z", float), ("log_p", float), ("log_bound", float)])
"""A node, and a bound on log p in the gap up to the next. Either is NaN until it is evaluated.

A window's nodes are kept in order, between two at −∞ and +∞.
"""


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
    low: Floats
    high: Floats
    """With `low`, the ranges of x to evaluate next."""
    asked: Ints
    """The node or gap that each stands for."""


class _Lattice(NamedTuple):
    """The lattice of one window."""

    window: int
    origin: float
    step: float
    plan: _Plan


@inline
def _bound(model: _Model, window: int, step: float) -> None:
    """Put in `work.log_total` an upper bound on log p over each range, which is log p itself for a single point.

    A bounded prior is carried a `step` past each edge, so that mass against the edge shows in a node beyond it.
    """
    work = model.work
    bound_sensors(model.clean, window, model.low, model.high, work.log_total, work.clean)
    if model.subsets.form != NONE_ATTACKED:
        bound_sensors(model.compromised, window, model.low, model.high, work.log_total, work.compromised)
    sum_subsets(model.subsets, window, work)

    prior = model.prior
    for place in range(len(model.low)):
        low = model.low[place]
        high = model.high[place]
        log_prior = prior.log_peak - 0.5 * prior.precision * distance(prior.centre, low, high) ** 2
        work.log_total[place] += (
            log_prior if high >= prior.low - step and low <= prior.high + step else -np.inf
        )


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


@inline
def _position(lattice: _Lattice, z: float) -> float:
    return min(max(lattice.origin + z * lattice.step, -_FAR), _FAR)


@inline
def _evaluate(model: _Model, lattice: _Lattice, nodes: Any) -> None:
    """Fill in all that is NaN in `nodes`, as many at a time as the model has room for."""
    item = 0  # Node i is item 2i, and the gap after it is item 2i + 1.
    while True:
        count = 0
        while count < len(model.asked) and item < 2 * len(nodes):
            node = nodes[item // 2]
            is_gap = item % 2
            if np.isnan(node["log_bound"] if is_gap else node["log_p"]):
                model.asked[count] = item
                model.low[count] = _position(lattice, node["z"] + is_gap)
                model.high[count] = _position(lattice, nodes[item // 2 + is_gap]["z"] - is_gap)
                count += 1
            item += 1
        if not count:
            return

        for place in range(count, len(model.asked)):
            model.low[place] = model.high[place] = model.low[0]
        _bound(model, lattice.window, lattice.step)
        for place in range(count):
            node = nodes[model.asked[place] // 2]
            if model.asked[place] % 2:
                node["log_bound"] = model.work.log_total[place]
            else:
                node["log_p"] = model.work.log_total[place]


@inner
def _log_allowed(lattice: _Lattice, heaviest: Any, count: float, steps_away: float) -> float:
    """How high log p may be on `count` nodes, that far from the heaviest, for them to be negligible."""
    plan = lattice.plan
    weight = max(steps_away * plan.spacing, 1.0) ** 2 if plan.for_variance else 1.0
    return heaviest["log_p"] + plan.log_negligible - math.log(count * weight)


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
def _is_negligible(prior: _Prior, lattice: _Lattice, heaviest: Any, left: Any, right: Any) -> bool:
    """Whether the gap between two nodes is."""
    count = right["z"] - left["z"] - 1
    to_left = abs(left["z"] - heaviest["z"])
    to_right = abs(right["z"] - heaviest["z"])
    steps_away = max(to_left, to_right)
    if count == np.inf:
        # The prior's mass in a tail lies within about two spreads of the tail's start, or of the prior's centre.
        reach = abs(_position(lattice, heaviest["z"]) - prior.centre) + 2 * prior.spread
        steps_away = min(to_left, to_right) + reach / lattice.step
        count = 1 + _TAIL_SPREADS * prior.spread / lattice.step
    log_bound = min(left["log_bound"], _chord_bound(left, right, lattice.plan.spacing))
    return log_bound <= _log_allowed(lattice, heaviest, count, steps_away)


@inner
def _new_nodes(lattice: _Lattice, heaviest: Any, left: Any, right: Any) -> tuple[float, int]:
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
    return _GROWTH * end["z"], 1


@inner
def _append(nodes: Any, count: int, first: float, more: int, following: float) -> int:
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
def _refine(prior: _Prior, lattice: _Lattice, heaviest: Any, nodes: Any, refined: Any) -> int:
    """Copy `nodes` to `refined`, with new ones in each gap that matters. Returns their number; 0 for too many."""
    count = 0
    for number in range(len(nodes)):
        if count + _STRIDE >= len(refined):
            return 0
        left = nodes[number]
        refined[count] = left
        count += 1
        if left["log_bound"] > -np.inf and not _is_negligible(
            prior, lattice, heaviest, left, nodes[number + 1]
        ):
            first, more = _new_nodes(lattice, heaviest, left, nodes[number + 1])
            count = _append(refined, count, first, more, nodes[number + 1]["z"])
    return count


@inner
def _reaches_edge(prior: _Prior, lattice: _Lattice, heaviest: Any, nodes: Any) -> bool:
    """Whether a node that matters lies next to a jump in the prior, of which the trapezoid rule knows nothing."""
    for node in nodes:
        x = _position(lattice, node["z"])
        near_edge = min(x - prior.low, prior.high - x) < lattice.step
        if near_edge and node["log_p"] > _log_allowed(lattice, heaviest, 1.0, abs(node["z"] - heaviest["z"])):
            return True
    return False


@inline
def _search(model: _Model, lattice: _Lattice, nodes: Any, spare: Any) -> int:
    """Find the nodes of one window. Returns how many of `nodes` they fill, ends included; 0 if it gives up."""
    first = nodes[0]
    first["z"] = first["log_p"] = -np.inf
    count = _append(nodes, 1, 2.0 - len(model.low) // 2, len(model.low) - 2, np.inf)
    last = nodes[count]
    last["z"] = np.inf
    last["log_p"] = last["log_bound"] = -np.inf
    count += 1

    while count:
        _evaluate(model, lattice, nodes[:count])
        heaviest = nodes[1]
        for node in nodes[:count]:
            heaviest = node if node["log_p"] > heaviest["log_p"] else heaviest
        if not abs(_position(lattice, heaviest["z"])) < _MOST_SCALES_FROM_ZERO * lattice.step:
            return 0

        refined = _refine(model.prior, lattice, heaviest, nodes[:count], spare)
        if refined == count:
            return 0 if _reaches_edge(model.prior, lattice, heaviest, nodes[:count]) else count
        count = refined
        for number in range(count):
            nodes[number] = spare[number]
    return 0


@compiled
def _search_rows(
    model: _Model, plan: _Plan, rows: Ints, scale: Floats, room: Any, found: NodeList, counts: Ints
) -> int:
    """Fill `found`, and `counts` for each of `rows`, until there is no room. Returns how many rows are done."""
    filled = 0
    for row, window in enumerate(rows):
        if filled + _MOST_NODES > len(found.x):
            return row
        origin = _start(model.prior, model.clean.records[window], scale[window])
        lattice = _Lattice(window, origin, plan.spacing * scale[window], plan)
        counts[row] = max(_search(model, lattice, room[0], room[1]) - 2, 0)

        log_step = math.log(lattice.step)
        for node in room[0, 1 : counts[row] + 1]:
            found.rows[filled] = window
            found.x[filled] = _position(lattice, node["z"])
            found.log_mass[filled] = node["log_p"] + log_step
            filled += 1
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

    plan = _FOR_MOMENTS if moments else _FOR_INTEGRAL
    model = _Model(
        prior=_Prior.of(integrand.prior),
        clean=form.clean,
        compromised=form.compromised,
        subsets=form.subsets,
        work=workspace(form.subsets, form.sensors, plan.at_once),
        low=np.empty(plan.at_once),
        high=np.empty(plan.at_once),
        asked=np.empty(plan.at_once, dtype=np.int64),
    )
    counts = np.empty(len(rows), dtype=np.int64)
    room = np.empty((2, _MOST_NODES), dtype=_NODE)
    parts = []
    done = 0
    while done < len(rows):
        found = NodeList.empty(_MOST_NODES + _USUAL_NODES * len(rows))
        stop = done + _search_rows(model, plan, rows[done:], integrand.scale, room, found, counts[done:])
        parts.append(found.take(slice(counts[done:stop].sum())))
        done = stop
    return LatticeResult(parts=parts, unsettled=rows[counts == 0])
