"""The `median` rule."""

from typing import ClassVar, Literal

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.model.gaussian import Information
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import WindowRule
from fusion_sim.rules.context import Context

_ERROR_WINDOWS = 4000
"""The clean windows on which the rule's error is measured for its memory. They give it to about 2%."""


class Median(WindowRule):
    """The median over the sensors of (ȳ_l − offset_l) / gain_l, where ȳ_l is a sensor's mean in the window.

    Examples
    --------
    >>> fs.Median(name="smoothed", memory=True)

    References
    ----------
    Huber, Robust Statistics, 1981.
    """

    kind: Literal["median"] = "median"

    raises_alarms: ClassVar[bool] = False
    variance_caveat: ClassVar[str] = "is given only with memory, and holds only while no sensor is attacked"

    def refuse_unsupported(self, context: Context) -> None:
        context.scalar_estimator(self.title)

    def design_size(self, context: Context) -> int:
        return context.affordable(_ERROR_WINDOWS) if self.memory else 0

    def design(self, context: Context) -> None:
        super().design(context)
        self._scalar = context.scalar_estimator(self.title)
        if self.memory:
            self._inefficiency = self._measure_inefficiency(context)

    def _dropped(self, heard: Ints) -> Ints:
        """How many of the sensors' estimates to drop at each end."""
        return np.maximum(heard - 1, 0) // 2

    def judge(self, windows: Windows) -> Decisions:
        network = self.context.network
        moments = windows.moments

        # Each sensor's own estimate, as (sensor, window). NaN, which sorts last, marks one that has none.
        gain = np.where(network.gain == 0, np.nan, network.gain)[:, None]
        offset = (network.offset + network.clean.centre)[:, None]
        ordered = np.sort(np.where(moments.count > 0, (moments.mean - offset) / gain, np.nan), axis=0)
        heard = (~np.isnan(ordered)).sum(axis=0)

        # The mean of those in the middle.
        dropped = self._dropped(heard)
        rank = np.arange(len(ordered))[:, None]
        kept = (rank >= dropped) & (rank < heard - dropped)
        middle = np.where(kept, ordered, 0.0).sum(axis=0) / np.maximum(heard - 2 * dropped, 1)
        estimate = np.where(heard > 0, middle, self._scalar.normal_prior.mean)
        return Decisions(estimate=estimate, abstained=heard == 0)

    def _clean_precision(self, windows: Windows) -> Floats:
        """The precision that each window's samples would give if all were trusted."""
        return self._scalar.likelihood(windows, compromised=False).precision.sum(axis=0)

    def _measure_inefficiency(self, context: Context) -> float:
        """The rule's squared error without attacks, as a multiple of 1/precision."""
        ratios = []
        for batch in context.world.rehearse("memory", self.design_size(context), attacks=False):
            precision = self._clean_precision(batch.windows)
            error = (self.judge(batch.windows).estimate - batch.x) ** 2
            ratios.append((error * precision)[precision > 0])
        measured = np.concatenate(ratios)
        return float(measured.mean()) if len(measured) else 1.0

    def information(self, windows: Windows, decisions: Decisions) -> Information:
        """The estimate holds no prior, so it counts as a plain reading of X."""
        precision = self._clean_precision(windows) / self._inefficiency
        shift = decisions.estimate - self._scalar.normal_prior.mean
        return Information(precision=precision, weighted_shift=precision * shift)
