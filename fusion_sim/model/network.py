"""The fusion center's model of the sensors, the source and the attacks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.costs import Cost
from fusion_sim.model.law_table import LawTable
from fusion_sim.model.priors import Prior
from fusion_sim.model.ranges import Ranges


class Draw(NamedTuple):
    """Windows drawn from the model."""

    x: Floats
    """The true X of each window."""
    values: Floats
    """The readings as (window, sensor, sample); NaN for one that did not arrive."""


class FittedRange(NamedTuple):
    """The values of X at which a model was fitted to a log."""

    low: float
    high: float
    gain_error: Floats
    """The standard error of each sensor's gain."""

    def distance(self, x: Floats) -> Floats:
        """How far each x lies outside."""
        return abs(x - np.clip(x, self.low, self.high))


class Lasting(NamedTuple):
    """The part of each sensor's error in a window that is its wander. Each is (sensor,), and 0 where it has none."""

    variance: Floats
    correlation: Floats
    """From one window to the next that does not overlap it."""
    df: Floats
    """Of its Student law."""


@dataclass(frozen=True, eq=False)
class Network:
    """m sensors that read y = gain·X + offset + noise, the prior of X, and the prior of attacks."""

    names: tuple[str, ...]
    prior: Prior
    gain: Floats
    """(m,) for a scalar X, (m, p) for a vector."""
    offset: Floats
    """(m,)."""
    clean: LawTable
    """g⁰, the law of each sensor's noise while it is clean. It includes any wander, as one window shows it."""
    compromised: LawTable
    """g¹, the same while it is compromised; None for a sensor that cannot be."""
    attacks: AttackPrior
    cost: Cost
    keep: Floats
    """The gate's ν as (state, sensor); NaN where the gate is open."""
    alike: tuple[Ints, ...]
    """Groups of sensors that can be exchanged without changing the model."""
    fitted: FittedRange | None = None
    lasting: Lasting | None = None
    """None if no sensor wanders."""
    constraints: Flags | bool = False
    """The sensors whose readings state a fact."""
    ranges: Ranges | None = None
    """None if no sensor reads a distance."""

    @property
    def x_is_scalar(self) -> bool:
        """Whether X is one number that shifts the readings."""
        return self.prior.x_is_scalar

    @property
    def x_is_variance(self) -> bool:
        """Whether X scales the noise, and does not shift the readings."""
        return self.prior.x_is_variance

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of one value of X: () for a number, (p,) for a vector."""
        return self.prior.x_shape

    @cached_property
    def vulnerable(self) -> Flags:
        """Which sensors have a compromised law."""
        return np.array([law is not None for law in self.compromised.laws])

    @property
    def gain_rows(self) -> Floats:
        """The gains as (sensor, component). An X that is one number has one component."""
        return self.gain.reshape(len(self.names), -1)

    def signals(self, x: Floats) -> Floats:
        """What each sensor reads of one X, without its offset and noise."""
        x = np.ravel(x)
        linear = self.gain_rows @ x
        return linear + self.ranges.distances(np.arange(len(self.names)), x) if self.ranges else linear

    def rows_at(self, x: Floats) -> Floats:
        """H as (sensor, component): how those change with X there."""
        return self.gain_rows + self.ranges.gradients(np.ravel(x)) if self.ranges else self.gain_rows

    @cached_property
    def rows(self) -> Floats:
        """The same at the prior's mean."""
        return self.rows_at(np.array(getattr(self.prior, "mean", 0.0), dtype=float))

    def law_table(self, compromised: bool) -> LawTable:
        """The sensors' laws in one state."""
        return self.compromised if compromised else self.clean

    def draw(self, rng: np.random.Generator, compromised: Flags, present: Flags) -> Draw:
        """Draw X and the readings of some windows.

        `compromised` is (window, sensor). `present`, the samples that arrive, is (window, sensor, sample).
        """
        windows, _, slots = present.shape
        x = self.prior.sample(rng, (windows,))
        noise = self.clean.sample(rng, windows, slots)
        if compromised.any():
            compromised_noise = self.compromised.sample(rng, windows, slots)
            noise = np.where(compromised[:, :, None], compromised_noise, noise)

        if self.x_is_variance:
            # √X stretches the noise about its mean.
            mean = np.where(compromised, self.compromised.mean, self.clean.mean)[:, :, None]
            values = mean + np.sqrt(x)[:, None, None] * (noise - mean)
        else:
            signal = x.reshape(windows, -1) @ self.gain_rows.T
            values = noise + signal[:, :, None]

        return Draw(x=x, values=np.where(present, values + self.offset[:, None], np.nan))
