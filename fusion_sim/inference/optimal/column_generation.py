"""Theorem 3: the least P_md subject to P_fa ≤ α and J_i ≤ u for all i, at one cost level u.

J_i ≤ u is ∫ δ_i f_i·(C*_i − u) ≤ 0, so this is a linear program in δ with T + 2 constraints. Its vertices are
the deterministic rules of Theorem 4, and column generation solves it: a small master program mixes the rules
found so far, and its multipliers, or prices, name the next one.

Arrays over the constraints hold J₀ … J_T and then P_fa.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.inference.optimal.performance import Performance, measure
from fusion_sim.inference.optimal.policy import Evidence, Vertex

_MISS_TOLERANCE = 1e-4
"""The search ends when the best mixture's P_md is this close to the lower bound."""
_PENALTY = 1e4
"""The price of breaking a constraint, which keeps the master program feasible while it has few rules."""
_ALPHA_TOLERANCE = 1e-4
"""P_fa may exceed α by this share of it. The master program itself is exact only to 1e-7, and α is 1e-3 at least
in its units."""
_MOST_STEPS = 4000
"""A guard against cycling. A search takes tens or hundreds of steps."""

# The master program slows as it grows, so from time to time it keeps only its most promising rules.
_PRUNE_EVERY = 25
_PRUNE_ABOVE_A_HYPOTHESIS = 6
_PRUNE_ABOVE_BASE = 50
_KEPT_A_HYPOTHESIS = 4
_KEPT_BASE = 20

# The master's prices swing wildly, so each trial goes only a fraction of the way to them from the best so far.
_FIRST_FRACTION = 0.5
_LEAST_FRACTION = 0.02
_FRACTION_GROWTH = 1.5
_LONGEST_MOVE = 4
"""In units of the largest price so far, plus 1."""


class Constraints(NamedTuple):
    """One instance of the linear program."""

    alpha: float
    level: float | None
    """u; None if the costs are free."""
    allowed: Flags
    """The hypotheses that may be chosen."""


class Columns(NamedTuple):
    """Some rules, as the master program sees them."""

    miss: Floats
    """P_md of each, the objective."""
    usage: Floats
    """The left side of each constraint, as (rule, constraint)."""

    def lagrangian(self, prices: Floats) -> Floats:
        """Each rule's P_md plus the price of what it uses."""
        return self.miss + self.usage @ prices


@dataclass(frozen=True)
class Mix:
    """A solution of the master program."""

    weights: Floats
    """Of every rule that had been found by then."""
    miss: float
    objective: float
    """P_md, plus the penalty for any broken constraint."""
    prices: Floats
    """The multiplier of each constraint."""
    holds_alpha: bool
    """Whether P_fa ≤ α. The master program breaks that if the penalty is the lower price."""

    def meets(self, beta: float) -> bool:
        """Whether P_md ≤ β and P_fa ≤ α."""
        return self.objective <= beta and self.holds_alpha


def _next_trial(best: Floats, proposed: Floats, fraction: float) -> Floats:
    """Prices that lie `fraction` of the way from the best so far to those proposed, or less if that is far."""
    move = proposed - best
    relative_length = np.abs(move).max() / (np.abs(best).max() + 1)
    return best + move * fraction / max(1.0, relative_length / _LONGEST_MOVE)


