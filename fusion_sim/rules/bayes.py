"""The `bayes` rule: the exact posterior over X and every attack subset, at a cost linear in m."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.posterior import integrate, summarise
from fusion_sim.inference.subsets import any_state
from fusion_sim.model.motion import State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.detecting import DetectingRule
from fusion_sim.rules.stages.detection import Test
from fusion_sim.rules.stages.isolation import best_subset, isolate
from fusion_sim.rules.stages.mixture_filter import MixtureFilter, PredictedTest, Weighed
from fusion_sim.rules.stages.vector_memory import estimates_of
from fusion_sim.streams import Streams


class Bayes(DetectingRule):
    """The exact posterior, p(x | Y) ∝ π(x) · Σ_S ε_S · Π_{l∉S} L⁰_l(x) · Π_{l∈S} L¹_l(x).

    It alarms by the Neyman-Pearson test. It then flags up to K sensors that are more likely attacked than not, and
    at least the likeliest. For a vector X with more than 2,000 subsets, the sum is over those that a search finds.

    Examples
    --------
    >>> fs.Bayes(name="strict", alpha=0.001)

    References
    ----------
    docs/method.md, "The exact posterior".
    """

    kind: Literal["bayes"] = "bayes"

    variance_caveat: ClassVar[str] = "is exact if the attacks follow the model"

    @property
    def integrates_prior(self) -> bool:
        return True

    @property
    def takes_ranges(self) -> bool:
        return self.memory

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)
        context.refuse_blurred_windows(self.title)

    def design(self, context: Context) -> None:
        super().design(context)
        if context.network.x_shape:
            return
        self._scalar = (context.mean_estimator if self.memory else context.scalar_estimator)(self.title)
        self._subsets = any_state(context.network.attacks)

    def start(self, streams: Streams) -> None:
        super().start(streams)
        if self.vector_filter:
            self._mixture_filter = MixtureFilter(self.context)

    def test(self, context: Context) -> Test | None:
        test = super().test(context)
        return PredictedTest(context) if test and context.network.ranges else test

    def alarms(self, windows: Windows) -> Flags:
        return self.decide(windows).alarm if self.context.network.ranges else super().alarms(windows)

    def decide(self, windows: Windows) -> Decisions:
        if self.context.network.ranges:
            return self._announced(windows, self._mixture_filter.run(windows))
        return super().decide(windows)

    def judge(self, windows: Windows) -> Decisions:
        if self.context.network.x_shape:
            return self._judge_vector(windows)
        integrand = self._scalar.over_subsets(windows, self._subsets)
        nodes = integrate(integrand)
        posterior = summarise(nodes, self._scalar.network.cost)
        probability = self._scalar.attack_probabilities(integrand, nodes)
        detection = self.detect(windows)
        return Decisions(
            estimate=posterior.estimate,
            variance=posterior.variance,
            alarm=detection.alarm,
            flagged=self._flagged(windows, probability, detection.alarm, nodes.far),
            abstained=~windows.counts.any(axis=1) | posterior.impossible,
            attack_probability=probability,
            statistic=detection.statistic,
            threshold=self.detector.threshold,
        )

    def _judge_vector(self, windows: Windows) -> Decisions:
        estimator = self.context.vector_estimator
        probability = np.empty(windows.counts.shape)
        statistic = np.empty(len(windows))
        resolved = np.empty(len(windows), dtype=bool)

        def posteriors() -> Iterator[State]:
            for row, mixture in enumerate(estimator.weighed(windows)):
                posterior = mixture.posterior()
                probability[row] = posterior.attacked
                statistic[row] = mixture.statistic
                resolved[row] = mixture.resolved
                yield posterior.state

        estimates = estimates_of(posteriors())
        estimator.offer_statistic(windows, statistic)
        return self._announced(
            windows, Weighed(estimates, probability, estimator.statistic(windows), resolved)
        )

    def _announced(self, windows: Windows, weighed: Weighed) -> Decisions:
        detection = self.detector.judge(weighed.statistic, windows, self.streams / "detect")
        return replace(
            weighed.estimates,
            alarm=detection.alarm,
            flagged=self._flagged(
                windows, weighed.probability, detection.alarm, far=np.zeros(len(windows), dtype=bool)
            ),
            abstained=~windows.counts.any(axis=1) | ~weighed.resolved,
            attack_probability=weighed.probability,
            statistic=detection.statistic,
            threshold=self.detector.threshold,
        )

    def filtered_vector(self, windows: Windows, decisions: Decisions) -> Decisions:
        return self._mixture_filter.run(windows).estimates

    def _flagged(self, windows: Windows, probability: Floats, alarm: Flags, far: Flags) -> Flags:
        """The sensors to flag, as (window, sensor). At a `far` peak, each is judged by its own readings."""
        prior = self.context.network.attacks
        flagged = np.zeros(probability.shape, dtype=bool)
        if alarm.any():
            candidate = (windows.counts > 0) & prior.exposed
            lead = np.where(candidate, probability - 0.5, np.nan)
            flagged[alarm] = best_subset(lead[alarm], prior)
        if far.any():
            flagged[far] = isolate(self._scalar, windows, alarm & far, "ratio")[far]
        return flagged
