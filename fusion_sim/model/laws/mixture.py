"""Mixtures of laws. The list of all kinds is here too, as a mixture can hold any of them, itself included."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim.arrays import Floats, log, log_sum
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.model.laws.laplace import Laplace
from fusion_sim.model.laws.normal import Normal
from fusion_sim.model.laws.normal_uniform import NormalUniform
from fusion_sim.model.laws.scipy_law import from_scipy
from fusion_sim.model.laws.student import StudentT
from fusion_sim.model.laws.uniform import Uniform
from fusion_sim.spec import Positive, Spec, by_kind


def independent_kinds() -> list[type[Spec]]:
    """The built-in laws for independent samples."""
    return [Normal, NormalUniform, Uniform, Laplace, StudentT, Mixture]


AnyLaw = Annotated[Law, by_kind(Law, independent_kinds, from_scipy)]
"""A field that takes a law, a table with its `kind`, or a scipy.stats distribution."""


class Weighted(Spec):
    """Several laws and the odds of each."""

    laws: tuple[AnyLaw, ...] = Field(min_length=1, description="The component laws.")
    weights: tuple[Positive, ...] | None = Field(None, description="Their relative odds; equal by default.")

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.laws):
            raise ValueError(f"{len(self.laws)} laws need {len(self.laws)} weights")
        return self

    @cached_property
    def shares(self) -> tuple[float, ...]:
        """The probability of each component."""
        weights = self.weights or (1.0,) * len(self.laws)
        total = sum(weights)
        return tuple(weight / total for weight in weights)

    def log_mixture(self, log_densities: list[Floats]) -> Floats:
        """log Σ share_k · density_k.

        Parameters
        ----------
        log_densities : list of ndarray
            One array for each component, all of one shape.
        """
        terms = []
        for share, log_density in zip(self.shares, log_densities, strict=True):
            terms.append(log(share) + log_density)
        return log_sum(np.stack(terms))

    def _sample_components(self, rng: np.random.Generator, shape: Shape, choices: Shape) -> Floats:
        """Draw `shape` samples. Their components are chosen in an array of shape `choices`, and broadcast."""
        boundaries = np.cumsum(self.shares)[:-1]
        chosen = np.searchsorted(boundaries, rng.random(choices), side="right")
        # Every component is drawn in full, so the random numbers used do not depend on the choice.
        draws = [law.sample(rng, shape) for law in self.laws]
        is_chosen = [chosen == component for component in range(len(draws))]
        return np.select(is_chosen, draws)


class Mixture(Weighted, Law):
    """Each sample follows one of `laws`, chosen afresh."""

    kind: Literal["mixture"] = "mixture"

    def logpdf(self, residual: Floats) -> Floats:
        return self.log_mixture([law.logpdf(residual) for law in self.laws])

    def peak(self, low: Floats, high: Floats) -> Floats:
        # An upper bound, as the components need not peak at the same point.
        return self.log_mixture([law.peak(low, high) for law in self.laws])

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self._sample_components(rng, shape, choices=shape)

    @cached_property
    def profile(self) -> Profile:
        components = [law.profile for law in self.laws]
        centre = float(np.dot(self.shares, [component.centre for component in components]))

        mean_squares = []
        modes: list[float] = []
        for component in components:
            mean_squares.append(component.spread**2 + (component.centre - centre) ** 2)
            modes.extend(component.modes)

        return Profile(
            centre=centre,
            spread=math.sqrt(np.dot(self.shares, mean_squares)),
            modes=tuple(modes),
            curvature=max(component.curvature for component in components),
            smooth=all(component.smooth for component in components),
        )
