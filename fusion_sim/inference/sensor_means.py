"""Each sensor's mean in a window, with its standard error: all that a rule without g¹ needs of the laws."""

from typing import NamedTuple

import numpy as np
import scipy

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.laws import Noise, Normal, student_log_density
from fusion_sim.model.network import Network
from fusion_sim.model.window_laws import Held
from fusion_sim.model.windows import Windows

NORMAL_DF = 1e6
"""A Student law with so many degrees of freedom stands for the normal one."""
_FITTED_WINDOWS = 4000
"""The draws to which the scales of another law are fitted. They give each to about 2%."""
_MOST_FITTED_SAMPLES = 64


class Scales(NamedTuple):
    """A clean law, as a Student law for a window's mean and another for the scatter about it.

    The mean of n samples has the squared scale held² + jitter²/n.
    """

    held: Floats | float
    jitter: Floats | float
    mean_df: Floats | float
    scatter: Floats | float
    scatter_df: Floats | float
    wander: Flags | bool
    """Whether `scatter` is that of the steps from sample to sample."""


class Student(NamedTuple):
    scale: float
    df: float


def _fitted_student(squares: Floats, dimensions: int) -> Student:
    """The likeliest spherical Student law for some squared radii."""
    typical = float(np.median(squares)) / dimensions

    def deviance(logs: Floats) -> float:
        variance, df = np.exp(logs)
        return -float(student_log_density(squares / typical, variance, df, dimensions).mean())

    bounds = [(-10.0, 10.0), (0.0, np.log(200.0))]
    variance, df = np.exp(scipy.optimize.minimize(deviance, [0.0, 2.0], bounds=bounds).x)
    return Student(scale=float(np.sqrt(variance * typical)), df=float(df))


def scales_of(law: Noise, slots: int) -> Scales:
    """A `Held` or normal law has this form already. Any other is fitted, on windows of `slots` samples."""
    if isinstance(law, Normal):
        law = Held(held=0.0, jitter=law.sigma)
    if isinstance(law, Held):
        return Scales(
            held=law.held,
            jitter=law.jitter,
            mean_df=law.held_df or NORMAL_DF,
            scatter=law.jitter,
            scatter_df=law.jitter_df or NORMAL_DF,
            wander=law.wander,
        )
    count = min(slots, _MOST_FITTED_SAMPLES)
    draws = law.sample(np.random.default_rng(0), (_FITTED_WINDOWS, count)) - law.typical_residual()
    mean = _fitted_student(count * draws.mean(axis=1) ** 2, dimensions=1)
    scatter = _fitted_student(count * draws.var(axis=1), dimensions=count - 1) if count > 1 else mean
    return Scales(
        held=0.0,
        jitter=mean.scale,
        mean_df=mean.df,
        scatter=scatter.scale,
        scatter_df=scatter.df,
        wander=False,
    )


class Means(NamedTuple):
    """What each sensor says in each window, as (window, sensor)."""

    reading: Floats
    """Its mean, less its offset: gain·X + noise. 0 where it was not heard."""
    error: Floats
    """The standard error of that while the sensor is clean. ∞ where it was not heard."""


class SensorMeans:
    """Reduces windows to `Means`.

    `slots` is the most samples that each sensor takes in a window. Any more are forged, and add no weight.
    """

    def __init__(self, network: Network, slots: Ints) -> None:
        self.gain = network.gain
        self.slots = slots
        self.zero = network.offset + network.clean.centre

        sensors = len(network.names)
        self.scales = Scales(
            held=np.zeros(sensors),
            jitter=network.clean.sigma.copy(),
            mean_df=np.full(sensors, NORMAL_DF),
            scatter=network.clean.sigma.copy(),
            scatter_df=np.full(sensors, NORMAL_DF),
            wander=np.zeros(sensors, dtype=bool),
        )
        """Those of each sensor."""
        for law, members in network.clean.others:
            for count in np.unique(slots[members]):
                alike = members[slots[members] == count]
                for column, value in zip(self.scales, scales_of(law, int(count)), strict=True):
                    np.asarray(column)[alike] = value

    def counted(self, windows: Windows) -> Ints:
        """The samples that count, as (window, sensor)."""
        return np.minimum(windows.counts, self.slots)

    def _error(self, count: Ints) -> Floats:
        return np.sqrt(self.scales.held**2 + self.scales.jitter**2 / np.maximum(count, 1))

    def lossless_error(self) -> Floats:
        """(sensor,): the standard error of a clean sensor's mean, when all its samples come."""
        return self._error(self.slots)

    def lossless_error_of_x(self) -> Floats:
        """The same on the scale of a scalar X, for the sensors that have gain."""
        return self.lossless_error() / np.where(self.gain == 0, 1.0, np.abs(self.gain))

    def of(self, windows: Windows) -> Means:
        count = self.counted(windows)
        heard = count > 0
        mean = windows.moments.mean.T
        error = self._error(count)
        if len(windows.packed.own):
            own = windows.packed.own_means(np.square(self.scales.jitter), 0 * self.zero)
            mean = np.where(own.differs, own.mean, mean)
            error = np.where(own.differs, np.sqrt(own.variance / np.maximum(count, 1)), error)
        return Means(reading=np.where(heard, mean - self.zero, 0.0), error=np.where(heard, error, np.inf))

    def of_x(self, windows: Windows) -> Means:
        """The same on the scale of a scalar X. A sensor without gain counts as not heard."""
        means = self.of(windows)
        blind = self.gain == 0
        gain = np.where(blind, 1.0, self.gain)
        return Means(
            reading=np.where(blind, 0.0, means.reading / gain),
            error=np.where(blind, np.inf, means.error / np.abs(gain)),
        )
