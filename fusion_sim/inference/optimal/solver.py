"""Algorithm 1: the (q, α, β)-secure rule, solved on a weighted sample of windows.

At a fixed cost level u, a linear program gives the least P_md subject to P_fa ≤ α and J_i ≤ u for all i.
Bisection finds the least u whose P_md is at most β. Minimising P_md also picks the lowest miss rate among
rules of equal cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.column_generation import ColumnGeneration, Constraints, Mix
from fusion_sim.inference.optimal.performance import NEVER, Performance, measure
from fusion_sim.inference.optimal.policy import AlarmGuard, Evidence, Policy
from fusion_sim.inference.optimal.rare_alarms import RARE_ALPHA, RareAlarms

_COST_TOLERANCE = 3e-4
"""The relative width at which the bisection on u stops, and by which a J_i may exceed u."""
_LEVEL_MARGIN = 1e-9
"""The last program is solved this far, relatively, above the cost reached, lest rounding make it infeasible."""
_PLAUSIBLE = 1e-6
"""A window counts toward a hypothesis' least cost if its density is at least this share of the largest."""
_FLAT_FRONTIER = 1e-6
"""If P_md falls by less than this for each unit of cost, β does not set the cost, and adds no error to it."""


@dataclass(frozen=True)
class Solution:
    """A policy and what it achieves on the design sample. Errors are standard errors."""

    policy: Policy
    cost: float
    """J = max_i J_i."""
    cost_error: float
    false_alarm: float
    miss: float
    """P_md, which counts a wrong subset as a miss."""
    miss_error: float


class _Problem(NamedTuple):
    """The linear program for one α."""

    alpha: float
    program: ColumnGeneration
    guard: AlarmGuard | None = None
    guard_loss: float = 0.0
    """How much the guard adds to the least P_md."""


def standard_error(replicates: Floats) -> float:
    """That of the mean of independent replicates."""
    return float(np.std(replicates, ddof=1) / np.sqrt(len(replicates)))


