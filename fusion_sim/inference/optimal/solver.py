"""Algorithm 1: the (q, α, β)-secure rule, solved on a weighted sample of windows.

For a fixed cost level u, the least P_md subject to P_fa ≤ α and J_i ≤ u for all i is a linear program in δ.
Its vertices are the deterministic rules of Theorem 4, so column generation solves it: a small master program
mixes the rules found so far, and its multipliers name the next one. Bisection then finds the least u whose
P_md is at most β. Minimising P_md also picks the lowest miss rate among rules of equal cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError

_COST_TOLERANCE = 3e-4
_MISS_TOLERANCE = 1e-4
_CACHE = 2**15
_PENALTY = 1e4
"""The price of breaking a constraint, which keeps the master program feasible."""


@dataclass(frozen=True)
class Evidence:
    """What a rule is shown of some windows, as (window, hypothesis)."""

    density: Floats
    """f_i(Y), up to a factor for each window."""
    cost: Floats
    """C*_p,i(Y)."""
    empty: Flags
    """Windows without a sample, which always go to H₀."""


@dataclass(frozen=True)
class Vertex:
    """A rule of Theorem 4: choose the allowed i with the least A_i.

    Up to a term common to all, A_i = f_i·(ℓ_i·(C*_i − u) − ε_i/(1 − ε₀)) + ℓ_fa·f₀, where H₀ has ε = 0 and no
    last term. The multiplier of P_md is scaled to 1.
    """

    slope: Floats
    intercept: Floats
    alarm_price: float
    allowed: Flags

    def choose(self, evidence: Evidence) -> Ints:
        count, size = evidence.cost.shape
        chosen, rows = np.empty(count, dtype=np.intp), max(_CACHE // size, 1)
        # NumPy is slow to broadcast along a short last axis, so the coefficients are laid out in full.
        slope, intercept = (np.tile(part, (min(rows, count), 1)) for part in (self.slope, self.intercept))
        banned = np.flatnonzero(~self.allowed)
        for chunk in (slice(start, start + rows) for start in range(0, count, rows)):
            density = evidence.density[chunk]
            scores = evidence.cost[chunk] * slope[: len(density)]
            scores += intercept[: len(density)]
            scores *= density
            scores[:, 0] -= self.alarm_price * density[:, 0]
            scores[:, banned] = np.inf
            scores.argmin(axis=1, out=chosen[chunk])
        chosen[evidence.empty] = 0
        return chosen


@dataclass(frozen=True)
class Policy:
    """A randomised rule: each window is decided by one of `vertices`, drawn with `weights`."""

    vertices: tuple[Vertex, ...]
    weights: Floats

    def choose(self, evidence: Evidence, uniforms: Floats) -> Ints:
        """The hypothesis decided for each window, given a uniform number for each."""
        picks = np.searchsorted(np.cumsum(self.weights)[:-1], uniforms, side="right")
        result = np.zeros(len(picks), dtype=int)
        for pick in np.unique(picks):
            rows = picks == pick
            part = Evidence(evidence.density[rows], evidence.cost[rows], evidence.empty[rows])
            result[rows] = self.vertices[pick].choose(part)
        return result


@dataclass(frozen=True)
class Solution:
    """A policy and what it achieves on the design sample. Errors are standard errors."""

    policy: Policy
    cost: float
    cost_error: float
    false_alarm: float
    miss: float
    miss_error: float


@dataclass(frozen=True)
class _Master:
    weights: Floats
    miss: float
    value: float
    prices: Floats
    """The multipliers of J_0 … J_T, then of P_fa."""


class Solver:
    """Solves P(α, β) for one sample. `density` must sum to 1 over the windows, for each hypothesis.

    `replicate` labels independent parts of the sample, of equal size; their scatter gives the errors.
    """

    def __init__(self, evidence: Evidence, shares: Floats, replicate: Ints) -> None:
        self._evidence, self._replicate = evidence, replicate
        self._shares = np.append(0.0, shares)
        self._size = len(self._shares)
        self._unit = float(evidence.density[:, 0] @ evidence.cost[:, 0]) or 1.0
        relevant = evidence.density > 1e-6 * evidence.density.max(axis=1, keepdims=True)
        self._cheapest = np.where(relevant, evidence.cost, np.inf).min(axis=0)
        self._vertices: list[Vertex] = []
        self._columns = np.zeros((0, 2 * self._size + 1))
        self._least: dict[float, Solution] = {}

    def _measure(self, vertex: Vertex, groups: Ints | int = 0, count: int = 1) -> Floats:
        """For each group of windows: ∫δ_i f_i and ∫δ_i f_i C*_i for each i, then P_fa."""
        evidence, size = self._evidence, self._size
        chosen = vertex.choose(evidence)
        flat = np.arange(0, len(chosen) * size, size) + chosen
        mass, key = evidence.density.take(flat), chosen + groups * size
        parts = (mass, mass * evidence.cost.take(flat), evidence.density[:, 0])
        right, cost, null = (np.bincount(key, part, count * size).reshape(count, size) for part in parts)
        return np.column_stack([right, cost, null[:, 1:].sum(axis=1)])

    def _rows(self, columns: Floats, level: float | None) -> tuple[Floats, Floats]:
        """Each column's P_md, and the left sides of its constraints."""
        right, cost = columns[:, : self._size], columns[:, self._size : -1]
        excess = np.zeros(right.shape) if level is None else (cost - level * right) / self._unit
        return np.maximum(1 - right @ self._shares, 0.0), np.column_stack([excess, columns[:, -1]])

    def _vertex(self, prices: Floats, level: float | None, allowed: Flags) -> Vertex:
        slope = prices[:-1] / self._unit
        return Vertex(slope, -slope * (level or 0.0) - self._shares, float(prices[-1]), allowed)

    def _master(self, usable: Ints, level: float | None, alpha: float) -> _Master:
        miss, rows = self._rows(self._columns[usable], level)
        slack = self._size + 1
        result = linprog(
            np.append(miss, np.full(slack, _PENALTY)),
            A_ub=np.hstack([rows.T, -np.eye(slack)]),
            b_ub=np.append(np.zeros(self._size), alpha),
            A_eq=np.append(np.ones(len(miss)), np.zeros(slack))[None],
            b_eq=[1.0],
            method="highs-ds",
            options={"presolve": False},
        )
        if not result.success:
            raise RuntimeError(f"the master program failed: {result.message}")
        weights = np.zeros(len(self._vertices))
        weights[usable] = np.maximum(result.x[: len(miss)], 0.0)
        return _Master(weights, float(miss @ weights[usable]), result.fun, -result.ineqlin.marginals)

    def _generate(
        self, level: float | None, alpha: float, allowed: Flags, start: Floats, beta: float | None
    ) -> _Master:
        """Add columns until the least P_md is known, or is known to lie on one side of `beta`."""
        bounds = np.append(np.zeros(self._size), alpha)
        uses = self._columns[:, : self._size] > 0
        usable = np.flatnonzero(~(uses & ~allowed)[:, 1:].any(axis=1))
        lower, centre, trial, pull = -np.inf, start, start, 0.5
        for step in range(1, 4000):
            vertex = self._vertex(trial, level, allowed)
            column = self._measure(vertex)
            miss, rows = self._rows(column, level)
            dual = float(miss[0] + (rows[0] - bounds) @ trial)
            if dual > lower:
                lower, centre = dual, trial
            usable = np.append(usable, len(self._vertices))
            self._vertices.append(vertex)
            self._columns = np.vstack([self._columns, column])
            master = self._master(usable, level, alpha)
            decided = beta is not None and (lower > beta or master.value <= beta)
            if decided or master.value - lower < _MISS_TOLERANCE or lower > 1:
                break
            if step % 25 == 0 and len(usable) > 6 * self._size + 50:
                miss, rows = self._rows(self._columns[usable], level)
                usable = usable[np.sort(np.argsort(miss + rows @ master.prices)[: 4 * self._size + 20])]
            # The master's multipliers swing wildly, so the next trial stays near the best so far. It moves
            # further whenever the dual is still rising toward them.
            rising = (rows[0] - bounds) @ (master.prices - centre) > 0
            pull = min(1.0, pull * 1.5) if rising else max(pull / 2, 0.02)
            reach = np.abs(master.prices - centre).max() / (np.abs(centre).max() + 1)
            trial = centre + (master.prices - centre) * pull / max(1.0, reach / 4)
        return _Master(master.weights, master.miss, master.value, centre)

    def _achieved(self, weights: Floats) -> tuple[Floats, Floats]:
        """∫δ_i f_i, and J_i or 0 for a hypothesis that is never chosen."""
        mixed = weights @ self._columns[: len(weights)]
        right = mixed[: self._size]
        return right, mixed[self._size : -1] / np.where(right > 1e-12, right, np.inf)

    def _at_level(self, level: float, alpha: float, start: Floats, beta: float | None) -> _Master:
        allowed = self._cheapest <= level
        allowed[0] |= alpha < 1 or not allowed.any()
        while True:
            master = self._generate(level, alpha, allowed, start, beta)
            # A hypothesis that is almost never chosen can break its bound within the program's tolerance.
            broken = self._achieved(master.weights)[1] > level * (1 + _COST_TOLERANCE)
            if not broken.any() or (beta is not None and master.value > beta):
                return master
            if broken[0] or not (broken & allowed).any():
                return _Master(master.weights, master.miss, np.inf, master.prices)
            allowed = allowed & ~broken

    def _solution(self, master: _Master, level: float | None) -> Solution:
        used = np.flatnonzero(master.weights > 1e-12)
        weights = master.weights[used] / master.weights[used].sum()
        vertices = tuple(self._vertices[index] for index in used)
        right, costs = self._achieved(master.weights)
        count = int(self._replicate.max()) + 1
        parts = [self._measure(vertex, self._replicate, count) for vertex in vertices]
        miss, rows = self._rows(count * np.tensordot(weights, parts, axes=1), level)
        # By the envelope theorem the optimum moves with the Lagrangian, at the rate Σ ℓ_i·∫δ_i f_i in u.
        miss_error = float(np.std(miss + rows @ master.prices, ddof=1) / np.sqrt(count))
        rate = float(master.prices[:-1] @ right) / self._unit
        worst = int(costs.argmax())
        direct = np.std(
            self._rows(count * np.tensordot(weights, parts, axes=1), costs[worst])[1][:, worst], ddof=1
        )
        cost_error = direct * self._unit / np.sqrt(count) / max(right[worst], 1e-12)
        if rate > 1e-6 / self._unit:
            cost_error = max(cost_error, miss_error / rate)
        cost_error = float(np.hypot(cost_error, _COST_TOLERANCE * costs[worst]))
        false_alarm = float(master.weights @ self._columns[: len(master.weights), -1])
        return Solution(
            Policy(vertices, weights), float(costs[worst]), cost_error, false_alarm, master.miss, miss_error
        )

    def least_miss(self, alpha: float) -> Solution:
        """The rule that reaches β*(α), whatever its cost."""
        if alpha not in self._least:
            start = np.append(np.zeros(self._size), 1.0 if alpha < 1 else 0.0)
            master = self._generate(None, alpha, np.ones(self._size, dtype=bool), start, None)
            self._least[alpha] = self._solution(master, None)
        return self._least[alpha]

    def solve(self, alpha: float, beta: float) -> Solution:
        """The rule of least cost J with P_fa ≤ α and P_md ≤ β."""
        easiest = self.least_miss(alpha)
        if beta < easiest.miss:
            raise InputError(
                f"β = {beta:g} is infeasible: at α = {alpha:g} no rule misidentifies less often than "
                f"β*(α) = {easiest.miss:.4f}. Raise fusion.beta or fusion.alpha, or leave beta out."
            )
        low, high = float(self._cheapest.min()), easiest.cost
        prices = np.append(np.zeros(self._size), easiest.policy.vertices[-1].alarm_price)
        best: _Master | None = None
        while high - low > _COST_TOLERANCE * high:
            level = (low + high) / 2
            master = self._at_level(level, alpha, prices, beta)
            if master.value <= beta:
                best, prices = master, master.prices
                high = min(level, float(self._achieved(master.weights)[1].max()))
            else:
                low = level
        if best is None:
            return easiest
        level = high * (1 + 1e-9)
        final = self._at_level(level, alpha, prices, None)
        return self._solution(final if final.value <= beta else best, level)
