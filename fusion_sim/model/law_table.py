"""The law of every sensor in one state, clean or compromised."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.model.laws import Noise, Normal
from fusion_sim.spec import Spec


class LawGroup(NamedTuple):
    """A law, and the sensors that follow it."""

    law: Noise
    members: Ints


def _identity(law: Noise) -> Hashable:
    """Built-in laws with equal parameters are the same law. A user's own is the same only as itself."""
    if isinstance(law, Spec):
        return repr(law)
    return id(law)


def _group(laws: dict[int, Noise]) -> list[LawGroup]:
    """The distinct laws among those of some sensors, in order of first appearance."""
    sensors_of: dict[Hashable, list[int]] = {}
    for sensor, law in laws.items():
        sensors_of.setdefault(_identity(law), []).append(sensor)
    return [LawGroup(law=laws[sensors[0]], members=np.array(sensors)) for sensors in sensors_of.values()]


class LawTable:
    """One law, or None, for each sensor, grouped so that like sensors are computed together.

    All normal laws make one group whatever their parameters, which are held in arrays.

    Attributes
    ----------
    laws : tuple
        The law of each sensor, or None.
    normal : (sensor,) flags
        Which sensors have a normal law. `normal_members` lists them, and `all_normal` says if all do.
    mean, sigma : (sensor,) floats
        The parameters of the normal laws; 0 and 1 for any other sensor.
    others : list of LawGroup
        The laws that are not normal.
    """

    def __init__(self, laws: Sequence[Noise | None]) -> None:
        self.laws = tuple(laws)
        self.normal = np.zeros(len(laws), dtype=bool)
        self.mean = np.zeros(len(laws))
        self.sigma = np.ones(len(laws))

        other_laws: dict[int, Noise] = {}
        for sensor, law in enumerate(laws):
            if isinstance(law, Normal):
                self.normal[sensor] = True
                self.mean[sensor] = law.mean
                self.sigma[sensor] = law.sigma
            elif law is not None:
                other_laws[sensor] = law

        self.normal_members = np.flatnonzero(self.normal)
        self.all_normal = bool(self.normal.all())
        self.others = _group(other_laws)

    @cached_property
    def centre(self) -> Floats:
        """The value about which each sensor's residuals lie."""
        centre = self.mean.copy()
        for law, members in self.others:
            centre[members] = law.typical_residual()
        return centre

    def sample(self, rng: np.random.Generator, windows: int, slots: int) -> Floats:
        """Residuals of shape (windows, sensors, slots); zero for a sensor without a law."""
        residuals = np.zeros((windows, len(self.laws), slots))
        normal = self.normal_members
        if len(normal):
            z = rng.standard_normal((windows, len(normal), slots))
            residuals[:, normal] = self.mean[normal, None] + self.sigma[normal, None] * z
        for law, members in self.others:
            residuals[:, members] = law.sample(rng, (windows, len(members), slots))
        return residuals
