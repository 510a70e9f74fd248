"""`bayes` with memory, on a vector X. The sum over the attacked sensors is taken under the prediction."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.tracker import PATIENCE
from fusion_sim.inference.vector.conditioning import Readings
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.detection import FilterTest
from fusion_sim.rules.stages.understudy import Understudies
from fusion_sim.rules.stages.vector_memory import VectorFilter


class Weighed(NamedTuple):
    """What a sum over the attacked sensors gives for some windows."""

    estimates: Decisions
    probability: Floats
    """That each sensor is attacked."""
    statistic: Floats
    resolved: Flags


class MixtureFilter:
    """Follows X through one replication. Each window's posterior is carried on as its mean and covariance."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._filter = VectorFilter(context)
        self._understudies = Understudies(context, PATIENCE)

    def run(self, windows: Windows) -> Weighed:
        estimator = self._context.vector_estimator
        evidence = estimator.evidence(windows)
        probability = np.empty(windows.counts.shape)
        statistic = np.empty(len(windows))
        resolved = np.empty(len(windows), dtype=bool)
        doubts = np.zeros((len(windows), len(estimator.course.start.mean)))

        def update(row: int, motion: Motion, before: State) -> State:
            prediction = estimator.course.predict(motion, before)
            readings, suspicion = evidence(row)

            def posterior(linear: Readings) -> State:
                averaged = estimator.weigh(prediction, linear, suspicion).posterior()
                probability[row] = averaged.attacked
                return averaged.state

            state, _ = readings.settled(prediction.mean, posterior)
            statistic[row] = estimator.mixture.statistic
            resolved[row] = estimator.mixture.resolved
            distrusted = (probability[row] > 0.5) & (readings.weight > 0)
            reviewed = self._understudies.review(windows, row, motion, state, readings, distrusted)
            doubts[row] = reviewed.doubt
            return reviewed.state

        filtered = self._filter.run(windows, update)
        assert filtered.variances is not None
        variances = filtered.variances + doubts
        estimates = replace(filtered, variance=variances.sum(axis=1), variances=variances)
        return Weighed(estimates, probability, statistic, resolved)


@dataclass(frozen=True)
class PredictedTest(FilterTest):
    """log f̂(Y)/f₀(Y) under the prediction. Distances have no other prior about which they could be made linear."""

    context: Context

    def calm_statistics(self, count: int) -> Floats:
        parts = []
        for run in self.context.world.calm_runs("clean", count):
            mixture_filter = MixtureFilter(self.context)
            parts += [mixture_filter.run(windows).statistic for windows in run]
        return np.concatenate(parts)
