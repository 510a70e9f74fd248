"""The Laplace law."""

import math
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import special

from fusion_sim.arrays import Floats
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.spec import Positive, Real, Spec


class Laplace(Spec, Law):
    """The density exp(−|e − mean| / scale) / (2·scale)."""

    kind: Literal["laplace"] = "laplace"
    scale: Positive = Field(description="Scale; the variance is 2·scale².")
    mean: Real = Field(0.0, description="Centre.")

    def logpdf(self, residual: Floats) -> Floats:
        return -np.abs(residual - self.mean) / self.scale - math.log(2 * self.scale)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        # Transform a normal draw, which can be quasi-random. 2Φ(−|z|) is uniform, so −log of it is exponential.
        z = rng.standard_normal(shape)
        exponential = -(special.log_ndtr(-np.abs(z)) + math.log(2))
        return self.mean + self.scale * np.sign(z) * exponential

    @cached_property
    def profile(self) -> Profile:
        return Profile(
            centre=self.mean,
            spread=self.scale * math.sqrt(2),
            modes=(self.mean,),
            curvature=self.scale**-2,
        )
