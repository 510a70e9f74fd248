"""The fusion center's picture of the world."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.costs import Cost
from fusion_sim.model.laws import Law, Noise, Normal, Uniform
from fusion_sim.model.priors import InverseChiSquared, Prior
from fusion_sim.spec import Spec


class LawTable:
    """One law, or None, for each sensor, grouped so that like sensors are computed together."""

    def __init__(self, laws: Sequence[Noise | None]) -> None:
        self.laws = tuple(laws)
        normal = [law if isinstance(law, Normal) else None for law in laws]
        self.normal = np.array([law is not None for law in normal])
        self.mean = np.array([law.mean if law else 0.0 for law in normal])
        self.sigma = np.array([law.sigma if law else 1.0 for law in normal])
        groups: dict[object, tuple[Noise, list[int]]] = {}
        for index, law in enumerate(laws):
            if law is not None and not isinstance(law, Normal):
                key = repr(law) if isinstance(law, Spec) else id(law)
                groups.setdefault(key, (law, []))[1].append(index)
        self.others = [(law, np.array(members)) for law, members in groups.values()]

    def groups(self) -> Iterator[tuple[Noise | None, Ints]]:
        """Each law with its sensors. The normal laws come as one group, under None."""
        if self.normal.any():
            yield None, np.flatnonzero(self.normal)
        yield from self.others

    @cached_property
    def centre(self) -> Floats:
        centre = self.mean.copy()
        for law, members in self.others:
            centre[members] = law.profile.centre if isinstance(law, Law) else getattr(law, "mean", 0.0)
        return centre

    def sample(self, rng: np.random.Generator, windows: int, slots: int) -> Floats:
        """Residuals of shape (windows, sensors, slots); zero for a sensor without a law."""
        result = np.zeros((windows, len(self.laws), slots))
        for law, members in self.groups():
            shape = (windows, len(members), slots)
            if law is None:
                scale = self.sigma[members, None]
                result[:, members] = self.mean[members, None] + scale * rng.standard_normal(shape)
            else:
                result[:, members] = law.sample(rng, shape)
        return result


class Draw(NamedTuple):
    """Windows drawn from the model."""

    x: Floats
    values: Floats
    """The readings as (window, sensor, sample); NaN for one that did not arrive."""


@dataclass(frozen=True, eq=False)
class Network:
    """m sensors that read y = gain·X + offset + noise, the prior of X, and the prior of attacks."""

    names: tuple[str, ...]
    prior: Prior
    gain: Floats
    """(m,) for a scalar X, (m, p) for a vector."""
    offset: Floats
    clean: LawTable
    compromised: LawTable
    attacks: AttackPrior
    cost: Cost
    keep: Floats
    """The gate's ν as (state, sensor); NaN where the gate is open."""
    alike: tuple[Ints, ...]
    """Groups of sensors that can be exchanged without changing the model."""

    @property
    def x_is_scalar(self) -> bool:
        """Whether X is one number that shifts the readings."""
        return isinstance(self.prior, Normal | Uniform)

    @property
    def x_is_variance(self) -> bool:
        """Whether X scales the noise, and does not shift the readings."""
        return isinstance(self.prior, InverseChiSquared)

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of one value of X: () for a number, (p,) for a vector."""
        return self.gain.shape[1:]

    @cached_property
    def vulnerable(self) -> Flags:
        return np.array([law is not None for law in self.compromised.laws])

    def draw(self, rng: np.random.Generator, attacked: Flags, present: Flags) -> Draw:
        """X and the readings of windows under the model, given who is attacked and which samples arrive."""
        count, _, slots = present.shape
        x = self.prior.sample(rng, (count,))
        noise = self.clean.sample(rng, count, slots)
        if attacked.any():
            noise = np.where(attacked[:, :, None], self.compromised.sample(rng, count, slots), noise)
        if isinstance(self.prior, InverseChiSquared):
            mean = np.where(attacked, self.compromised.mean, self.clean.mean)[:, :, None]
            values = mean + np.sqrt(x)[:, None, None] * (noise - mean)
        else:
            values = noise + (x.reshape(count, -1) @ self.gain.reshape(len(self.names), -1).T)[:, :, None]
        return Draw(x=x, values=np.where(present, values + self.offset[:, None], np.nan))