class ColumnGeneration:
    """Solves the linear program on one sample. Rules found for one α or u are kept, and tried for the next.

    Parameters
    ----------
    evidence : Evidence
        The sample. Each hypothesis' `density` must sum to 1 over the windows.
    shares : ndarray of shape (T,)
        The probability of each attack hypothesis, given an attack.
    alarm_unit : float
        The unit in which the program measures P_fa, so that a tiny α is not lost in its tolerances.
    """

    def __init__(self, evidence: Evidence, shares: Floats, alarm_unit: float = 1.0) -> None:
        self.evidence = evidence
        self.alarm_unit = alarm_unit
        self._shares = np.append(0.0, shares)
        self._hypotheses = len(self._shares)
        # Costs are measured in units of the attack-free cost, so that the tolerances suit any scale of X.
        self.cost_unit = float(evidence.density[:, 0] @ evidence.cost[:, 0]) or 1.0

        # Every rule found so far, and a row of its `Performance`.
        self.vertices: list[Vertex] = []
        self._table = np.zeros((0, 2 * self._hypotheses + 1))

    def performance(self, mix: Mix) -> Performance:
        """What a mixture achieves."""
        return Performance(mix.weights @ self._table[: len(mix.weights)])

    def columns(self, rules: Performance, level: float | None) -> Columns:
        """Each rule's P_md, and the left sides of its constraints at this cost level."""
        miss = np.maximum(1 - rules.correct @ self._shares, 0.0)
        if level is None:
            excess_cost = np.zeros(rules.correct.shape)
        else:
            excess_cost = (rules.cost_when_correct - level * rules.correct) / self.cost_unit
        return Columns(miss=miss, usage=np.column_stack([excess_cost, rules.false_alarm / self.alarm_unit]))

    def prices_for_alarms(self, alarm_price: float) -> Floats:
        """Prices at which a false alarm has this multiplier, and the costs are free."""
        return np.append(np.zeros(self._hypotheses), alarm_price * self.alarm_unit)

    def minimise_miss(self, constraints: Constraints, start: Floats, beta: float | None = None) -> Mix:
        """Add rules until the least P_md is known, or is known to lie on one side of `beta`.

        The search starts at the prices `start`, and the result carries the best prices that it found.
        """
        limits = self._limits(constraints)
        active = self._rules_within(constraints.allowed)
        most_active = _PRUNE_ABOVE_A_HYPOTHESIS * self._hypotheses + _PRUNE_ABOVE_BASE
        lower_bound = -np.inf
        best_prices = start
        prices = start
        fraction = _FIRST_FRACTION
        for step in range(1, _MOST_STEPS):
            # Find the best rule at these prices. By duality, its Lagrangian bounds the least P_md from below.
            active = np.append(active, len(self.vertices))
            column = self._add_best_rule(prices, constraints)
            violation = column.usage[0] - limits
            dual = float(column.miss[0] + violation @ prices)
            if dual > lower_bound:
                lower_bound = dual
                best_prices = prices

            # Mix the rules found so far, which bounds it from above.
            mix = self._solve_master(active, constraints)
            converged = mix.objective - lower_bound < _MISS_TOLERANCE
            infeasible = lower_bound > 1
            decided = beta is not None and (lower_bound > beta or mix.meets(beta))
            if converged or infeasible or decided:
                break

            if step % _PRUNE_EVERY == 0 and len(active) > most_active:
                columns = self.columns(Performance(self._table[active]), constraints.level)
                active = active[self._most_promising(columns, mix.prices)]
                # On this step the oldest rule stands in for the newest in the test below. Either is sound, as
                # only the length of one move is at stake, but a change alters which near-optimal rule a seed gives.
                violation = columns.usage[0] - limits

            # Move toward the master's prices, and further while the dual still rises in that direction.
            if violation @ (mix.prices - best_prices) > 0:
                fraction = min(1.0, fraction * _FRACTION_GROWTH)
            else:
                fraction = max(fraction / 2, _LEAST_FRACTION)
            prices = _next_trial(best_prices, mix.prices, fraction)
        return replace(mix, prices=best_prices)

    def _limits(self, constraints: Constraints) -> Floats:
        """The right side of each constraint."""
        return np.append(np.zeros(self._hypotheses), constraints.alpha / self.alarm_unit)

    def _rules_within(self, allowed: Flags) -> Ints:
        """The rules found so far that choose no attack hypothesis but those allowed."""
        chooses = Performance(self._table).correct > 0
        chooses_forbidden = (chooses & ~allowed)[:, 1:].any(axis=1)
        return np.flatnonzero(~chooses_forbidden)

    def _add_best_rule(self, prices: Floats, constraints: Constraints) -> Columns:
        """Record the rule that minimises the Lagrangian at these prices (Theorem 4), and return its column."""
        slope = prices[:-1] / self.cost_unit
        vertex = Vertex(
            slope=slope,
            intercept=-slope * (constraints.level or 0.0) - self._shares,
            alarm_price=float(prices[-1]) / self.alarm_unit,
            allowed=constraints.allowed,
        )
        performance = measure(vertex, self.evidence)
        self.vertices.append(vertex)
        self._table = np.vstack([self._table, performance.table])
        return self.columns(performance, constraints.level)

    def _solve_master(self, active: Ints, constraints: Constraints) -> Mix:
        """The best mixture of the `active` rules. Its variables are their weights, then a slack a constraint."""
        miss, usage = self.columns(Performance(self._table[active]), constraints.level)
        rules, slacks = usage.shape
        result = scipy.optimize.linprog(
            np.append(miss, np.full(slacks, _PENALTY)),
            A_ub=np.hstack([usage.T, -np.eye(slacks)]),
            b_ub=self._limits(constraints),
            A_eq=np.append(np.ones(rules), np.zeros(slacks))[None],
            b_eq=[1.0],
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            raise RuntimeError(f"the master program failed: {result.message}")

        weights = np.zeros(len(self.vertices))
        weights[active] = np.maximum(result.x[:rules], 0.0)
        false_alarm = float(usage[:, -1] @ weights[active]) * self.alarm_unit
        return Mix(
            weights=weights,
            miss=float(miss @ weights[active]),
            objective=result.fun,
            prices=-result.ineqlin.marginals,
            holds_alpha=false_alarm <= constraints.alpha * (1 + _ALPHA_TOLERANCE),
        )

    def _most_promising(self, columns: Columns, prices: Floats) -> Ints:
        """The positions, in order, of the rules that are best at these prices."""
        best_first = np.argsort(columns.lagrangian(prices))
        return np.sort(best_first[: _KEPT_A_HYPOTHESIS * self._hypotheses + _KEPT_BASE])
