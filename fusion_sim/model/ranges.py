"""Sensors that read a distance: √(‖X_of − to‖² + height²), beside their gain·X."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import inner

AXES = 3
"""The most components that make a position."""
SETTLED = 0.5
"""A linearisation will do once it is off by less than so many standard errors of a reading, at the new estimate."""
MOST_LINEARISATIONS = 30
FULL_STEPS = 6
"""After so many linearisations each step is halved, in case they circle."""


class Ranges(NamedTuple):
    """For every sensor of a network."""

    of: Ints
    """The components of X that are its position, as (sensor, axis). −1 fills up, and all the row of another kind."""
    to: Floats
    height: Floats

    @classmethod
    def none(cls, sensors: int) -> "Ranges":
        return cls(np.full((sensors, AXES), -1), np.zeros((sensors, AXES)), np.zeros(sensors))

    @property
    def is_range(self) -> Flags:
        return self.of[:, 0] >= 0

    def selectors(self, components: int) -> Floats:
        """The rows that pick each position out of X, as (sensor, axis, component)."""
        return (self.of[:, :, None] == np.arange(components)).astype(float)

    def _offsets(self, sensors: Ints, x: Floats, anchors: Floats | None) -> Floats:
        of = self.of[sensors]
        position = np.take_along_axis(np.broadcast_to(x, (*of.shape[:-1], x.shape[-1])), of, axis=-1)
        to = self.to[sensors] if anchors is None else np.where(np.isnan(anchors), self.to[sensors], anchors)
        return np.where(of >= 0, position - to, 0.0)

    def distances(self, sensors: Ints, x: Floats, anchors: Floats | None = None) -> Floats:
        """What these sensors read of one X, or of one each; 0 for another kind. `anchors` stand for `to`, but NaN."""
        return np.sqrt((self._offsets(sensors, x, anchors) ** 2).sum(axis=-1) + self.height[sensors] ** 2)

    def gradients(self, x: Floats) -> Floats:
        """Of every sensor's distance at one X, as (sensor, component). At the anchor itself it is 0."""
        sensors = np.arange(len(self.of))
        distances = self.distances(sensors, x)
        directions = self._offsets(sensors, x, None) / np.where(distances > 0, distances, 1.0)[:, None]
        return np.einsum("la,lap->lp", directions, self.selectors(len(x)))


@inner
def anchor_of(ranges: Ranges, sensor: int, own: Any, place: int, axis: int) -> float:
    """That of a packed reading, if it has its own."""
    if len(own) and not math.isnan(own[place, 1 + axis]):
        return own[place, 1 + axis]
    return ranges.to[sensor, axis]


@inner
def length_of(offset: Floats, height: float) -> float:
    """It is never 0, so that it can be divided by."""
    return math.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2 + height**2 + 1e-300)
