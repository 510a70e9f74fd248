"""How X moves. It keeps its value between steps. The prior is its law at time 0 and, if it is stationary, always."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Floats, Ints
from fusion_sim.model.course import Motion, square_root
from fusion_sim.model.laws import Normal, Shape
from fusion_sim.model.matrices import Square, written_out
from fusion_sim.model.priors import MultivariateNormal, Prior
from fusion_sim.spec import Interval, Spec, by_kind


class Dynamics(Spec, ABC):
    """A process that is driven by independent draws, one for each step."""

    stationary: ClassVar[bool] = True

    def check(self, prior: Prior) -> None:
        """Raise `ValueError` if the dynamics cannot keep this prior."""

    def sized_for(self, prior: Prior) -> "Dynamics":
        """The same dynamics, with any matrix written out for this X."""
        return self

    @abstractmethod
    def step(self, window: float, hop: float) -> float | None:
        """The seconds between steps, or None if X never changes."""

    @abstractmethod
    def timescale(self, step: float | None) -> float:
        """Roughly for how many seconds X resembles itself."""

    def persistence(self, step: float | None) -> float:
        """ρ, the correlation of X from one step to the next."""
        return 0.0

    def correlation(self, steps_apart: Ints, step: float | None) -> Floats:
        """The correlation between values of X that are so many steps apart."""
        return self.persistence(step) ** steps_apart

    def motion(self) -> Motion | None:
        """One step, where a correlation cannot describe it."""
        return None

    def remembers(self, step: float | None) -> bool:
        """Whether X must be worked out from its past. If not, it is simply the draws."""
        return self.persistence(step) > 0

    def driver(self, prior: Prior) -> Callable[[np.random.Generator, Shape], Floats]:
        """What makes the draws."""
        return prior.sample

    def origin(self, prior: Prior) -> Floats:
        """What X and the draws are measured from in `evolve`."""
        return np.array(getattr(prior, "mean", 0.0))

    def evolve(self, before: Floats, draws: Floats, step: float | None, from_start: bool) -> Floats:
        """X at the next steps, from a draw for each and its value `before`. At the start, that is from the prior."""
        return draws


class Redraw(Dynamics):
    """A fresh X from the prior at regular times."""

    kind: Literal["redraw"] = "redraw"
    every: Interval | None = Field(None, description="Seconds between draws; by default the window length.")

    def step(self, window: float, hop: float) -> float:
        return self.every or window

    def timescale(self, step: float | None) -> float:
        assert step is not None
        return step


class Constant(Dynamics):
    """One X from the prior for the whole replication."""

    kind: Literal["constant"] = "constant"

    def step(self, window: float, hop: float) -> None:
        return None

    def timescale(self, step: float | None) -> float:
        return math.inf


class GaussMarkov(Dynamics):
    """X wanders, with the normal prior as its long-run law and correlation exp(−lag/time_constant)."""

    kind: Literal["gauss-markov"] = "gauss-markov"
    time_constant: Interval = Field(description="Seconds for the correlation to fall to 1/e.")
    every: Interval | None = Field(None, description="Seconds between steps; by default the hop.")

    def check(self, prior: Prior) -> None:
        if not isinstance(prior, Normal | MultivariateNormal):
            raise ValueError(f"gauss-markov dynamics need a normal prior, not {prior.kind}")

    def step(self, window: float, hop: float) -> float:
        return self.every or hop

    def timescale(self, step: float | None) -> float:
        return self.time_constant

    def persistence(self, step: float | None) -> float:
        assert step is not None
        return math.exp(-step / self.time_constant)

    def evolve(self, before: Floats, draws: Floats, step: float | None, from_start: bool) -> Floats:
        """x_i = ρ·x_{i−1} + √(1 − ρ²)·draw_i."""
        rho = self.persistence(step)
        path = np.sqrt(1 - rho**2) * draws
        path[0] += rho * before
        # Each pass doubles the number of earlier draws that every x_i holds.
        span = 1
        while span < len(path):
            path[span:] += rho**span * path[:-span]
            span *= 2
        return path


_ROUNDING = 1e-9


class Linear(Dynamics):
    """A vector that moves by x′ = A·x + w, with w ~ N(0, Q). The prior is its law at time 0; it need not stay so."""

    kind: Literal["linear"] = "linear"
    transition: Square = Field(description="A, in any of the forms that `cov` takes.")
    noise: Square = Field(description="Q, likewise. It may be singular.")
    every: Interval | None = Field(None, description="Seconds between steps; by default the hop.")

    stationary: ClassVar[bool] = False

    def sized_for(self, prior: Prior) -> "Linear":
        if not prior.x_shape:
            return self
        matrices = {
            key: written_out(getattr(self, key), prior.x_shape[0], key) for key in ("transition", "noise")
        }
        return self.model_copy(update={key: tuple(map(tuple, rows)) for key, rows in matrices.items()})

    def check(self, prior: Prior) -> None:
        if not isinstance(prior, MultivariateNormal):
            raise ValueError(f"linear dynamics need a multivariate-normal prior, not {prior.kind}")
        size = len(prior.mean)
        for key, matrix in (("transition", self.transition), ("noise", self.noise)):
            if len(matrix) != size or any(len(row) != size for row in matrix):
                raise ValueError(f"dynamics.{key} must be {size} by {size}, as X has {size} components")
        noise = np.array(self.noise)
        symmetric = np.allclose(noise, noise.T, rtol=_ROUNDING, atol=0)
        if not symmetric or np.linalg.eigvalsh(noise).min() < -_ROUNDING * np.abs(noise).max():
            raise ValueError("dynamics.noise must be symmetric, with no negative eigenvalue")

    def step(self, window: float, hop: float) -> float:
        return self.every or hop

    def timescale(self, step: float | None) -> float:
        return math.inf

    def motion(self) -> Motion:
        return Motion(np.array(self.transition), shift=np.zeros(len(self.noise)), noise=np.array(self.noise))

    def remembers(self, step: float | None) -> bool:
        return True

    def driver(self, prior: Prior) -> Callable[[np.random.Generator, Shape], Floats]:
        root = square_root(np.array(self.noise))
        return lambda rng, shape: rng.standard_normal((*shape, len(root))) @ root.T

    def origin(self, prior: Prior) -> Floats:
        return np.zeros(())

    def evolve(self, before: Floats, draws: Floats, step: float | None, from_start: bool) -> Floats:
        transition = np.array(self.transition)
        path = draws.copy()
        # An unstable X may overflow in the steps that are worked out beyond the run's end.
        with np.errstate(over="ignore", invalid="ignore"):
            path[0] = before if from_start else path[0] + transition @ before
            for number in range(1, len(path)):
                path[number] += transition @ path[number - 1]
        return path


DYNAMICS: list[type[Spec]] = [Redraw, Constant, GaussMarkov, Linear]
AnyDynamics = Annotated[Dynamics, by_kind(Dynamics, lambda: DYNAMICS)]
