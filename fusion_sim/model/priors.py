"""Priors π for the source X. The normal and uniform laws serve as priors too."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator
from scipy import special

from fusion_sim import limits
from fusion_sim.arrays import Floats
from fusion_sim.model.laws import Normal, Shape, Uniform
from fusion_sim.model.matrices import Matrix, has_shape, is_covariance, written_out
from fusion_sim.model.motion import square_root
from fusion_sim.model.prior_traits import PriorTraits
from fusion_sim.spec import Positive, Real, Spec, by_kind


class MultivariateNormal(Spec, PriorTraits):
    """A vector X ~ N(mean, cov). Each sensor's `gain` is then a vector, and it sees gain·X."""

    kind: Literal["multivariate-normal"] = "multivariate-normal"
    mean: tuple[Real, ...] = Field(
        min_length=2, max_length=limits.COMPONENTS, description=f"Mean, 2 to {limits.COMPONENTS} numbers."
    )
    cov: Matrix = Field(
        description="Covariance: a list of rows, a CSV file, a list for the diagonal, or one number for all of that."
    )

    @field_validator("cov", mode="before")
    @classmethod
    def _in_full(cls, cov: Any, info: ValidationInfo) -> Any:
        return written_out(cov, len(info.data["mean"]), "cov") if "mean" in info.data else ()

    @model_validator(mode="after")
    def _covariance(self) -> Self:
        size = len(self.mean)
        if not has_shape(self.cov, size, size):
            raise ValueError(f"`cov` must be {size} by {size}, as `mean` has {size} numbers")
        if not is_covariance(np.array(self.cov)) or np.diagonal(self.cov).min() < 0:
            raise ValueError("`cov` must be symmetric, with no negative eigenvalue")
        return self

    @property
    def x_shape(self) -> tuple[int, ...]:
        return (len(self.mean),)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        """Draw X = mean + L·z, where cov = L·Lᵀ and z is standard normal.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        shape : tuple of int
            How many vectors to draw. Their components go on one more axis, the last.
        """
        z = rng.standard_normal((*shape, *self.x_shape))
        try:
            root = np.linalg.cholesky(self.cov)
        except np.linalg.LinAlgError:
            root = square_root(np.array(self.cov))  # Some part of X is known exactly.
        return np.array(self.mean) + z @ root.T


class InverseChiSquared(Spec, PriorTraits):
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

    @property
    def x_is_variance(self) -> bool:
        return True

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        """Draw X by inverting its distribution function, so that the draws can be quasi-random.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        shape : tuple of int
            The shape of the array to return.
        """
        chi_squared = special.chdtri(self.df, rng.random(shape))
        return self.df * self.scale / chi_squared


def _prior_kinds() -> list[type[Spec]]:
    return [Normal, Uniform, MultivariateNormal, InverseChiSquared]


ScalarPrior = Normal | Uniform
"""The priors of a scalar X that shifts the readings."""
Prior = ScalarPrior | MultivariateNormal | InverseChiSquared
AnyPrior = Annotated[Prior, by_kind(Prior, _prior_kinds)]
"""A field that takes a prior, or a table with its `kind`."""
