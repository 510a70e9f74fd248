"""J₀, the least mean cost without attacks, which q is measured against."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.inference.quasi import QuasiGenerator
from fusion_sim.model.costs import incurred
from fusion_sim.model.laws import Normal
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.text import Note

_STILL_WINDOWS = 4096
"""Quasi-random windows behind J₀ where X is still. Each gives its posterior cost, which varies little."""
_STILL_PARTS = 4
_TIMED_WINDOWS = 1000
_MOVING_WINDOWS = 40_000
"""Simulated windows behind J₀ where X moves. Each gives only the cost incurred, which varies much."""
_MOVING_PARTS = 16
_ROUGH = 0.2
"""A relative standard error of J₀ above this gets a note."""


class Baseline(NamedTuple):
    """J₀ and its standard error."""

    cost: float
    error: float

    def notes(self) -> list[str]:
        if self.error <= _ROUGH * self.cost:
            return []
        text = (
            f"The attack-free cost J₀ is known only to ±{self.error / self.cost:.0%} (one standard error), since a few "
            "rare windows decide it. Do not rely on q, which is measured against it."
        )
        return [Note.on("q", text)]


def window_costs(network: Network, truth: Floats, estimate: Floats) -> Floats:
    """The scenario's cost for each window, summed over the components of a vector."""
    return incurred(network.cost, truth, estimate).reshape(len(truth), -1).sum(axis=1)


def attack_free_costs(context: Context, used: Ints) -> Floats | None:
    """J₀ for each window of a run, 1 / (1/σ² + Σ n_l·h_l²/σ_l²). None unless the counts n_l alone decide it."""
    network = context.network
    prior = network.prior
    linear = network.clean.all_normal and network.cost == "squared" and context.world.still
    if not (isinstance(prior, Normal) and linear and context.world.stationary):
        return None
    return 1 / (prior.sigma**-2 + (used * (network.gain / network.clean.sigma) ** 2).sum(axis=1))


def simulated_baseline(context: Context) -> Baseline | None:
    """J₀ on the scenario's own channels, from independent parts of a simulation. There is none for ranges, nor for
    a scalar or driven plant.
    """
    if context.network.ranges:
        return None
    if not context.world.stationary and (context.network.x_is_scalar or context.plant.B.size):
        return None
    if not context.world.still:
        parts = _incurred_costs(context)
    else:
        parts = _posterior_costs(context) if context.world.stationary else _costs_over_time(context)
    return Baseline(cost=float(np.mean(parts)), error=float(np.std(parts, ddof=1) / np.sqrt(len(parts))))


def _incurred_costs(context: Context) -> list[float]:
    costs = []
    for batch in context.world.rehearse("baseline", context.affordable(_MOVING_WINDOWS), attacks=False):
        estimate = context.estimator.trusting(batch.windows).estimate
        costs.append(window_costs(context.network, batch.x, estimate))
    return [part.mean() for part in np.array_split(np.concatenate(costs), _MOVING_PARTS)]


def _costs_over_time(context: Context) -> list[float]:
    """Where X is not stationary, the windows must come from whole runs."""
    count = min(context.affordable(_TIMED_WINDOWS), _TIMED_WINDOWS)
    batches = context.world.rehearse("baseline", count, attacks=False)
    costs = np.concatenate([context.estimator.trusting(batch.windows).cost for batch in batches])
    return [costs[part::_STILL_PARTS].mean() for part in range(_STILL_PARTS)]


def _posterior_costs(context: Context) -> list[float]:
    network = context.network
    fit_in_memory = max(2**21 // (len(network.names) * context.world.slots), 16)
    count = min(context.affordable(_STILL_WINDOWS), _STILL_WINDOWS, fit_in_memory)
    size = 2 ** int(np.log2(max(count // _STILL_PARTS, 4)))  # A Sobol set needs a power of two.
    patterns = context.world.patterns("baseline", _STILL_PARTS * size)
    parts = []
    for number, present in enumerate(np.split(patterns, _STILL_PARTS)):
        rng = QuasiGenerator((context.streams / "baseline" / number).generator(), size)
        values = network.draw(rng, np.zeros(present.shape[:2], dtype=bool), present).values
        parts.append(context.estimator.trusting(Windows(values, np.arange(size))).cost.mean())
    return parts
