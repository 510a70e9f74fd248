"""Stage 1, Theorem 5: the Neyman-Pearson test of "some sensor is attacked"."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.estimator import Estimator
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.streams import Streams


@dataclass(frozen=True)
class Detector:
    """Alarms if log f̂(Y)/f₀(Y) is above `threshold`, and with probability `tie` (ϱ) if it is equal."""

    estimator: Estimator
    threshold: float
    tie: float = 0.0
    design_windows: int = 0
    alpha: float = 0.0

    @classmethod
    def design(cls, context: Context) -> "Detector":
        """The detector whose false-alarm rate is α under the scenario's own source and channels."""
        return context.shared("detector", lambda: cls._simulate(context))

    @classmethod
    def _simulate(cls, context: Context) -> "Detector":
        alpha, estimator = context.settings.alpha, context.estimator
        if alpha == 1 or not context.network.attacks.count:
            return cls(estimator, -math.inf)
        count = context.affordable(2000 / alpha, least=30 / alpha)
        if count * alpha < 5:
            raise InputError(
                f"fusion.design_windows must be at least {math.ceil(5 / alpha):,} for α = {alpha:g}"
            )
        null = np.sort(np.concatenate([estimator.statistic(batch) for batch in context.clean_windows(count)]))
        threshold = float(null[-int(alpha * count) - 1])
        tie = (alpha * count - np.count_nonzero(null > threshold)) / np.count_nonzero(null == threshold)
        return cls(estimator, threshold, float(tie), count, alpha)

    def detect(self, windows: Windows, streams: Streams) -> tuple[Flags, Floats]:
        """The alarms and the statistic. A window in which no vulnerable sensor was heard never alarms."""
        statistic = self.estimator.statistic(windows)
        alarm, tied = statistic > self.threshold, (statistic == self.threshold) & (statistic > -np.inf)
        if tied.any():
            alarm |= tied & (streams.uniform(windows.index) < self.tie)
        return alarm, statistic

    def details(self) -> dict[str, Any]:
        error = math.sqrt(self.alpha * (1 - self.alpha) / max(self.design_windows, 1))
        return {"threshold": self.threshold, "design_windows": self.design_windows, "alpha_error": error}
