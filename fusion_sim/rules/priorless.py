"""The base of the rules that estimate from the readings alone, without the prior of X."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.vector.least_squares import Regression
from fusion_sim.model.gaussian import Information
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import WindowRule
from fusion_sim.rules.context import Context

_ERROR_WINDOWS = 4000
"""The clean windows on which the rule's error is measured for its memory. They give it to about 2%."""


def measured_inefficiency(context: Context, judge: Callable[[Windows], tuple[Floats, Floats]]) -> float:
    """A rule's squared error without attacks, as a multiple of 1/precision. `judge` gives its estimate, and that."""
    ratios = []
    for batch in context.world.rehearse("memory", context.affordable(_ERROR_WINDOWS), attacks=False):
        estimate, precision = judge(batch.windows)
        ratios.append(((estimate - batch.x) ** 2 * precision)[precision > 0])
    measured = np.concatenate(ratios)
    return float(measured.mean()) if len(measured) else 1.0


class PriorlessRule(WindowRule):
    """With memory, its estimate counts as a plain reading of X, with the error that it has on clean windows."""

    raises_alarms: ClassVar[bool] = False
    ignores_subsets: ClassVar[bool] = True
    variance_caveat: ClassVar[str] = "is given only with memory, and holds only while no sensor is attacked"

    def refuse_unsupported(self, context: Context) -> None:
        context.scalar_estimator(self.title)

    def design_size(self, context: Context) -> int:
        return context.affordable(_ERROR_WINDOWS) if self.memory and not context.network.x_shape else 0

    def design(self, context: Context) -> None:
        super().design(context)
        if context.network.x_shape:
            return
        self._scalar = context.scalar_estimator(self.title)
        if self.memory:
            self._inefficiency = measured_inefficiency(
                context, lambda windows: (self.judge(windows).estimate, self._clean_precision(windows))
            )

    def decide(self, windows: Windows) -> Decisions:
        """It has no prior to move, so it takes the readings as they are, wherever X goes."""
        return self.remember(windows, self.judge(windows))

    def _or_prior(self, estimate: Floats) -> Decisions:
        """The decisions for `estimate`, which is NaN where no sensor gave one."""
        abstained = np.isnan(estimate)
        return Decisions(
            estimate=np.where(abstained, self._scalar.normal_prior.mean, estimate), abstained=abstained
        )

    def _clean_precision(self, windows: Windows) -> Floats:
        """The precision that each window's samples would give if all were trusted."""
        return self._scalar.likelihood(windows, compromised=False).precision.sum(axis=0)

    def information(self, windows: Windows, decisions: Decisions) -> Information:
        precision = self._clean_precision(windows) / self._inefficiency
        shift = decisions.estimate - self._scalar.normal_prior.mean
        return Information(precision=precision, weighted_shift=precision * shift)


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
