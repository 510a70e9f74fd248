"""The Student-t law, and the parts of it that other heavy-tailed laws use."""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from fusion_sim.arrays import Floats
from fusion_sim.model.laws.base import Law, Profile, Shape
from fusion_sim.spec import Positive, Real, Spec

Freedom = Annotated[float, Field(strict=True, ge=0.5, le=1e6)]
"""Degrees of freedom."""

_POLE_MARGIN = 8
"""The true curvature has 1 here. The density has poles near the real line, which ask for finer nodes."""


def student_log_density(
    squares: Floats, variance: Floats | float, df: Floats | float, dimensions: Floats | int = 1
) -> Floats:
    """The log density of a spherical Student-t, at the squared radius r² = `squares`.

    With squared scale s² = `variance`, ν = `df` and p = `dimensions`, the density is

        Γ((ν + p)/2) / (Γ(ν/2) · (νπs²)^(p/2)) · (1 + r²/(νs²))^(−(ν + p)/2).
    """
    exponent = (df + dimensions) / 2
    log_gamma_ratio = special.gammaln(exponent) - special.gammaln(df / 2)
    log_constant = log_gamma_ratio - dimensions / 2 * np.log(df * math.pi * variance)
    return log_constant - exponent * np.log1p(squares / (df * variance))


def student_stretch(rng: np.random.Generator, df: float, shape: Shape) -> Floats:
    """Draws of √(df/χ²): the factor that turns a standard normal into a Student-t."""
    return np.sqrt(df / rng.chisquare(df, shape))


def student_curvature(df: float) -> float:
    """The curvature that the integrator should assume for a Student-t of scale 1."""
    return 1 + _POLE_MARGIN / df


class StudentT(Spec, Law):
    """mean + scale·t, with t a Student variable of `df` degrees of freedom."""

    kind: Literal["student-t"] = "student-t"
    df: Freedom = Field(description="Degrees of freedom; fewer give heavier tails.")
    scale: Positive = Field(description="Scale; the variance is scale²·df/(df − 2).")
    mean: Real = Field(0.0, description="Centre.")

    def logpdf(self, residual: Floats) -> Floats:
        return student_log_density((residual - self.mean) ** 2, self.scale**2, self.df)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        normal = self.scale * rng.standard_normal(shape)
        return self.mean + normal * student_stretch(rng, self.df, shape)

    @cached_property
    def profile(self) -> Profile:
        return Profile(
            centre=self.mean,
            spread=self.scale,
            modes=(self.mean,),
            curvature=student_curvature(self.df) / self.scale**2,
            smooth=True,
        )
