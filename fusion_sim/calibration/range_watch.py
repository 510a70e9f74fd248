"""Saying when a replay's X leaves the range in which its scenario was fitted."""

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.extrapolation import Extrapolation

_MARGIN = 0.05
"""A share of the range's width. Days like those of the fit pass its extremes by a little, which is no news."""


class RangeWatch:
    """Add each batch of a replay, then ask for the `notes`."""

    def __init__(self, context: Context) -> None:
        self._fitted = context.network.fitted
        self._extrapolation = Extrapolation(context)
        self._windows = 0
        self._outside = 0
        self._first = 0
        self._furthest = 0.0
        self._distance = 0.0

    def add(self, windows: Windows, answer: Floats) -> None:
        """X has left only if both the sensors and the `answer`, the first rule's estimate, say so."""
        if self._fitted is None:
            return
        position = self._extrapolation.follow(windows).position
        heard = windows.counts.any(axis=1)
        distance = (
            np.minimum(np.nan_to_num(self._fitted.distance(position)), self._fitted.distance(answer)) * heard
        )
        outside = distance > _MARGIN * (self._fitted.high - self._fitted.low)
        if outside.any() and not self._outside:
            self._first = int(windows.index[outside.argmax()])
        if distance.max() > self._distance:
            self._distance = float(distance.max())
            self._furthest = float(position[distance.argmax()])
        self._windows += int(heard.sum())
        self._outside += int(outside.sum())

    def notes(self) -> list[str]:
        if self._fitted is None or not self._outside:
            return []
        return [
            f"X leaves the fitted range, {self._fitted.low:.6g} to {self._fitted.high:.6g}, in {self._outside:,} of "
            f"{self._windows:,} windows, first in window {self._first:,}, and reaches {self._furthest:.6g}. Estimates "
            "follow the sensors there, but the gains are less sure, so small faults can pass. Calibrate again on a "
            "log that covers these values."
        ]
