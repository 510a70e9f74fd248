"""The `optimal` rule: Algorithm 1."""

import math
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.design_sample import DesignSample
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.context import Context


def check_optimal(context: Context) -> None:
    """Refuse a scenario for which Algorithm 1 cannot be solved."""
    attacks = context.network.attacks
    if not attacks.count:
        raise InputError("the optimal rule needs a sensor with a `compromised` law")
    attacks.check_count(limits.OPTIMAL_HYPOTHESES, "the optimal rule")
    if not context.world.still:
        raise InputError(
            "the optimal rule does not support a source that moves within a window, where it could not hold "
            "α and β. Make source.dynamics.every a multiple of the window, with no sliding, or drop the rule."
        )


def with_null(subsets: Flags) -> Flags:
    """The attack subsets, after the empty one of H₀."""
    return np.vstack([np.zeros((1, subsets.shape[1]), dtype=bool), subsets])


def design_sample(context: Context) -> DesignSample:
    """Windows from every hypothesis, with the losses of the scenario's channels."""
    check_optimal(context)
    network, estimator = context.network, context.estimator
    subsets, shares = with_null(network.attacks.listing[0]), network.attacks.listing[1]
    wanted = 2**16 if network.cost == "squared" else 2**15
    sizes = DesignSample.sizes(
        shares, context.affordable(wanted + 1000 * len(shares), least=200 * len(shares))
    )
    patterns, used = context.world.patterns("optimal", int(sizes.sum())), 0

    def draw(rng: np.random.Generator, hypothesis: int, count: int) -> Floats:
        nonlocal used
        used += count
        return network.draw(rng, np.tile(subsets[hypothesis], (count, 1)), patterns[used - count : used])[1]

    def judge(values: Floats) -> tuple[Floats, Floats]:
        return estimator.hypotheses(Windows(values, np.arange(len(values))))

    return DesignSample(draw, judge, shares, sizes, context.streams / "optimal")


def default_beta(least: float) -> float:
    """A feasible β, a twentieth of the way from β*(α) to 1."""
    return min(math.ceil(1000 * (least + (1 - least) / 20)) / 1000, 1.0)


class Optimal(Rule):
    """The (q, α, β)-secure rule of Theorems 2 to 4: choose a hypothesis, then estimate under it."""

    name = "optimal"

    def design(self, context: Context) -> None:
        super().design(context)
        sample, alpha, beta = design_sample(context), context.settings.alpha, context.settings.beta
        least = sample.solver.least_miss(alpha)
        beta = default_beta(least.miss) if beta is None else beta
        solution = sample.solver.solve(alpha, beta)
        self._policy, self._scale = solution.policy, sample.scale
        self._subsets = with_null(context.network.attacks.listing[0])
        self._details = {
            "hypotheses": context.network.attacks.count,
            "beta": beta,
            **sample.describe(least, solution),
            "design_windows": sample.windows,
        }

    def decide(self, windows: Windows) -> Decisions:
        estimator, empty = self.context.estimator, ~windows.counts.any(axis=1)
        evidence = DesignSample.evidence(*estimator.hypotheses(windows), empty, self._scale)
        chosen = self._policy.choose(evidence, (self.streams / "mixture").uniform(windows.index))
        flagged = self._subsets[chosen]
        posterior = estimator.posterior(windows, flagged[:, :, None])
        return Decisions(
            posterior.estimate, posterior.variance, chosen > 0, flagged, empty | posterior.impossible
        )

    def details(self) -> dict[str, Any]:
        return self._details
