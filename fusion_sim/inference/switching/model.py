"""All that the filter is told beforehand."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.inference.switching.prediction import Belief
from fusion_sim.inference.switching.states import (
    CLEAN,
    FAR_OFF,
    SETTLED,
    STATES,
    STUCK,
    WIDE,
    Chains,
    tail_stretch,
)
from fusion_sim.model.laws import student_log_density
from fusion_sim.model.network import FittedRange

_ALLOWANCE = 1.5
"""Where errors persist, a window must show a log ratio above this for evidence against a sensor to build up."""
_MOST_STALENESS = 8.0


class Sensors(NamedTuple):
    """Each is (sensor,)."""

    gain: Floats
    df: Floats
    """Of the Student law of a clean mean."""
    peak: Floats
    """That law's density at 0."""
    stretch: Floats
    """Its `tail_stretch`, by which a wide offset is widened."""
    adrift: Floats
    """The density of a sensor that is adrift."""


class Model(NamedTuple):
    sensors: Sensors
    chains: Chains
    prior: Belief
    most: int
    """K."""
    fitted: FittedRange
    """Outside it, the errors of the gains add to those of the sensors."""
    discounts: Floats
    """A factor on the likelihood of each state."""
    staleness: float = 1.0
    """A factor on the variance of the last estimate, when it is weighed against a new window."""

    @classmethod
    def of(cls, sensor_means: SensorMeans, prior: Belief, most: int, fitted: FittedRange | None) -> "Model":
        """For sensors whose errors are drawn afresh in each window."""
        df = np.asarray(sensor_means.scales.mean_df)
        stretch = tail_stretch(df)
        sensors = Sensors(
            gain=sensor_means.gain,
            df=df,
            peak=np.exp(student_log_density(np.zeros(len(df)), 1.0, df)),
            stretch=stretch,
            adrift=np.exp(student_log_density((FAR_OFF * stretch) ** 2, 1.0, df)),
        )
        fitted = fitted or FittedRange(low=-math.inf, high=math.inf, gain_error=np.zeros(len(df)))
        return cls(sensors, Chains.of(most / len(df)), prior, most, fitted, discounts=np.ones(STATES))

    def for_real_sensors(self, persistence: float, repeats_are_faults: bool) -> "Model":
        """For healthy errors with the correlation ρ = `persistence` from one window to the next.

        A healthy sensor can then show the same mild evidence again and again, and a small offset is what it has anyway.
        Its error is in the last estimate too, which therefore counts for less.
        """
        discounts = np.ones(STATES)
        discounts[CLEAN + 1 : SETTLED] = math.exp(-_ALLOWANCE * persistence)
        discounts[CLEAN + 1 : WIDE] *= 1 - persistence
        discounts[STUCK] = repeats_are_faults
        staleness = 1 / math.sqrt(max(1 - persistence, _MOST_STALENESS**-2))
        return self._replace(discounts=discounts, staleness=staleness)
