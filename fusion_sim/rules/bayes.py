"""The `bayes` rule: the exact posterior over X and every attack subset, at a cost linear in m."""

from typing import Any

import numpy as np

from fusion_sim.inference.posterior import integrate, summarise
from fusion_sim.inference.subsets import any_state
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.detection import Detector
from fusion_sim.rules.stages.isolation import best_subset


class Bayes(Rule):
    """The posterior estimate, each sensor's attack probability, and the Neyman-Pearson alarm.

    On an alarm it flags up to K sensors that are more likely attacked than not, and at least the likeliest.
    """

    name = "bayes"

    def design(self, context: Context) -> None:
        super().design(context)
        self._estimator = context.scalar_estimator("the bayes rule")
        self._subsets = any_state(context.network.attacks)
        self._detector = Detector.design(context)

    def decide(self, windows: Windows) -> Decisions:
        network, heard = self.context.network, windows.counts > 0
        integrand = self._estimator.over_subsets(windows, self._subsets)
        nodes = integrate(integrand)
        posterior = summarise(nodes, network.cost)
        probability = self._estimator.attack_probabilities(integrand, nodes)
        alarm, statistic = self._detector.detect(windows, self.streams / "detect")
        flagged = np.zeros(heard.shape, dtype=bool)
        if alarm.any():
            candidate = heard & (network.attacks.exposure > 0)
            flagged[alarm] = best_subset(
                np.where(candidate, probability - 0.5, np.nan)[alarm], network.attacks
            )
        return Decisions(
            posterior.estimate,
            posterior.variance,
            alarm,
            flagged,
            abstained=~heard.any(axis=1) | posterior.impossible,
            attack_probability=probability,
            statistic=statistic,
            threshold=self._detector.threshold,
        )

    def details(self) -> dict[str, Any]:
        return self._detector.details()
