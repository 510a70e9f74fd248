"""The uniform law, which is also a prior."""

import math
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim.arrays import Floats
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.model.prior_traits import Bounds, PriorTraits
from fusion_sim.spec import Real, Spec


class UniformParameters(Spec):
    """The two ends of a range."""

    low: Real = Field(description="Lower end of the uniform part.")
    high: Real = Field(description="Upper end.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("`low` must be below `high`")
        return self

    @property
    def width(self) -> float:
        """The length of the range."""
        return self.high - self.low

    @property
    def midpoint(self) -> float:
        """The middle of the range."""
        return (self.low + self.high) / 2


class Uniform(UniformParameters, Law, PriorTraits):
    """U[low, high]."""

    kind: Literal["uniform"] = "uniform"

    def logpdf(self, residual: Floats) -> Floats:
        inside = (residual >= self.low) & (residual <= self.high)
        return np.where(inside, -math.log(self.width), -np.inf)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.low + self.width * rng.random(shape)

    @cached_property
    def profile(self) -> Profile:
        return Profile(
            centre=self.midpoint,
            spread=self.width / math.sqrt(12),
            modes=(self.midpoint,),
            curvature=math.inf,
        )

    @property
    def bounds(self) -> Bounds | None:
        """The ends of the support."""
        return Bounds(low=self.low, high=self.high)
