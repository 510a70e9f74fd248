"""The quick integrator: the trapezoid rule on an endless lattice, with a proof that the nodes left out are negligible.

With smooth laws no term of the integrand is narrower than its `scale`, so nodes h·scale apart leave a relative
error of at most 2·exp(−2π²/h²). Node z lies at origin + z·h·scale. For each window:

1. Evaluate a few nodes around a guess at the mode.
2. Bound the mass in each gap between the nodes so far, and in the two endless ones beyond them.
3. Where that is not negligible, evaluate more nodes in the gap, and go back to 2. This finds every other mode.

A window that would take too many nodes, or has mass at the edge of a bounded prior, is left to the panel integrator.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled, inline
from fusion_sim.inference.quadrature.compiled_integrand import (
    CompiledIntegrand,
    CompiledPrior,
    bound_ranges,
    rough_mode,
)
from fusion_sim.inference.quadrature.gaps import (
    NODE,
    Fineness,
    Lattice,
    append_nodes,
    position,
    reaches_edge,
    refine,
)
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.nodes import NodeList
from fusion_sim.inference.subsets.subset_sum import workspace

_FOR_MOMENTS = Fineness(spacing=1.2, for_variance=True, log_negligible=math.log(1e-6), at_once=16)
"""The spacing leaves a relative error of at most 2e-6 in the integral, and so room for that of the variance."""
_FOR_INTEGRAL = Fineness(spacing=1.42, for_variance=False, log_negligible=math.log(1e-5), at_once=12)
"""The relative error of the integral is at most about 1e-4."""

_MOST_NODES = 1024
_USUAL_NODES = 64
_LEAST_LOG_PEAK = -1e9
"""Far below this, rounding swallows the difference between a heavy node and a negligible one."""
_MOST_SCALES_FROM_ZERO = 1e11
"""Further out, doubles cannot space the nodes evenly."""


@inline
def _evaluate(model: CompiledIntegrand, lattice: Lattice, nodes: Any) -> None:
    """Fill in all that is NaN in `nodes`, as many at a time as the model has room for."""
    item = 0  # Node i is item 2i, and the gap after it is item 2i + 1.
    while True:
        count = 0
        while count < len(model.asked) and item < 2 * len(nodes):
            node = nodes[item // 2]
            is_gap = item % 2
            if np.isnan(node["log_bound"] if is_gap else node["log_p"]):
                model.asked[count] = item
                model.low[count] = position(lattice, node["z"] + is_gap)
                model.high[count] = position(lattice, nodes[item // 2 + is_gap]["z"] - is_gap)
                count += 1
            item += 1
        if not count:
            return

        for place in range(count, len(model.asked)):
            model.low[place] = model.high[place] = model.low[0]
        bound_ranges(model, lattice.window, lattice.step)
        for place in range(count):
            node = nodes[model.asked[place] // 2]
            if model.asked[place] % 2:
                node["log_bound"] = model.work.log_total[place]
            else:
                node["log_p"] = model.work.log_total[place]


@inline
def _search(model: CompiledIntegrand, lattice: Lattice, nodes: Any, spare: Any) -> int:
    """Find the nodes of one window. Returns how many of `nodes` they fill, ends included; 0 if it gives up."""
    # The first nodes, and the two endless gaps beyond them, just fill one evaluation.
    first = nodes[0]
    first["z"] = first["log_p"] = -np.inf
    count = append_nodes(nodes, 1, 2.0 - len(model.low) // 2, len(model.low) - 2, np.inf)
    last = nodes[count]
    last["z"] = np.inf
    last["log_p"] = last["log_bound"] = -np.inf
    count += 1

    while count:
        _evaluate(model, lattice, nodes[:count])
        heaviest = nodes[1]
        for node in nodes[:count]:
            heaviest = node if node["log_p"] > heaviest["log_p"] else heaviest
        if not abs(position(lattice, heaviest["z"])) < _MOST_SCALES_FROM_ZERO * lattice.step:
            return 0

        refined = refine(model.prior, lattice, heaviest, nodes[:count], spare)
        if refined == count:
            if heaviest["log_p"] < _LEAST_LOG_PEAK:
                return 0
            return 0 if reaches_edge(model.prior, lattice, heaviest, nodes[:count]) else count
        count = refined
        for number in range(count):
            nodes[number] = spare[number]
    return 0


@compiled
def search_rows(
    model: CompiledIntegrand,
    fineness: Fineness,
    rows: Ints,
    scale: Floats,
    room: Any,
    found: NodeList,
    counts: Ints,
) -> int:
    """Fill `found`, and `counts` for each of `rows`, until there is no room. Returns how many rows are done."""
    filled = 0
    for row, window in enumerate(rows):
        if filled + _MOST_NODES > len(found.x):
            return row
        origin = rough_mode(model.prior, model.clean.records[window], scale[window])
        lattice = Lattice(window, origin, fineness.spacing * scale[window], len(model.work.clean), fineness)
        counts[row] = max(_search(model, lattice, room[0], room[1]) - 2, 0)

        log_step = math.log(lattice.step)
        for node in room[0, 1 : counts[row] + 1]:
            found.rows[filled] = window
            found.x[filled] = position(lattice, node["z"])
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

    fineness = _FOR_MOMENTS if moments else _FOR_INTEGRAL
    model = CompiledIntegrand(
        prior=CompiledPrior.of(integrand.prior),
        clean=form.clean,
        compromised=form.compromised,
        subsets=form.subsets,
        work=workspace(form.subsets, form.sensors, fineness.at_once),
        low=np.empty(fineness.at_once),
        high=np.empty(fineness.at_once),
        asked=np.empty(fineness.at_once, dtype=np.int64),
    )
    counts = np.empty(len(rows), dtype=np.int64)
    room = np.empty((2, _MOST_NODES), dtype=NODE)
    parts = []
    done = 0
    while done < len(rows):
        found = NodeList.empty(_MOST_NODES + _USUAL_NODES * len(rows))
        stop = done + search_rows(model, fineness, rows[done:], integrand.scale, room, found, counts[done:])
        parts.append(found.take(slice(counts[done:stop].sum())))
        done = stop
    return LatticeResult(parts=parts, unsettled=rows[counts == 0])
