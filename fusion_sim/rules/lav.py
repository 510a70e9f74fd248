"""The `lav` rule."""

from typing import ClassVar, Literal

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.vector import least_squares
from fusion_sim.inference.vector.least_squares import Regression
from fusion_sim.rules.priorless import RegressionRule

_TIE = 1e-12
"""Sums of weights that differ by less than this share are equal."""


def least_absolute_values(means: Means) -> Floats:
    """argmin_x Σ_l |z_l − x| / s_l, a weighted median. It is the middle of the minimisers, and NaN if none is heard."""
    order = np.argsort(means.reading, axis=1)
    readings = np.take_along_axis(means.reading, order, axis=1)
    weight_so_far = np.take_along_axis(1 / means.error, order, axis=1).cumsum(axis=1)
    half = weight_so_far[:, -1:] / 2

    windows = np.arange(len(readings))
    lowest = readings[windows, np.argmax(weight_so_far >= half * (1 - _TIE), axis=1)]
    highest = readings[windows, np.argmax(weight_so_far > half * (1 + _TIE), axis=1)]
    return np.where(half[:, 0] > 0, (lowest + highest) / 2, np.nan)


class Lav(RegressionRule):
    """Least absolute values: argmin_x Σ_l |ȳ_l − offset_l − gain_l·x| / s_l, with s_l the standard error of ȳ_l.

    On like sensors that lose nothing, it is the median.

    Examples
    --------
    >>> fs.Lav(memory=True)

    References
    ----------
    Abur and Gómez Expósito, Power System State Estimation, 2004.
    """

    kind: Literal["lav"] = "lav"

    is_monotone: ClassVar[bool] = True

    def fit_scalar(self, means: Means) -> Floats:
        return least_absolute_values(means)

    def fit_vector(self, window: Regression) -> Floats:
        return least_squares.least_absolute_values(window.geometry, window.innovations)
