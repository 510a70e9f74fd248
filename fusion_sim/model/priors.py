"""Priors π for the source X. The normal and uniform laws serve as priors too."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from fusion_sim.arrays import Floats
from fusion_sim.model.laws import Normal, Shape, Uniform
from fusion_sim.spec import Positive, Real, Spec, by_kind


class MultivariateNormal(Spec):
    """A vector X ~ N(mean, cov). Each sensor's `gain` is then a vector, and it sees gain·X."""

    kind: Literal["multivariate-normal"] = "multivariate-normal"
    mean: tuple[Real, ...] = Field(min_length=2, max_length=16, description="Mean, 2 to 16 numbers.")
    cov: tuple[tuple[Real, ...], ...] = Field(description="Covariance matrix, as a list of rows.")

    @model_validator(mode="after")
    def _covariance(self) -> Self:
        size = len(self.mean)
        if len(self.cov) != size or any(len(row) != size for row in self.cov):
            raise ValueError(f"`cov` must be {size} by {size}, as `mean` has {size} numbers")
        cov = np.array(self.cov)
        if not np.allclose(cov, cov.T, rtol=1e-9, atol=0) or np.linalg.eigvalsh(cov).min() <= 0:
            raise ValueError("`cov` must be symmetric and positive definite")
        return self

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        z = rng.standard_normal((*shape, len(self.mean)))
        return np.array(self.mean) + z @ np.linalg.cholesky(self.cov).T


class InverseChiSquared(Spec):
    """X ~ df·scale/χ²(df) is an unknown variance: a sensor reads offset + mean + √X·std·N(0, 1)."""

    kind: Literal["inverse-chi2"] = "inverse-chi2"
    df: Positive = Field(description="Degrees of freedom ζ, above 4.")
    scale: Positive = Field(description="Scale φ.")

    @model_validator(mode="after")
    def _finite_cost(self) -> Self:
        if self.df <= 4:
            raise ValueError(
                "with df ≤ 4 the attack-free cost J₀ is infinite, so q does not exist; use df > 4"
            )
        return self

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.df * self.scale / special.chdtri(self.df, rng.random(shape))


Prior = Normal | Uniform | MultivariateNormal | InverseChiSquared
AnyPrior = Annotated[Prior, by_kind(Prior, lambda: [Normal, Uniform, MultivariateNormal, InverseChiSquared])]
