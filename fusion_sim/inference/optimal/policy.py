"""The rules of Theorem 4, and random mixtures of them."""

from dataclasses import dataclass, replace

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled


@dataclass(frozen=True)
class Evidence:
    """What a rule is shown of some windows."""

    density: Floats
    """f_i(Y), up to a factor for each window, as (window, hypothesis)."""
    cost: Floats
    """C*_p,i(Y), as (window, hypothesis)."""
    cannot_alarm: Flags
    """The windows that always go to H₀, such as those without a sample."""

    def take(self, rows: Flags) -> "Evidence":
        """Some of the windows."""
        return Evidence(
            density=self.density[rows], cost=self.cost[rows], cannot_alarm=self.cannot_alarm[rows]
        )


@dataclass(frozen=True)
class Vertex:
    """A deterministic rule of Theorem 4: choose the allowed hypothesis with the least A_i.

    With the multiplier of P_md scaled to 1, and up to a term common to all hypotheses,

        A_i = f_i·(ℓ_i·(C*_i − u) − share_i)    for an attack,
        A₀  = f₀·(ℓ₀·(C*₀ − u) − ℓ_fa).
    """

    slope: Floats
    """ℓ_i, the multiplier of J_i ≤ u, for each hypothesis."""
    intercept: Floats
    """−ℓ_i·u − share_i, where H₀ has no share."""
    alarm_price: float
    """ℓ_fa, the multiplier of P_fa ≤ α."""
    allowed: Flags
    """The hypotheses that may be chosen."""

    def choose(self, evidence: Evidence) -> Ints:
        """The hypothesis decided for each window."""
        chosen = np.empty(len(evidence.cost), dtype=np.int64)
        density = np.ascontiguousarray(evidence.density)
        cost = np.ascontiguousarray(evidence.cost)
        _choose(density, cost, self.slope, self.intercept, self.alarm_price, self.allowed, chosen)
        chosen[evidence.cannot_alarm] = 0
        return chosen


@compiled
def _choose(
    density: Floats,
    cost: Floats,
    slope: Floats,
    intercept: Floats,
    alarm_price: float,
    allowed: Flags,
    chosen: Ints,
) -> None:
    for window in range(len(chosen)):
        null = density[window, 0]
        least = (
            (cost[window, 0] * slope[0] + intercept[0]) * null - alarm_price * null if allowed[0] else np.inf
        )
        best = 0
        for attack in range(1, len(slope)):
            score = (cost[window, attack] * slope[attack] + intercept[attack]) * density[window, attack]
            if score < least and allowed[attack]:
                least = score
                best = attack
        chosen[window] = best


@dataclass(frozen=True)
class AlarmGuard:
    """Forbids an alarm on a window that would weigh too much under H₀ in the design sample.

    That weight is f₀(Y) / Σ_j n_j·f_j(Y), with n_j windows drawn under H_j. See `rare_alarms.py` for why.
    """

    draws: Floats
    """n_j for each hypothesis, divided by the factor by which the evidence scales f_j."""
    heaviest: float
    """The largest weight that may alarm."""

    def apply(self, evidence: Evidence) -> Evidence:
        """The same evidence, in which the windows that are too heavy cannot alarm."""
        null_weight = evidence.density[:, 0] / (evidence.density @ self.draws)
        return replace(evidence, cannot_alarm=evidence.cannot_alarm | (null_weight > self.heaviest))


@dataclass(frozen=True)
class Policy:
    """A randomised rule: each window is decided by one of `vertices`, drawn with `weights`."""

    vertices: tuple[Vertex, ...]
    weights: Floats
    guard: AlarmGuard | None = None

    def choose(self, evidence: Evidence, uniforms: Floats) -> Ints:
        """The hypothesis decided for each window, given a uniform number for each."""
        if self.guard is not None:
            evidence = self.guard.apply(evidence)

        boundaries = np.cumsum(self.weights)[:-1]
        drawn = np.searchsorted(boundaries, uniforms, side="right")
        chosen = np.zeros(len(drawn), dtype=int)
        for vertex in np.unique(drawn):
            rows = drawn == vertex
            chosen[rows] = self.vertices[vertex].choose(evidence.take(rows))
        return chosen
