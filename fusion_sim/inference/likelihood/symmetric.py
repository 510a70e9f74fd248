"""Likelihoods in closed form that depend on x only through (x − centre)²."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.likelihood.base import Likelihood
from fusion_sim.inference.likelihood.terms import GAUSSIAN, STUDENT, Terms
from fusion_sim.model.laws import student_curvature


class SymmetricLikelihood(Likelihood):
    """log L(x) = log_peak + a function of precision·(x − centre)² that falls from 0."""

    def __init__(self, log_peak: Floats, centre: Floats, precision: Floats) -> None:
        self.log_peak = log_peak
        self.centre = centre
        self.precision = precision

    @abstractmethod
    def select(self, sensors: Ints, windows: Ints) -> "SymmetricLikelihood":
        """Some pairs of a sensor and a window, as the windows of a single sensor: shape (1, pair)."""


@compiled
def _product(records: Any, result: Floats) -> None:
    """Fill `result` with the log peak, the centre and the precision of each window's product, as (3, window)."""
    for window in range(len(records)):
        precision = 0.0
        information = 0.0
        for term in records[window]:
            precision += term["precision"]
            information += term["precision"] * term["centre"]
        centre = information / precision if precision else 0.0

        log_peak = 0.0
        for term in records[window]:
            log_peak += term["log_peak"] - 0.5 * term["precision"] * (term["centre"] - centre) ** 2
        result[0, window] = log_peak
        result[1, window] = centre
        result[2, window] = precision


class GaussianLikelihood(SymmetricLikelihood):
    """log L(x) = log_peak − precision·(x − centre)²/2."""

    def __init__(self, log_peak: Floats, centre: Floats, precision: Floats) -> None:
        super().__init__(log_peak, centre, precision)
        self.curvature = precision

    @classmethod
    def flat(cls, windows: int) -> "GaussianLikelihood":
        """L = 1, for one sensor."""
        zeros = np.zeros((1, windows))
        return cls(log_peak=zeros, centre=zeros, precision=zeros)

    @classmethod
    def concatenate(cls, groups: Sequence["GaussianLikelihood"]) -> "GaussianLikelihood":
        """The sensors of several groups, one group after the other."""
        if len(groups) == 1:
            return groups[0]
        return cls(
            log_peak=np.concatenate([group.log_peak for group in groups]),
            centre=np.concatenate([group.centre for group in groups]),
            precision=np.concatenate([group.precision for group in groups]),
        )

    def product(self) -> "GaussianLikelihood":
        """The product over the sensors, as one sensor. Precisions add, and so does precision × centre."""
        result = np.empty((3, 1, self.windows))
        _product(self.terms.records, result.reshape(3, -1))
        return GaussianLikelihood(log_peak=result[0], centre=result[1], precision=result[2])

    def select(self, sensors: Ints, windows: Ints) -> "GaussianLikelihood":
        return GaussianLikelihood(
            log_peak=self.log_peak[None, sensors, windows],
            centre=self.centre[None, sensors, windows],
            precision=self.precision[None, sensors, windows],
        )

    @cached_property
    def terms(self) -> Terms:
        return Terms.one_a_sensor(GAUSSIAN, self.log_peak, self.centre, self.precision)


class StudentLikelihood(SymmetricLikelihood):
    """log L(x) = log_peak − (df + 1)/2 · log(1 + precision·(x − centre)²/df)."""

    def __init__(self, log_peak: Floats, centre: Floats, precision: Floats, df: float) -> None:
        super().__init__(log_peak, centre, precision)
        self.df = df
        self.curvature = precision * student_curvature(df)

    def select(self, sensors: Ints, windows: Ints) -> "StudentLikelihood":
        return StudentLikelihood(
            log_peak=self.log_peak[None, sensors, windows],
            centre=self.centre[None, sensors, windows],
            precision=self.precision[None, sensors, windows],
            df=self.df,
        )

    def robust_weight(self, x: Floats) -> Floats:
        # With heavy tails, a sensor far from the rest loses its influence.
        return 1 / (1 + self.precision * (self.centre - x) ** 2 / self.df)

    @cached_property
    def terms(self) -> Terms:
        return Terms.one_a_sensor(STUDENT, self.log_peak, self.centre, self.precision, parameter=self.df)
