"""The `huber` rule."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Floats
from fusion_sim.compiled import compiled
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.vector import least_squares
from fusion_sim.inference.vector.least_squares import Regression
from fusion_sim.rules.lav import least_absolute_values
from fusion_sim.rules.priorless import RegressionRule
from fusion_sim.spec import Positive

_TOLERANCE = 1e-9
"""The last step, in standard errors of the estimate."""
_MOST_STEPS = 10_000


@compiled
def _descend(means: Means, clip: float, estimate: Floats) -> None:
    """Move each `estimate` to the root of Σ ψ(r_l)/s_l, by reweighted least squares. Each step lowers the loss."""
    for window in range(len(estimate)):
        for _ in range(_MOST_STEPS):
            pull = 0.0
            precision = 0.0
            for sensor, error in enumerate(means.error[window]):
                residual = means.reading[window, sensor] - estimate[window]
                weight = min(1.0, clip / abs(residual / error)) / error**2
                pull += weight * residual
                precision += weight
            estimate[window] += pull / precision
            if not pull**2 > _TOLERANCE**2 * precision:
                break


class Huber(RegressionRule):
    """Huber's estimate: argmin_x Σ_l loss((ȳ_l − offset_l − gain_l·x) / s_l), with s_l the standard error of ȳ_l.

    The loss is quadratic up to `clip`, and linear beyond.

    Examples
    --------
    >>> fs.Huber(clip=1.0)

    References
    ----------
    Huber, Robust Estimation of a Location Parameter, 1964.
    """

    kind: Literal["huber"] = "huber"
    clip: Positive = Field(
        1.345, description="In standard errors. The default is 95% efficient under normal noise."
    )

    is_monotone: ClassVar[bool] = True

    def fit_scalar(self, means: Means) -> Floats:
        estimate = least_absolute_values(means)
        _descend(Means(*map(np.ascontiguousarray, means)), self.clip, estimate)
        return estimate

    def fit_vector(self, window: Regression) -> Floats:
        return least_squares.huber(window.geometry, window.innovations, self.clip)
