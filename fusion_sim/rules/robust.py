"""The robust statistics that a practitioner would try first."""

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.context import Context


class Median(Rule):
    """Turns each sensor's window mean into an estimate of X, and takes the median of those."""

    name = "median"

    def design(self, context: Context) -> None:
        super().design(context)
        self._fallback = context.scalar_estimator(f"the {self.name} rule").prior.profile.centre

    def _dropped(self, heard: Ints) -> Ints:
        """How many estimates to drop at each end."""
        return np.maximum(heard - 1, 0) // 2

    def decide(self, windows: Windows) -> Decisions:
        network = self.context.network
        count, mean, _ = windows.moments
        gain = np.where(network.gain == 0, np.nan, network.gain)[:, None]
        shift = (network.offset + network.clean.centre)[:, None]
        ordered: Floats = np.sort(np.where(count > 0, (mean - shift) / gain, np.nan), axis=0)
        heard = (ordered == ordered).sum(axis=0)
        dropped, rank = self._dropped(heard), np.arange(len(ordered))[:, None]
        total = np.where((rank >= dropped) & (rank < heard - dropped), ordered, 0.0).sum(axis=0)
        estimate = np.where(heard > 0, total / np.maximum(heard - 2 * dropped, 1), self._fallback)
        return Decisions(estimate, abstained=heard == 0)


class Trimmed(Median):
    """The mean over the sensors, without the `trim` highest and lowest; at the most, the median."""

    name = "trimmed"

    def _dropped(self, heard: Ints) -> Ints:
        trim = self.context.settings.trim
        return np.minimum(
            super()._dropped(heard), self.context.network.attacks.most if trim is None else trim
        )
