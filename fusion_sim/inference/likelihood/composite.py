"""Likelihoods that are made of others."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows
from fusion_sim.inference.likelihood.base import Likelihood
from fusion_sim.inference.likelihood.terms import Terms
from fusion_sim.model.laws import Noise
from fusion_sim.model.window_laws import Alternatives


class AlternativesLikelihood(Likelihood):
    """L(x) = Σ_k share_k · L_k(x): the whole window follows one of several laws."""

    def __init__(self, law: Alternatives, options: list[Likelihood]) -> None:
        self._law = law
        self._options = options
        likeliest = options[int(np.argmax(law.shares))]
        self.centre = likeliest.centre
        self.precision = np.min([option.precision for option in options], axis=0)
        self.curvature = np.max([option.curvature for option in options], axis=0)
        self.smooth = all(option.smooth for option in options)
        self.work = sum(option.work for option in options)

    @cached_property
    def mode_radius(self) -> Floats:
        radii = [option.mode_radius + np.abs(option.centre - self.centre) for option in self._options]
        return np.max(radii, axis=0)

    @cached_property
    def sharpness(self) -> Floats:
        return np.max([option.sharpness for option in self._options], axis=0)

    @cached_property
    def terms(self) -> Terms | None:
        parts: list[Terms] = []
        for share, option in zip(self._law.shares, self._options, strict=True):
            if option.terms is None:
                return None
            parts.append(option.terms.weighted(math.log(share), extra=bool(parts)))
        return Terms.join(parts, [np.arange(self.sensors)] * len(parts))

    def at(self, x: Floats, rows: Rows) -> Floats:
        return self._law.log_mixture([option.at(x, rows) for option in self._options])

    def upper_bound(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        return self._law.log_mixture([option.upper_bound(low, high, rows) for option in self._options])


def joined_terms(likelihoods: Sequence[Likelihood], members: Sequence[Ints]) -> Terms | None:
    """The terms of several groups, whose sensors have the numbers in `members`; None if any group has none."""
    parts = [likelihood.terms for likelihood in likelihoods if likelihood.terms is not None]
    return Terms.join(parts, members) if len(parts) == len(likelihoods) else None


class SensorGroup(NamedTuple):
    """Some sensors whose likelihoods are computed together."""

    members: Ints
    likelihood: Likelihood
    law: Noise | None
    """The law that they share; None for the group of all normal laws, whose parameters differ."""


class Stacked(Likelihood):
    """Groups of sensors with different laws, back in the network's order.

    A sensor in no group has no law in this state, so its L is 0.
    """

    def __init__(self, groups: list[SensorGroup], sensors: int, windows: int) -> None:
        self._groups = groups
        self.centre = self._gather(lambda group: group.centre, (sensors, windows))
        self.precision = self._gather(lambda group: group.precision, (sensors, windows))
        self.curvature = self._gather(lambda group: group.curvature, (sensors, windows))
        self.smooth = all(group.likelihood.smooth for group in groups)
        self.work = max((group.likelihood.work for group in groups), default=1)

    def _gather(
        self, values_of: Callable[[Likelihood], Floats], shape: tuple[int, ...], fill: float = 0.0
    ) -> Floats:
        """An array with the values of each group at its members, and `fill` for any other sensor."""
        result = np.full(shape, fill)
        for group in self._groups:
            result[group.members] = values_of(group.likelihood)
        return result

    @cached_property
    def rough(self) -> Flags:
        return self._gather(lambda group: group.rough, (self.sensors,), fill=False)

    @cached_property
    def mode_radius(self) -> Floats:
        return self._gather(lambda group: group.mode_radius, self.centre.shape)

    @cached_property
    def sharpness(self) -> Floats:
        return self._gather(lambda group: group.sharpness, self.centre.shape)

    @cached_property
    def terms(self) -> Terms | None:
        if not self._groups:
            return Terms.none(self.windows)
        return joined_terms(
            [group.likelihood for group in self._groups], [group.members for group in self._groups]
        )

    def at(self, x: Floats, rows: Rows) -> Floats:
        shape = (self.sensors, *x.shape)
        return self._gather(lambda group: group.at(x, rows), shape, fill=-np.inf)

    def upper_bound(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        shape = (self.sensors, *low.shape)
        return self._gather(lambda group: group.upper_bound(low, high, rows), shape, fill=-np.inf)
