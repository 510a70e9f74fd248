"""How X moves. It keeps its value between steps, and the prior is its law at any one time."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Floats, Ints
from fusion_sim.model.laws import Normal
from fusion_sim.model.priors import MultivariateNormal, Prior
from fusion_sim.spec import Interval, Spec, by_kind


class Dynamics(Spec, ABC):
    """A process that is driven by independent draws from the prior, one for each step."""

    def check(self, prior: Prior) -> None:
        """Raise `ValueError` if the dynamics cannot keep this prior."""

    @abstractmethod
    def step(self, window: float, hop: float) -> float | None:
        """The seconds between steps, or None if X never changes."""

    @abstractmethod
    def timescale(self, step: float | None) -> float:
        """Roughly for how many seconds X resembles itself."""

    def persistence(self, step: float | None) -> float:
        """ρ, the correlation of X from one step to the next. At 0, X is simply the draws."""
        return 0.0

    def correlation(self, steps_apart: Ints, step: float | None) -> Floats:
        """The correlation between values of X that are so many steps apart."""
        return self.persistence(step) ** steps_apart

    def evolve(self, before: Floats, draws: Floats, step: float | None) -> Floats:
        """X at the next steps, from its value `before` and a draw for each. All are less the prior's mean."""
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

    def evolve(self, before: Floats, draws: Floats, step: float | None) -> Floats:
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


DYNAMICS: list[type[Spec]] = [Redraw, Constant, GaussMarkov]
AnyDynamics = Annotated[Dynamics, by_kind(Dynamics, lambda: DYNAMICS)]
