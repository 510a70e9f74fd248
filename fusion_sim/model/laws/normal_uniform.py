"""The paper's compromised law: normal noise with a uniform disturbance added."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.model.laws.normal import NormalParameters
from fusion_sim.model.laws.plateau import log_heights, plateau_table
from fusion_sim.model.laws.uniform import UniformParameters


class NormalUniform(NormalParameters, UniformParameters, Law):
    """N(mean, std²) ∗ U[low, high], with density (Φ((e − low)/σ) − Φ((e − high)/σ)) / (high − low)."""

    kind: Literal["normal+uniform"] = "normal+uniform"

    @property
    def half_width(self) -> float:
        """That of the uniform part, in units of σ."""
        return self.width / (2 * self.sigma)

    def logpdf(self, residual: Floats) -> Floats:
        from_centre = np.atleast_1d(np.abs(residual - self.profile.centre) / self.sigma)
        heights = np.empty(from_centre.size)
        log_heights(plateau_table(self.half_width), self.half_width, from_centre.ravel(), heights)
        return heights.reshape(from_centre.shape) - math.log(self.width)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        disturbance = self.low + self.width * rng.random(shape)
        return disturbance + self.mean + self.sigma * rng.standard_normal(shape)

    @cached_property
    def profile(self) -> Profile:
        centre = self.mean + self.midpoint
        return Profile(
            centre=centre,
            spread=math.sqrt(self.sigma**2 + self.width**2 / 12),
            modes=(centre,),
            curvature=self.sigma**-2,
            smooth=True,
        )
