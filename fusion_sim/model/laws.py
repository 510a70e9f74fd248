"""Noise laws whose samples are independent: g⁰ and g¹, as densities of the residual."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from fusion_sim.arrays import Floats, log, log_sum
from fusion_sim.model.plateau import log_plateau
from fusion_sim.spec import Positive, Real, Spec, by_kind

LOG_2PI = math.log(2 * math.pi)
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Profile:
    """What the integrator must know of a density in order to place its nodes."""

    centre: float
    spread: float
    modes: tuple[float, ...]
    curvature: float
    """The largest −(log g)″; its average across a kink; ∞ if the density jumps."""
    smooth: bool = False
    """Whether log g is analytic, so that `curvature` is a strict bound."""


class Noise(ABC):
    """Anything that a sensor's residuals can follow."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        """Draw an array of this shape, using only `rng`."""


class Law(Noise):
    """A continuous law for independent samples. Subclass it with `logpdf` and `sample` for your own."""

    @abstractmethod
    def logpdf(self, residual: Floats) -> Floats:
        """The log density, element by element; −∞ outside the support."""

    @cached_property
    def profile(self) -> Profile:
        """Measured from the density on a grid of sample quantiles; built-in laws know theirs."""
        draws = np.sort(self.sample(np.random.default_rng(0), (20_000,)))
        low, centre, high = np.quantile(draws, [0.1587, 0.5, 0.8413])
        spread = float(high - low) / 2
        if not 0 < spread < math.inf:
            raise ValueError(f"{type(self).__name__}.sample must draw from a continuous law")
        grid = np.unique(np.concatenate([draws[::10], draws[-1:]]))
        height = np.concatenate([[-np.inf], self.logpdf(grid), [-np.inf]])
        tops = np.flatnonzero((height[1:-1] > height[:-2] + 1e-12) & (height[1:-1] >= height[2:] - 1e-12))
        modes = grid[tops[np.argsort(-height[tops + 1])[:8]]]
        step = spread / 8
        bounded = np.isneginf(self.logpdf(np.array([draws[0] - spread, draws[-1] + spread]))).any()
        with np.errstate(invalid="ignore"):
            bend = (2 * height[1:-1] - self.logpdf(grid - step) - self.logpdf(grid + step)) / step**2
        curvature = math.inf if bounded or not np.isfinite(bend).all() else max(bend.max(), spread**-2)
        return Profile(float(centre), spread, tuple(modes), curvature)

    def peak(self, low: Floats, high: Floats) -> Floats:
        """The largest log density between `low` and `high`."""
        return np.max([self.logpdf(np.clip(mode, low, high)) for mode in self.profile.modes], axis=0)


class _Gaussian(Spec):
    mean: Real = Field(0.0, description="Mean of the normal part.")
    std: Positive | None = Field(None, description="Standard deviation. Give this or `var`.")
    var: Positive | None = Field(None, description="Variance.")

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if (self.std is None) == (self.var is None):
            raise ValueError("give `std` or `var`" + (", not both" if self.std else ""))
        if not 1e-30 <= self.sigma <= 1e30:
            raise ValueError("the standard deviation must lie between 1e-30 and 1e30")
        return self

    @property
    def sigma(self) -> float:
        return self.std or math.sqrt(self.var or 0.0)


class _Range(Spec):
    low: Real = Field(description="Lower end of the uniform part.")
    high: Real = Field(description="Upper end.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("`low` must be below `high`")
        return self


class Normal(_Gaussian, Law):
    """N(mean, std²)."""

    kind: Literal["normal"] = "normal"

    def logpdf(self, residual: Floats) -> Floats:
        return -0.5 * ((residual - self.mean) / self.sigma) ** 2 - (math.log(self.sigma) + LOG_2PI / 2)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        draws = rng.standard_normal(shape)
        draws *= self.sigma
        draws += self.mean
        return draws

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.mean, self.sigma, (self.mean,), self.sigma**-2, smooth=True)


class Uniform(_Range, Law):
    """U[low, high]."""

    kind: Literal["uniform"] = "uniform"

    def logpdf(self, residual: Floats) -> Floats:
        inside = (residual >= self.low) & (residual <= self.high)
        return np.where(inside, -math.log(self.high - self.low), -np.inf)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.low + (self.high - self.low) * rng.random(shape)

    @cached_property
    def profile(self) -> Profile:
        centre = (self.low + self.high) / 2
        return Profile(centre, (self.high - self.low) / math.sqrt(12), (centre,), math.inf)


class NormalUniform(_Gaussian, _Range, Law):
    """N(mean, std²) ∗ U[low, high], with density (Φ((e − low)/σ) − Φ((e − high)/σ)) / (high − low)."""

    kind: Literal["normal+uniform"] = "normal+uniform"

    def logpdf(self, residual: Floats) -> Floats:
        half = (self.high - self.low) / (2 * self.sigma)
        return log_plateau(half)(
            np.atleast_1d(np.abs(residual - self.profile.centre) / self.sigma - half)
        ) - math.log(self.high - self.low)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        uniform = self.low + (self.high - self.low) * rng.random(shape)
        return uniform + self.mean + self.sigma * rng.standard_normal(shape)

    @cached_property
    def profile(self) -> Profile:
        centre = self.mean + (self.low + self.high) / 2
        spread = math.sqrt(self.sigma**2 + (self.high - self.low) ** 2 / 12)
        return Profile(centre, spread, (centre,), self.sigma**-2, smooth=True)


