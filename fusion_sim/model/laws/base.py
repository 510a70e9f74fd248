"""What every law offers, and how the shape of a user's own law is measured."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusion_sim.arrays import Floats

Shape = tuple[int, ...]

_PROFILE_DRAWS = 20_000
"""The draws on which a law is measured. A mode with less than about 1/1000 of the mass can be missed."""
_GRID_STRIDE = 10
"""Every tenth of the sorted draws is a point of the grid on which the density is inspected."""
_ONE_SIGMA_LEVELS = (0.1587, 0.5, 0.8413)
"""The quantiles of a normal law at −σ, 0 and +σ. They give a spread to laws without a variance too."""
_MOST_MODES = 8
"""Each mode costs one evaluation of the density in every bound."""
_FLAT = 1e-12
"""Log densities this close are equal, so that rounding makes no modes on a plateau."""
_STEPS_A_SPREAD = 8
"""The curvature is a second difference over an eighth of the spread, which averages across a kink."""


@dataclass(frozen=True)
class Profile:
    """What the integrator must know of a density g in order to place its nodes."""

    centre: float
    spread: float
    """The standard deviation, or a like measure of width."""
    modes: tuple[float, ...]
    curvature: float
    """The largest −(log g)″; its average across a kink; ∞ if the density jumps."""
    smooth: bool = False
    """Whether log g is analytic, so that `curvature` is a strict bound."""


class Noise(ABC):
    """Anything that a sensor's residuals can follow."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        """Draw residuals.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness to use, so that a seed repeats a run.
        shape : tuple of int
            The shape of the array to return.
        """

    def typical_residual(self) -> float:
        """The value about which the residuals lie; 0 unless the law says otherwise."""
        return 0.0


class Law(Noise):
    """A continuous law for independent samples. Subclass it with `logpdf` and `sample` for your own.

    The class takes no parameters, so a subclass is free to define its own.
    """

    @abstractmethod
    def logpdf(self, residual: Floats) -> Floats:
        """The log density, element by element; −∞ outside the support.

        Parameters
        ----------
        residual : ndarray
            Readings less gain·X + offset, in an array of any shape.
        """

    @cached_property
    def profile(self) -> Profile:
        """The shape of the density. Built-in laws know theirs, and any other is measured."""
        return _measure_profile(self)

    def typical_residual(self) -> float:
        return self.profile.centre

    def peak(self, low: Floats, high: Floats) -> Floats:
        """The largest log density in a range, which lies at a mode or at the end nearest to one.

        Parameters
        ----------
        low, high : ndarray
            The ends of each range of residuals, in arrays of one shape.
        """
        candidates = [self.logpdf(np.clip(mode, low, high)) for mode in self.profile.modes]
        return np.max(candidates, axis=0)


def _measure_profile(law: Law) -> Profile:
    """The profile of any law, from its density on a grid of sample quantiles."""
    draws = np.sort(law.sample(np.random.default_rng(0), (_PROFILE_DRAWS,)))
    low, centre, high = np.quantile(draws, _ONE_SIGMA_LEVELS)
    spread = float(high - low) / 2
    if not 0 < spread < math.inf:
        raise ValueError(f"{type(law).__name__}.sample must draw from a continuous law")

    grid = np.unique(np.concatenate([draws[::_GRID_STRIDE], draws[-1:]]))
    log_density = law.logpdf(grid)
    return Profile(
        centre=float(centre),
        spread=spread,
        modes=_find_modes(grid, log_density),
        curvature=_measure_curvature(law, grid, log_density, spread),
    )


def _find_modes(grid: Floats, log_density: Floats) -> tuple[float, ...]:
    """The highest local maxima on the grid. A plateau counts once, at its left end."""
    padded = np.concatenate([[-np.inf], log_density, [-np.inf]])
    above_left = log_density > padded[:-2] + _FLAT
    not_below_right = log_density >= padded[2:] - _FLAT
    maxima = np.flatnonzero(above_left & not_below_right)
    highest_first = maxima[np.argsort(-log_density[maxima])]
    return tuple(grid[highest_first[:_MOST_MODES]])


def _measure_curvature(law: Law, grid: Floats, log_density: Floats, spread: float) -> float:
    """The largest second difference of −log g on the grid; ∞ if the support ends."""
    beyond_the_draws = np.array([grid[0] - spread, grid[-1] + spread])
    if np.isneginf(law.logpdf(beyond_the_draws)).any():
        return math.inf

    step = spread / _STEPS_A_SPREAD
    with np.errstate(invalid="ignore"):
        curvature = (2 * log_density - law.logpdf(grid - step) - law.logpdf(grid + step)) / step**2
    if not np.isfinite(curvature).all():
        return math.inf
    return max(curvature.max(), spread**-2)
