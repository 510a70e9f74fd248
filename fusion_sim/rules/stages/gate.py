"""Stage 3, Theorem 8: keep a sensor's local estimate only if its posterior cost is low enough.

A sensor deemed to be in state j passes if its least posterior cost is at most γ_j. The threshold is the least with
P(deemed j and passes | in state j) ≥ ν_j. That cannot exceed ρ_j = P(heard and deemed j | in state j).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.inference.estimator import Estimator
from fusion_sim.model.windows import CLEAN, COMPROMISED, Windows
from fusion_sim.rules.context import Context
from fusion_sim.streams import Streams

STATES = ("clean", "compromised")
_TIE = 1e-7
"""Costs this close, relatively, are equal."""
_FEWEST_TRIALS = 50
"""A state that the design saw less often than this gives no usable threshold."""


class Cutoff(NamedTuple):
    """γ, and the share of the costs equal to it that pass."""

    threshold: float
    tie: float


class _Trials(NamedTuple):
    """What happened to each sensor in the design's windows, as (window, sensor)."""

    attacked: Flags
    flagged: Flags
    cost: Floats


def local_costs(estimator: Estimator, windows: Windows, flagged: Flags, gated: Flags) -> Floats:
    """Each sensor's least posterior cost in the state that it is deemed in; ∞ if it was not heard.

    `gated` says for which of the two states the cost is needed.
    """
    cost = estimator.local(windows, False).cost if gated[CLEAN] else np.zeros(flagged.shape)
    rows = np.flatnonzero(flagged.any(axis=1))
    if gated[COMPROMISED] and len(rows):
        if_compromised = estimator.local(windows.take(rows), True).cost
        cost[rows] = np.where(flagged[rows], if_compromised, cost[rows])
    return np.where(windows.counts > 0, cost, np.inf)


def gate_threshold(costs: Floats, trials: int, keep: float) -> Cutoff:
    """The least cutoff that passes `keep`·`trials` of `costs`."""
    needed = math.ceil(keep * trials - 1e-9)
    if not needed:
        return Cutoff(threshold=-math.inf, tie=0.0)
    threshold = float(np.partition(costs, needed - 1)[needed - 1])
    below = np.count_nonzero(costs < threshold * (1 - _TIE))
    tied = np.count_nonzero(costs <= threshold * (1 + _TIE)) - below
    return Cutoff(threshold=threshold, tie=float((needed - below) / tied))


@dataclass(frozen=True)
class Gate:
    """`threshold` (γ) and `tie` are (state, sensor). An infinite threshold leaves the gate open."""

    estimator: Estimator
    threshold: Floats
    tie: Floats
    report: list[dict[str, Any]] = field(default_factory=list)

    @staticmethod
    def design_size(context: Context) -> int:
        """How many windows the design simulates. Like sensors pool their trials, so they need fewer."""
        network = context.network
        if np.isnan(network.keep).all():
            return 0
        fewest_alike = min(map(len, network.alike))
        return context.affordable(8000 + 24_000 // fewest_alike, least=500, kept=len(network.names))

    @classmethod
    def design(cls, context: Context, classify: Callable[[Windows], Flags]) -> "Gate":
        """Meet ν wherever one is given. `classify` gives the sensors that stages 1 and 2 flag."""
        network = context.network
        shape = network.keep.shape
        gate = cls(context.estimator, threshold=np.full(shape, np.inf), tie=np.ones(shape))
        asked = ~np.isnan(network.keep)
        if asked.any():
            trials = cls._rehearse(context, classify, gated=asked.any(axis=1))
            for members in network.alike:
                for state in np.flatnonzero(asked[:, members[0]]):
                    gate._set(context, trials, members, int(state))
        return gate

    @classmethod
    def _rehearse(cls, context: Context, classify: Callable[[Windows], Flags], gated: Flags) -> _Trials:
        parts = []
        for batch in context.world.rehearse("gate", cls.design_size(context), attacks=True):
            flagged = classify(batch.windows)
            cost = local_costs(context.estimator, batch.windows, flagged, gated)
            parts.append(_Trials(attacked=batch.attacked, flagged=flagged, cost=cost))
        return _Trials(*map(np.concatenate, zip(*parts, strict=True)))

    def _set(self, context: Context, trials: _Trials, members: Ints, state: int) -> None:
        """Set the threshold of some like sensors, for one state."""
        names = context.network.names
        sensors = names[members[0]] if len(members) == 1 else f"{names[members[0]]} … {names[members[-1]]}"
        where = f"{sensors}, keep.{STATES[state]}"
        keep = float(context.network.keep[state, members[0]])

        in_state = trials.attacked[:, members] == state
        count = int(in_state.sum())
        if count < _FEWEST_TRIALS:
            raise InputError(f"{where}: this state is too rare to design for; raise fusion.design_windows")

        costs = trials.cost[:, members][in_state & (trials.flagged[:, members] == state)]
        costs = costs[costs < np.inf]
        rho = len(costs) / count
        if keep > rho:
            raise InputError(
                f"{where}: ν = {keep:g} is above ρ = {rho:.4f}, the chance that the sensor is heard "
                f"and deemed {STATES[state]} when it is. Lower ν."
            )

        cutoff = gate_threshold(costs, count, keep)
        self.threshold[state, members] = cutoff.threshold
        self.tie[state, members] = cutoff.tie if context.settings.randomize_gate else 1.0
        self.report.append(
            {
                "sensors": sensors,
                "state": STATES[state],
                "nu": keep,
                "rho": rho,
                "rho_error": math.sqrt(rho * (1 - rho) / count),
                "threshold": cutoff.threshold,
            }
        )

    def reliable(self, windows: Windows, flagged: Flags, streams: Streams) -> Flags:
        """The sensors that pass, as (window, sensor)."""
        heard = windows.counts > 0
        if not self.report:
            return heard
        gated = (self.threshold < np.inf).any(axis=1)
        cost = local_costs(self.estimator, windows, flagged, gated)
        threshold = np.where(flagged, self.threshold[COMPROMISED], self.threshold[CLEAN])
        tie = np.where(flagged, self.tie[COMPROMISED], self.tie[CLEAN])
        sensors = flagged.shape[1]
        wins_tie = streams.uniform(windows.index[:, None] * sensors + np.arange(sensors)) < tie
        below = cost < threshold * (1 - _TIE)
        not_above = cost <= threshold * (1 + _TIE)
        return heard & (below | (not_above & wins_tie))
