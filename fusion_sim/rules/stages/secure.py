"""The paper's problem P(α, β), for a network or a joint model, and the policy that solves it."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.inference.estimator import Hypotheses
from fusion_sim.inference.optimal.design_sample import DesignSample
from fusion_sim.inference.optimal.joint import JointModel, hypotheses_of, joint_posterior
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.streams import Streams

_WINDOWS = 2**16
"""The design's sample under the squared cost, which gives q to about 0.2%. Other costs are slower, and get half."""
_WINDOWS_A_HYPOTHESIS = 1000
_FEWEST_A_HYPOTHESIS = 200


def unnumbered(values: Floats) -> Windows:
    """Readings of shape (window, sensor, sample) that belong to no run."""
    return Windows(values, np.arange(len(values)))


class Problem(ABC):
    """P(α, β), ready to be solved at any α and β."""

    sample: DesignSample
    hypotheses: list[tuple[str, ...]]
    """The attacked sensors under H₀, H₁, …, H_T."""
    sensors: int | None = None
    """How many a window must have, if that is known."""

    @abstractmethod
    def judge(self, windows: Windows) -> Hypotheses:
        """log f_i and C*_p,i, as (window, hypothesis)."""

    @abstractmethod
    def estimate(self, windows: Windows, hypothesis: int) -> Floats:
        """The best estimates, if this hypothesis is true."""

    def _judge_values(self, values: Floats) -> Hypotheses:
        return self.judge(unnumbered(values))


class NetworkProblem(Problem):
    """The problem of a scenario's network, with the losses of its channels."""

    def __init__(self, context: Context) -> None:
        self.refuse_unsupported(context)
        network = context.network
        listing = network.attacks.listing
        self._estimator = context.estimator
        self.sensors = len(network.names)
        self.subsets = np.vstack([np.zeros((1, self.sensors), dtype=bool), listing.subsets])
        """The hypotheses as rows of flags."""
        self.hypotheses = [
            tuple(network.names[index] for index in np.flatnonzero(row)) for row in self.subsets
        ]

        sizes = DesignSample.sizes(listing.shares, self.design_size(context))
        unused = context.world.patterns("optimal", int(sizes.sum()))

        def draw(rng: np.random.Generator, hypothesis: int, count: int) -> Floats:
            nonlocal unused
            present = unused[:count]
            unused = unused[count:]
            return network.draw(rng, np.tile(self.subsets[hypothesis], (count, 1)), present).values

        self.sample = DesignSample(
            draw, self._judge_values, listing.shares, sizes, context.streams / "optimal"
        )

    @staticmethod
    def refuse_unsupported(context: Context) -> None:
        """Refuse a scenario for which Algorithm 1 cannot be solved."""
        attacks = context.network.attacks
        if not attacks.count:
            raise InputError("the optimal rule needs a sensor with a `compromised` law")
        attacks.check_count(limits.OPTIMAL_HYPOTHESES, "the optimal rule")
        if not context.world.stationary:
            raise InputError(
                "the optimal rule does not support linear dynamics, under which no two windows are alike"
            )
        if not context.world.still:
            raise InputError(
                "the optimal rule does not support a source that moves within a window, where it could not hold "
                "α and β. Make source.dynamics.every a multiple of the window, with no sliding, or drop the rule."
            )

    @staticmethod
    def design_size(context: Context) -> int:
        """About how many windows the sample has."""
        network = context.network
        count = network.attacks.count
        wanted = (_WINDOWS if network.cost == "squared" else _WINDOWS // 2) + _WINDOWS_A_HYPOTHESIS * count
        # The readings are kept for an eighth of the sample at a time.
        kept = count + 1 + len(network.names) * context.world.slots // 8
        return context.affordable(wanted, least=_FEWEST_A_HYPOTHESIS * count, kept=kept)

    def judge(self, windows: Windows) -> Hypotheses:
        return self._estimator.hypotheses(windows)

    def estimate(self, windows: Windows, hypothesis: int) -> Floats:
        return self._estimator.posterior(windows, self.subsets[hypothesis][None, :, None]).estimate


class JointProblem(Problem):
    """The problem of a user's joint model."""

    def __init__(self, model: JointModel) -> None:
        self._model = model
        self.hypotheses, shares = hypotheses_of(model)
        sizes = DesignSample.sizes(shares, _WINDOWS // 2)
        self.sample = DesignSample(self._draw, self._judge_values, shares, sizes, Streams(0) / "design")

    def _draw(self, rng: np.random.Generator, hypothesis: int, count: int) -> Floats:
        x = self._model.prior.sample(rng, (count,))
        values = np.asarray(self._model.sample(rng, x, self.hypotheses[hypothesis]))
        if values.ndim != 3 or len(values) != count:
            raise InputError("a joint model's `sample` must give an array of shape (window, sensor, sample)")
        return values

    def judge(self, windows: Windows) -> Hypotheses:
        posteriors = [joint_posterior(self._model, windows.values, attacked) for attacked in self.hypotheses]
        return Hypotheses(
            log_evidence=np.column_stack([posterior.log_evidence for posterior in posteriors]),
            cost=np.column_stack([posterior.cost for posterior in posteriors]),
        )

    def estimate(self, windows: Windows, hypothesis: int) -> Floats:
        return joint_posterior(self._model, windows.values, self.hypotheses[hypothesis]).estimate


def default_beta(least: float) -> float:
    """A feasible β, a twentieth of the way from β*(α) to 1, and rounded up to three decimals."""
    return min(math.ceil(1000 * (least + (1 - least) / 20)) / 1000, 1.0)


class SecurePolicy:
    """The (q, α, β)-secure choice of a hypothesis. `figures` holds q, β*(α) and the rest, with their errors."""

    def __init__(self, problem: Problem, alpha: float, beta: float | None) -> None:
        self.problem = problem
        solver = problem.sample.new_solver()
        least = solver.least_miss(alpha)
        beta = default_beta(least.miss) if beta is None else beta
        solution = solver.solve(alpha, beta)
        self._policy = solution.policy
        self.figures: dict[str, Any] = {
            "alpha": alpha,
            "beta": beta,
            **problem.sample.describe(least, solution),
        }

    def choose(self, windows: Windows, uniforms: Floats) -> Ints:
        """The hypothesis for each window. The policy is randomised, so it needs a uniform number for each."""
        judged = self.problem.judge(windows)
        empty = ~windows.counts.any(axis=1)
        evidence = DesignSample.evidence(judged.log_evidence, judged.cost, empty, self.problem.sample.scale)
        return self._policy.choose(evidence, uniforms)
