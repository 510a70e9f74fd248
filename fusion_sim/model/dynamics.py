"""How X moves. It keeps its value between steps. The prior is its law at time 0 and, if it is stationary, always."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.laws import Normal, Shape
from fusion_sim.model.matrices import Square, as_lists, has_shape, is_covariance, is_flat, written_out
from fusion_sim.model.motion import Motion, square_root
from fusion_sim.model.priors import MultivariateNormal, Prior
from fusion_sim.spec import Interval, Real, Spec, by_kind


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

    @property
    def input_count(self) -> int:
        """How many numbers the known input u has."""
        return 0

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


@partial(compiled, counts_references=True)
def take_steps(transition: Floats, path: Floats, scratch: Floats) -> None:
    """Add A·x to each row of `path` after the first, where x is the row before."""
    for number in range(1, len(path)):
        np.dot(transition, path[number - 1], scratch)
        for component, moved in enumerate(scratch):
            path[number, component] += moved


class Linear(Dynamics):
    """X moves by x′ = A·x + B·u + b + w, with w ~ N(0, Q). The prior is its law at time 0; it need not stay so."""

    kind: Literal["linear"] = "linear"
    transition: Square = Field(description="A, in any of the forms that `cov` takes.")
    noise: Square = Field(description="Q, likewise. It may be singular.")
    every: Interval | None = Field(None, description="Seconds between steps; by default the hop.")
    input: Square | None = Field(
        None,
        description="B, with a column for each known input. A plain list is the column of a single input.",
    )
    offset: Annotated[tuple[Real, ...] | Real | None, BeforeValidator(as_lists)] = Field(
        None, description="b, which is added at each step."
    )
    holds: bool | None = Field(
        None,
        strict=True,
        description="Whether X keeps its value between steps in real readings too, as it does in a simulation. "
        "By default it moves on smoothly there.",
    )

    stationary: ClassVar[bool] = False

    def sized_for(self, prior: Prior) -> "Linear":
        size = math.prod(prior.x_shape)
        matrices = {key: written_out(getattr(self, key), size, key) for key in ("transition", "noise")}
        if self.input is not None:
            matrices["input"] = (
                [[item] for item in self.input]
                if is_flat(self.input)
                else written_out(self.input, size, "input")
            )
        return self.model_copy(update={key: tuple(map(tuple, rows)) for key, rows in matrices.items()})

    def check(self, prior: Prior) -> None:
        if not isinstance(prior, Normal | MultivariateNormal):
            raise ValueError(f"linear dynamics need a normal or multivariate-normal prior, not {prior.kind}")
        size = math.prod(prior.x_shape)
        components = f"as X has {size} component{'s' * (size > 1)}"
        for key, matrix in (("transition", self.transition), ("noise", self.noise)):
            if not has_shape(matrix, size, size):
                raise ValueError(f"dynamics.{key} must be {size} by {size}, {components}")
        if not is_covariance(np.array(self.noise)):
            raise ValueError("dynamics.noise must be symmetric, with no negative eigenvalue")
        if self.input is not None and not (
            self.input_count and has_shape(self.input, size, self.input_count)
        ):
            raise ValueError(f"dynamics.input must have {size} rows of one length, {components}")
        if self.input_count > limits.COMPONENTS:
            raise ValueError(f"dynamics.input: above the limit of {limits.COMPONENTS} inputs")
        if self.offset is not None and np.size(self.offset) != size:
            raise ValueError(f"dynamics.offset must have {size} numbers, {components}")

    @property
    def input_count(self) -> int:
        return len(self.input[0]) if self.input else 0

    def step(self, window: float, hop: float) -> float:
        return self.every or hop

    def timescale(self, step: float | None) -> float:
        return math.inf

    def motion(self) -> Motion:
        shift = np.zeros(len(self.noise)) if self.offset is None else np.ravel(self.offset).astype(float)
        return Motion(np.array(self.transition, dtype=float), shift, np.array(self.noise, dtype=float))

    def remembers(self, step: float | None) -> bool:
        return True

    def driver(self, prior: Prior) -> Callable[[np.random.Generator, Shape], Floats]:
        """The draws are b + w."""
        _, shift, noise = self.motion()
        root = square_root(noise)

        def draw(rng: np.random.Generator, shape: Shape) -> Floats:
            return (rng.standard_normal((*shape, len(root))) @ root.T + shift).reshape(*shape, *prior.x_shape)

        return draw

    def origin(self, prior: Prior) -> Floats:
        return np.zeros(())

    def evolve(self, before: Floats, draws: Floats, step: float | None, from_start: bool) -> Floats:
        """An unstable X may overflow in the steps that are worked out beyond the run's end."""
        path = np.vstack([np.ravel(before), draws.reshape(len(draws), -1)])
        if from_start:
            path[1] = path[0]
        take_steps(self.motion().transition, path[int(from_start) :], np.empty(path.shape[1]))
        return path[1:].reshape(draws.shape)


DYNAMICS: list[type[Spec]] = [Redraw, Constant, GaussMarkov, Linear]
AnyDynamics = Annotated[Dynamics, by_kind(Dynamics, lambda: DYNAMICS)]
