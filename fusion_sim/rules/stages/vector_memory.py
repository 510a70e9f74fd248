"""A Kalman filter over windows for a vector X, with the whole covariance. Its lanes are those of `memory`."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fusion_sim.arrays import Flags
from fusion_sim.inference.vector.conditioning import Readings, Updates
from fusion_sim.model.course import State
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
        self._updates = Updates(context.network.gain)
        self.lanes = Lanes(context)
        self._states: dict[int, State] = {}

    def run(self, windows: Windows, update: Callable[[int, State], State]) -> Decisions:
        """`update` takes a row of the batch and its prediction, and gives its posterior."""
        index = windows.index
        gaps = self._course.gaps(self.lanes.predecessors(windows), index)

        def filtered(row: int) -> State:
            lane = int(index[row]) % self.lanes.count
            if lane in self._states:
                prediction = self._course.motion(gaps[row]).predict(self._states[lane])
            else:
                (prediction,) = self._course.priors(index[row : row + 1])
            posterior = update(row, prediction)
            if not windows.are_alternatives:
                self._states[lane] = posterior
            return posterior

        return estimates_of(map(filtered, range(len(index))))

    def on_samples(self, windows: Windows, compromised: Flags | None = None) -> Decisions:
        """The exact filter, if the samples flagged in `compromised` follow g¹, and all others g⁰."""
        readings = Readings.of(self._network, windows, compromised)
        return self.run(windows, lambda row, prior: self._updates.conditioned(prior, readings.of_window(row)))
