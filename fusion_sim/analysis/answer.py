"""The one answer that a replay leads with: that of its first rule."""

from typing import Any

import numpy as np

from fusion_sim.clock import SECOND
from fusion_sim.fusion.batch import Batch


class Answer:
    """Follows a rule's estimates, in the windows where it did not abstain. `origin` is added to the time."""

    def __init__(self, rule: str, origin: int) -> None:
        self._rule = rule
        self._origin = origin
        self._latest: dict[str, Any] = {"end": None, "estimate": None, "variance": None}
        self._lowest: Any = np.inf
        self._highest: Any = -np.inf

    def add(self, batch: Batch) -> None:
        made = batch.decisions[self._rule]
        assert made.abstained is not None
        rows = np.flatnonzero(~made.abstained)
        if not len(rows):
            return
        self._lowest = np.minimum(self._lowest, made.estimate[rows].min(axis=0))
        self._highest = np.maximum(self._highest, made.estimate[rows].max(axis=0))
        self._latest = {
            "end": (int(batch.end[rows[-1]]) + self._origin) / SECOND,
            "estimate": made.estimate[rows[-1]],
            "variance": None if made.variance is None else made.variance[rows[-1]],
        }

    def as_stored(self, doubtful_windows: int) -> dict[str, Any]:
        """In the `doubtful_windows`, more than K sensors look wrong."""
        return {
            "rule": self._rule,
            **self._latest,
            "lowest": self._lowest,
            "highest": self._highest,
            "doubtful_windows": doubtful_windows,
        }