class Solver:
    """Solves P(α, β) on one sample.

    Parameters
    ----------
    evidence : Evidence
        The sample. Each hypothesis' `density` must sum to 1 over the windows.
    shares : ndarray of shape (T,)
        The probability of each attack hypothesis, given an attack.
    replicate : ndarray of shape (window,)
        Labels independent parts of the sample, of equal size. Their scatter gives the errors.
    draws : ndarray of shape (T + 1,)
        How many windows were drawn under each hypothesis, as `AlarmGuard` takes it.
    """

    def __init__(self, evidence: Evidence, shares: Floats, replicate: Ints, draws: Floats) -> None:
        self._evidence = evidence
        self._shares = shares
        self._replicate = replicate
        self._draws = draws
        self._unguarded = ColumnGeneration(evidence, shares)
        self._guarded: dict[float, _Problem] = {}
        self._least_miss: dict[float, Solution] = {}

        # No rule can bring J_i below the least cost of a window that H_i could have produced.
        plausible = evidence.density > _PLAUSIBLE * evidence.density.max(axis=1, keepdims=True)
        self._least_cost = np.where(plausible, evidence.cost, np.inf).min(axis=0)

    @cached_property
    def _rare_alarms(self) -> RareAlarms:
        return RareAlarms(self._evidence, self._shares, self._draws)

    def _problem(self, alpha: float) -> _Problem:
        """Every ordinary α shares one program. A rare one needs its own, as its guard changes what rules do."""
        if alpha >= RARE_ALPHA:
            return _Problem(alpha=alpha, program=self._unguarded)

        if alpha not in self._guarded:
            self._rare_alarms.check(alpha)
            guard = self._rare_alarms.guard(alpha)
            self._guarded[alpha] = _Problem(
                alpha=alpha,
                program=ColumnGeneration(guard.apply(self._evidence), self._shares, alarm_unit=alpha),
                guard=guard,
                guard_loss=self._rare_alarms.loss(alpha),
            )
        return self._guarded[alpha]

    def least_miss(self, alpha: float) -> Solution:
        """The rule that reaches β*(α), whatever its cost. Refuses an α that the sample cannot resolve."""
        if alpha not in self._least_miss:
            problem = self._problem(alpha)
            program = problem.program
            constraints = Constraints(alpha=alpha, level=None, allowed=np.ones(len(self._least_cost), bool))
            start = program.prices_for_alarms(1 / program.alarm_unit if alpha < 1 else 0.0)
            mix = program.minimise_miss(constraints, start)
            self._least_miss[alpha] = self._solution(problem, mix, level=None)
        return self._least_miss[alpha]

    def solve(self, alpha: float, beta: float) -> Solution:
        """The rule of least cost J with P_fa ≤ α and P_md ≤ β."""
        least_miss = self.least_miss(alpha)
        if beta < least_miss.miss:
            raise InputError(
                f"β = {beta:g} is infeasible: at α = {alpha:g} no rule misidentifies less often than "
                f"β*(α) = {least_miss.miss:.4f}. Raise fusion.beta or fusion.alpha, or leave beta out."
            )

        # Bisect between a level that no rule can beat and one that is known to be feasible.
        problem = self._problem(alpha)
        program = problem.program
        low = float(self._least_cost.min())
        high = least_miss.cost
        prices = program.prices_for_alarms(least_miss.policy.vertices[-1].alarm_price)
        best: Mix | None = None
        while high - low > _COST_TOLERANCE * high:
            level = (low + high) / 2
            mix = self._at_level(problem, level, prices, beta)
            if mix.meets(beta):
                best = mix
                prices = mix.prices
                high = min(level, float(program.performance(mix).costs.max()))
            else:
                low = level
        if best is None:
            return least_miss

        # Each step stopped as soon as it met β. At the last level, go on to the least P_md.
        level = high * (1 + _LEVEL_MARGIN)
        polished = self._at_level(problem, level, prices, beta=None)
        if polished.meets(beta):
            best = polished
        return self._solution(problem, best, level)

    def _at_level(self, problem: _Problem, level: float, start: Floats, beta: float | None) -> Mix:
        """The least P_md with every J_i at most `level`, or enough of it to compare with `beta`."""
        alpha = problem.alpha
        program = problem.program

        # Only α = 1 lets a rule do without H₀.
        allowed = self._least_cost <= level
        if alpha < 1 or not allowed.any():
            allowed[0] = True

        while True:
            mix = program.minimise_miss(Constraints(alpha=alpha, level=level, allowed=allowed), start, beta)
            too_costly = program.performance(mix).costs > level * (1 + _COST_TOLERANCE)
            misses_too_often = beta is not None and mix.objective > beta
            if misses_too_often or not too_costly.any():
                return mix

            # A hypothesis that is almost never chosen can break its bound within the program's tolerance.
            # Forbid it and try again. If that cannot be done, the level is infeasible.
            if too_costly[0] or not (too_costly & allowed).any():
                return replace(mix, objective=np.inf)
            allowed = allowed & ~too_costly

    def _by_replicate(self, policy: Policy, evidence: Evidence) -> Performance:
        """The policy's integrals as each replicate alone would estimate them."""
        count = int(self._replicate.max()) + 1
        tables = [measure(vertex, evidence, self._replicate, count).table for vertex in policy.vertices]
        return Performance(count * np.tensordot(policy.weights, tables, axes=1))

    def _solution(self, problem: _Problem, mix: Mix, level: float | None) -> Solution:
        """The policy that `mix` describes, with its figures and their errors."""
        if not mix.holds_alpha:
            raise InputError(
                f"the solver found no rule that holds α = {problem.alpha:g} on its design sample. "
                "Raise alpha, or fusion.design_windows."
            )

        program = problem.program
        used = np.flatnonzero(mix.weights > NEVER)
        policy = Policy(
            vertices=tuple(program.vertices[index] for index in used),
            weights=mix.weights[used] / mix.weights[used].sum(),
            guard=problem.guard,
        )
        achieved = program.performance(mix)
        replicates = self._by_replicate(policy, program.evidence)

        # By the envelope theorem, the least P_md moves from sample to sample as the Lagrangian does.
        sampling_error = standard_error(program.columns(replicates, level).lagrangian(mix.prices))
        miss_error = float(np.hypot(sampling_error, problem.guard_loss))
        return Solution(
            policy=policy,
            cost=float(achieved.costs.max()),
            cost_error=_cost_error(program, mix, replicates, miss_error),
            false_alarm=float(achieved.false_alarm),
            miss=mix.miss,
            miss_error=miss_error,
        )


def _cost_error(program: ColumnGeneration, mix: Mix, replicates: Performance, miss_error: float) -> float:
    """The standard error of J: the larger of two effects of the sample, with the bisection's tolerance."""
    achieved = program.performance(mix)
    worst = int(achieved.costs.argmax())
    cost = achieved.costs[worst]

    # The largest J_i is a ratio of two sums, and has the error of such a ratio.
    excess = replicates.cost_when_correct[:, worst] - cost * replicates.correct[:, worst]
    error = standard_error(excess) / max(achieved.correct[worst], NEVER)

    # An error in P_md moves the level that meets β. P_md falls with u at the rate Σ ℓ_i·∫δ_i f_i.
    miss_a_cost_unit = float(mix.prices[:-1] @ achieved.correct)
    if miss_a_cost_unit > _FLAT_FRONTIER:
        error = max(error, miss_error * program.cost_unit / miss_a_cost_unit)
    return float(np.hypot(error, _COST_TOLERANCE * cost))