class Laplace(Spec, Law):
    """The density exp(−|e − mean| / scale) / (2·scale)."""

    kind: Literal["laplace"] = "laplace"
    scale: Positive = Field(description="Scale; the variance is 2·scale².")
    mean: Real = Field(0.0, description="Centre.")

    def logpdf(self, residual: Floats) -> Floats:
        return -np.abs(residual - self.mean) / self.scale - math.log(2 * self.scale)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        z = rng.standard_normal(shape)
        return self.mean - self.scale * np.sign(z) * (special.log_ndtr(-np.abs(z)) + math.log(2))

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.mean, self.scale * math.sqrt(2), (self.mean,), self.scale**-2)


Freedom = Annotated[float, Field(strict=True, ge=0.5, le=1e6)]


def student_log_density(squares: Floats, variance: Any, df: float, dimensions: Any = 1) -> Floats:
    """The log density of a spherical Student-t with squared scale `variance`, at squared radius `squares`."""
    half = (df + dimensions) / 2
    constant = special.gammaln(half) - math.lgamma(df / 2) - dimensions / 2 * np.log(df * math.pi * variance)
    return constant - half * np.log1p(squares / (df * variance))


def student_stretch(rng: np.random.Generator, df: float, shape: Shape) -> Floats:
    """√(df/χ²): what turns a standard normal into a Student-t."""
    return np.sqrt(df / rng.chisquare(df, shape))


class StudentT(Spec, Law):
    """mean + scale·t, with t a Student variable of `df` degrees of freedom."""

    kind: Literal["student-t"] = "student-t"
    df: Freedom = Field(description="Degrees of freedom; fewer give heavier tails.")
    scale: Positive = Field(description="Scale; the variance is scale²·df/(df − 2).")
    mean: Real = Field(0.0, description="Centre.")

    def logpdf(self, residual: Floats) -> Floats:
        return student_log_density((residual - self.mean) ** 2, self.scale**2, self.df)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.mean + self.scale * rng.standard_normal(shape) * student_stretch(rng, self.df, shape)

    @cached_property
    def profile(self) -> Profile:
        # Beyond the true bound, (1 + 1/df)/scale², because poles near the real line ask for finer nodes.
        curvature = (1 + 8 / self.df) / self.scale**2
        return Profile(self.mean, self.scale, (self.mean,), curvature, smooth=True)


class ScipyLaw(Law):
    """A frozen continuous `scipy.stats` distribution as a law."""

    def __init__(self, distribution: Any) -> None:
        if not hasattr(distribution, "logpdf"):
            raise ValueError("a scipy.stats distribution must be continuous")
        self.distribution = distribution

    def logpdf(self, residual: Floats) -> Floats:
        with np.errstate(all="ignore"):
            value = np.asarray(self.distribution.logpdf(residual))
        # NaN comes only from overflow far in a tail, and +∞ only exactly on a pole, which has no mass.
        return np.where(value < np.inf, value, -np.inf)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        if hasattr(self.distribution, "rvs"):
            return self.distribution.rvs(size=shape, random_state=rng)
        return self.distribution.sample(shape, rng=rng)


def from_scipy(value: Any) -> Any:
    """Wrap a scipy.stats distribution; leave anything else as it is."""
    if hasattr(value, "support") and hasattr(value, "logcdf") and not isinstance(value, Noise):
        return ScipyLaw(value)
    return value


def independent_kinds() -> list[type[Spec]]:
    """The built-in laws for independent samples."""
    return [Normal, NormalUniform, Uniform, Laplace, StudentT, Mixture]


AnyLaw = Annotated[Law, by_kind(Law, independent_kinds, from_scipy)]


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
        weights = self.weights or (1.0,) * len(self.laws)
        return tuple(weight / sum(weights) for weight in weights)

    def blend(self, log_densities: list[Floats]) -> Floats:
        """The log of the weighted sum of one density for each component."""
        return log_sum(np.stack([log(w) + part for w, part in zip(self.shares, log_densities, strict=True)]))

    def pick(self, rng: np.random.Generator, shape: Shape, picks: Shape) -> Floats:
        """Draw `shape` samples, choosing the component `picks` times (broadcast over `shape`)."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(picks), side="right")
        draws = [law.sample(rng, shape) for law in self.laws]
        return np.select([chosen == index for index in range(len(draws))], draws)


class Mixture(Weighted, Law):
    """Each sample follows one of `laws`, chosen afresh."""

    kind: Literal["mixture"] = "mixture"

    def logpdf(self, residual: Floats) -> Floats:
        return self.blend([law.logpdf(residual) for law in self.laws])

    def peak(self, low: Floats, high: Floats) -> Floats:
        return self.blend([law.peak(low, high) for law in self.laws])

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.pick(rng, shape, shape)

    @cached_property
    def profile(self) -> Profile:
        parts = [law.profile for law in self.laws]
        centre = float(np.dot(self.shares, [part.centre for part in parts]))
        variance = np.dot(self.shares, [part.spread**2 + (part.centre - centre) ** 2 for part in parts])
        modes = tuple(mode for part in parts for mode in part.modes)
        curvature = max(part.curvature for part in parts)
        return Profile(centre, math.sqrt(variance), modes, curvature, all(part.smooth for part in parts))
