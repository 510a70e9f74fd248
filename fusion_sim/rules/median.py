"""The `median` rule."""

from typing import ClassVar, Literal

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.priorless import PriorlessRule


class Median(PriorlessRule):
    """The median over the sensors of (ȳ_l − offset_l) / gain_l, where ȳ_l is a sensor's mean in the window.

    Examples
    --------
    >>> fs.Median(name="smoothed", memory=True)

    References
    ----------
    Huber, Robust Statistics, 1981.
    """

    kind: Literal["median"] = "median"

    is_monotone: ClassVar[bool] = True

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
        return self._or_prior(np.where(heard > 0, middle, np.nan))
