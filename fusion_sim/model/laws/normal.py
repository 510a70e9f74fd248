"""The normal law, which is also a prior."""

import math
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim.arrays import Floats
from fusion_sim.model.draws import normal_draws
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.model.prior_traits import Bounds, PriorTraits
from fusion_sim.spec import Positive, Real, Spec

LOG_2PI = math.log(2 * math.pi)
_LEAST_SIGMA = 1e-30
_MOST_SIGMA = 1e30
"""Between these, the square of any allowed reading over σ stays finite."""


class NormalParameters(Spec):
    """A mean, and either a standard deviation or a variance."""

    mean: Real = Field(0.0, description="Mean of the normal part.")
    std: Positive | None = Field(None, description="Standard deviation. Give this or `var`.")
    var: Positive | None = Field(None, description="Variance.")

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.std is None and self.var is None:
            raise ValueError("give `std` or `var`")
        if self.std is not None and self.var is not None:
            raise ValueError("give `std` or `var`, not both")
        if not _LEAST_SIGMA <= self.sigma <= _MOST_SIGMA:
            raise ValueError("the standard deviation must lie between 1e-30 and 1e30")
        return self

    @property
    def sigma(self) -> float:
        """The standard deviation, however it was given."""
        if self.std is not None:
            return self.std
        assert self.var is not None
        return math.sqrt(self.var)


class Normal(NormalParameters, Law, PriorTraits):
    """N(mean, std²)."""

    kind: Literal["normal"] = "normal"

    def logpdf(self, residual: Floats) -> Floats:
        sigma = self.sigma
        log_normaliser = math.log(sigma) + LOG_2PI / 2
        # In one expression, NumPy reuses each temporary array for the next step.
        return -0.5 * ((residual - self.mean) / sigma) ** 2 - log_normaliser

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        draws = normal_draws(rng, self.sigma, shape)
        if self.mean:
            draws += self.mean
        return draws

    @cached_property
    def profile(self) -> Profile:
        return Profile(
            centre=self.mean,
            spread=self.sigma,
            modes=(self.mean,),
            curvature=self.sigma**-2,
            smooth=True,
        )

    @property
    def bounds(self) -> Bounds | None:
        """The ends of the support; None, as it has none."""
        return None
