"""Stage 3, Theorem 8: keep a sensor's local estimate only if its posterior cost is low enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.estimator import Estimator
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.streams import Streams

STATES = ("clean", "compromised")
_TIE = 1e-7
"""Costs this close, relatively, are equal."""


def local_costs(estimator: Estimator, windows: Windows, flagged: Flags, gated: Flags) -> Floats:
    """Each sensor's least posterior cost in the state that it is deemed in; ∞ if it was not heard."""
    cost = estimator.local(windows, False).cost if gated[0] else np.zeros(flagged.shape)
    rows = np.flatnonzero(flagged.any(axis=1))
    if gated[1] and len(rows):
        cost[rows] = np.where(flagged[rows], estimator.local(windows.take(rows), True).cost, cost[rows])
    return np.where(windows.counts > 0, cost, np.inf)


def gate_threshold(costs: Floats, trials: int, keep: float) -> tuple[float, float]:
    """The least γ, and the share of ties at γ, that pass `keep`·`trials` of `costs`."""
    needed = math.ceil(keep * trials - 1e-9)
    if not needed:
        return -math.inf, 0.0
    threshold = float(np.partition(costs, needed - 1)[needed - 1])
    below = np.count_nonzero(costs < threshold * (1 - _TIE))
    return threshold, float((needed - below) / (np.count_nonzero(costs <= threshold * (1 + _TIE)) - below))


@dataclass(frozen=True)
class Gate:
    """`threshold` (γ) and `tie` are (state, sensor). An infinite threshold leaves the gate open."""

    estimator: Estimator
    threshold: Floats
    tie: Floats
    report: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def design(cls, context: Context, classify: Callable[[Windows], Flags]) -> "Gate":
        """Meet P(deemed j and reliable | j) ≥ ν wherever a ν is given. `classify` is stages 1 and 2."""
        network = context.network
        gate = cls(context.estimator, np.full(network.keep.shape, np.inf), np.ones(network.keep.shape))
        asked = ~np.isnan(network.keep)
        if not asked.any():
            return gate
        batches = []
        for windows, attacked, _ in context.world.rehearse(
            "gate", context.affordable(8000 + 24_000 // min(map(len, network.alike)), 500), attacks=True
        ):
            flagged = classify(windows)
            batches.append(
                (attacked, flagged, local_costs(context.estimator, windows, flagged, asked.any(axis=1)))
            )
        attacked, flagged, costs = (np.concatenate(part) for part in zip(*batches, strict=True))
        for members in network.alike:
            for state in np.flatnonzero(asked[:, members[0]]):
                true, keep = attacked[:, members] == state, float(network.keep[state, members[0]])
                passed = costs[:, members][true & (flagged[:, members] == state)]
                passed, trials = passed[passed < np.inf], int(true.sum())
                name = network.names[members[0]] + (
                    f" … {network.names[members[-1]]}" if len(members) > 1 else ""
                )
                where = f"{name}, keep.{STATES[state]}"
                if trials < 50:
                    raise InputError(
                        f"{where}: this state is too rare to design for; raise fusion.design_windows"
                    )
                rho = len(passed) / trials
                if keep > rho:
                    raise InputError(
                        f"{where}: ν = {keep:g} is above ρ = {rho:.4f}, the chance that the sensor is heard "
                        f"and deemed {STATES[state]} when it is. Lower ν."
                    )
                threshold, tie = gate_threshold(passed, trials, keep)
                gate.threshold[state, members] = threshold
                gate.tie[state, members] = tie if context.settings.randomize_gate else 1.0
                error = math.sqrt(rho * (1 - rho) / trials)
                found = {"nu": keep, "rho": rho, "rho_error": error, "threshold": threshold}
                gate.report.append({"sensors": name, "state": STATES[state], **found})
        return gate

    def reliable(self, windows: Windows, flagged: Flags, streams: Streams) -> Flags:
        """The sensors that pass, as (window, sensor)."""
        heard, gated = windows.counts > 0, (self.threshold < np.inf).any(axis=1)
        if not gated.any():
            return heard
        cost = local_costs(self.estimator, windows, flagged, gated)
        threshold, tie = (np.where(flagged, table[1], table[0]) for table in (self.threshold, self.tie))
        sensors = flagged.shape[1]
        lucky = streams.uniform(windows.index[:, None] * sensors + np.arange(sensors)) < tie
        return heard & ((cost < threshold * (1 - _TIE)) | ((cost <= threshold * (1 + _TIE)) & lucky))
