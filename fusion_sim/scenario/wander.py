"""A sensor's own error that persists, and the law that it gives to the readings of one window."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from fusion_sim.inference.sensor_means import NORMAL_DF, scales_of
from fusion_sim.model.laws import Freedom, Noise, Normal
from fusion_sim.model.window_laws import Held
from fusion_sim.spec import Interval, Positive, Spec


class InWindows(NamedTuple):
    """What a wander adds to the readings of a window."""

    of_mean: float
    """The variance of its mean over the window."""
    of_scatter: float
    """That of its samples about this mean."""
    correlation: float
    """Between its means over two windows that follow each other."""


class Wander(Spec):
    """An error of each sensor's own that persists: a Gauss-Markov process, which is added to its clean noise.

    Rules see it as part of the clean law: a `held` one, with the heavier of the two tails.
    """

    std: Positive = Field(description="Its standard deviation, or its scale if `df` is given.")
    time_constant: Interval = Field(description="Seconds for its correlation to fall to 1/e.")
    df: Freedom | None = Field(
        None, description="With it, the process is stretched so that its values follow Student's law."
    )
    every: Interval | None = Field(None, description="Seconds between its steps; by default, each sample.")

    def step(self, period: float) -> float:
        """The seconds between its steps, in a sensor with this period."""
        return max(self.every or period, period)

    def in_windows(self, period: float, window: float) -> InWindows:
        """Over k steps with the correlation ρ, its mean has the variance std²·Σᵢⱼ ρ^|i − j| / k²."""
        step = self.step(period)
        steps = max(round(window / step), 1)
        samples = max(round(window / period), 1)
        lags = np.arange(1 - steps, steps)
        pairs = (steps - np.abs(lags)) / steps**2
        within = float(pairs @ np.exp(-np.abs(lags) * step / self.time_constant))
        between = float(pairs @ np.exp(-(lags + steps) * step / self.time_constant))
        return InWindows(
            of_mean=self.std**2 * within,
            of_scatter=self.std**2 * max(1 - within, 0.0) * samples / max(samples - 1, 1),
            correlation=between / within,
        )

    def added_to(self, noise: Noise, period: float, window: float, keep_normal: bool) -> Noise:
        """The law of a window's errors: a `held` one, or if need be the normal one that gives its mean the same."""
        own = self.in_windows(period, window)
        samples = max(round(window / period), 1)
        if keep_normal:
            assert isinstance(noise, Normal)
            return Normal(mean=noise.mean, std=math.sqrt(noise.sigma**2 + samples * own.of_mean))
        scales = scales_of(noise, samples)
        held_df = min(float(scales.mean_df), self.df or NORMAL_DF)
        return Held(
            mean=float(noise.typical_residual()),
            held=math.sqrt(scales.held**2 + max(own.of_mean - own.of_scatter / samples, 0.0)),
            held_df=held_df if held_df < NORMAL_DF else None,
            jitter=math.sqrt(scales.jitter**2 + own.of_scatter),
            jitter_df=float(scales.scatter_df) if scales.scatter_df < NORMAL_DF else None,
            wander=bool(scales.wander),
        )
