"""A Kalman filter over windows for a vector X, with the whole covariance. Its lanes are those of `memory`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import starmap

import numpy as np

from fusion_sim.arrays import Flags
from fusion_sim.inference.vector.conditioning import Readings, Updates
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.memory import Lanes


def estimates_of(states: Iterable[State]) -> Decisions:
    """The decisions that give each window's mean and variances. No covariance is kept."""
    means = []
    variances = []
    for state in states:
        means.append(state.mean)
        variances.append(state.covariance.diagonal().copy())
    by_component = np.array(variances)
    return Decisions(estimate=np.array(means), variance=by_component.sum(axis=1), variances=by_component)


def with_estimates(decisions: Decisions, estimates: Decisions) -> Decisions:
    return replace(
        decisions, estimate=estimates.estimate, variance=estimates.variance, variances=estimates.variances
    )


class VectorFilter:
    """Follows X through one replication."""

    def __init__(self, context: Context) -> None:
        self._network = context.network
        self._course = context.world.course
        self._updates = Updates()
        self.lanes = Lanes(context)
        self._states: dict[int, State] = {}

    def run(self, windows: Windows, update: Callable[[int, Motion, State], State]) -> Decisions:
        """`update` takes a row of the batch, the motion to it and the state before that, and gives its posterior."""
        lanes = (windows.index % self.lanes.count).tolist()
        motions = self._course.motions(self.lanes.predecessors(windows), windows)

        def filtered(row: int, motion: Motion) -> State:
            posterior = update(row, motion, self._states.get(lanes[row], self._course.start))
            if not windows.are_alternatives:
                self._states[lanes[row]] = posterior
            return posterior

        return estimates_of(starmap(filtered, enumerate(motions)))

    def on_samples(self, windows: Windows, compromised: Flags | None = None) -> Decisions:
        """The Kalman filter, if the samples flagged in `compromised` follow g¹, and all others g⁰."""
        readings = Readings.of(self._network, self._course.sight(windows), windows, compromised)

        def update(row: int, motion: Motion, before: State) -> State:
            return self._updates.conditioned(self._course.predict(motion, before), readings.of_window(row))

        return self.run(windows, update)
