"""The base of the rules that estimate from the readings alone, without the prior of X."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.vector.least_squares import Regression
from fusion_sim.model.gaussian import Information
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import ERROR_WINDOWS, WindowRule
from fusion_sim.rules.context import Context


class PriorlessRule(WindowRule):
    """With memory, its estimate counts as a plain reading of X, with the error that it has on clean windows."""

    raises_alarms: ClassVar[bool] = False
    ignores_subsets: ClassVar[bool] = True
    variance_caveat: ClassVar[str] = "is given only with memory, and holds only while no sensor is attacked"

    def design_size(self, context: Context) -> int:
        return context.affordable(ERROR_WINDOWS) if self.memory and not context.network.x_shape else 0

    def design(self, context: Context) -> None:
        super().design(context)
        if context.network.x_shape:
            return
        self._scalar = context.scalar_estimator(self.title)
        if self.memory:
            _ = self.inefficiency  # Measured now, so that the rule's copies need not.

    def decide(self, windows: Windows) -> Decisions:
        """It has no prior to move, so it takes the readings as they are, wherever X goes."""
        return self.remember(windows, self.judge(windows))

    def _or_prior(self, estimate: Floats) -> Decisions:
        """The decisions for `estimate`, which is NaN where no sensor gave one."""
        abstained = np.isnan(estimate)
        return Decisions(
            estimate=np.where(abstained, self._scalar.normal_prior.mean, estimate), abstained=abstained
        )

    def information(self, windows: Windows, decisions: Decisions) -> Information:
        return self.information_as_a_reading(windows, decisions)


class RegressionRule(PriorlessRule):
    """A robust fit of X to the sensors' window means. For a vector, the prior decides only what no sensor sees."""

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)
        if self.memory:
            context.scalar_estimator(f"{self.title}, with memory,")

    @abstractmethod
    def fit_scalar(self, means: Means) -> Floats:
        """The estimate in each window; NaN where no sensor was heard."""

    @abstractmethod
    def fit_vector(self, window: Regression) -> Floats:
        """The coordinates u of the estimate."""

    def judge(self, windows: Windows) -> Decisions:
        context = self.context
        if not context.network.x_shape:
            return self._or_prior(self.fit_scalar(context.sensor_means.of_x(windows)))
        problems = context.regressions.of(windows)
        return Decisions(
            estimate=np.array([window.completed(self.fit_vector(window)).mean for window in problems])
        )
