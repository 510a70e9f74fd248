"""What an audit may do to a scenario, and the scales that its attacks are measured in."""

import math
from collections.abc import Hashable
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats
from fusion_sim.clock import SECOND, exact
from fusion_sim.errors import InputError
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.scenario.scenario import Scenario

_LONGEST_SPAN = 1000
_SHORTEST_SPAN = 50
"""A trial's runs, in window lengths. The longest gives a mean squared error to about 5%."""
_VECTOR_SPAN = 200
"""The rules take a vector X one window at a time, and its error is a sum over components, which varies less."""
_LEAST_DUTY = 1 / _SHORTEST_SPAN
_EFFORTS = (0.05, 100.0)
_SOURCE_DRAWS = 1000


class Scope:
    """A scenario, and the attacker's budget in it.

    Parameters
    ----------
    attacked
        The most sensors that are attacked in any one window. By default, K.
    duty
        The greatest share of the time under attack.
    effort
        A factor on the number of windows behind every figure.
    """

    def __init__(self, scenario: Scenario, attacked: int | None, duty: float, effort: float) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.attacked = self.network.attacks.most if attacked is None else attacked
        self.duty = duty
        self.effort = effort
        self.directions: dict[Hashable, Floats] = {}
        """Room for the shift of a vector X that each team makes."""
        self._check()

        fusion = scenario.fusion
        self.slots = scenario.sensor_slots
        affordable = limits.SAMPLES_A_TRIAL / (self.slots.sum() * fusion.overlap)
        if affordable < _SHORTEST_SPAN:
            raise InputError(
                f"{_SHORTEST_SPAN} window lengths hold more than an audit's limit of {limits.SAMPLES_A_TRIAL:,} "
                "samples a trial; audit a smaller network, or shorter windows that overlap less"
            )
        self._windows_a_unit = (
            min(_VECTOR_SPAN if self.network.x_shape else _LONGEST_SPAN, affordable) * effort
        )
        own_span = (scenario.duration or math.inf) / fusion.window
        span = max(min(own_span, self._windows_a_unit, _LONGEST_SPAN), _SHORTEST_SPAN)
        self.span = int(span)
        """How many window lengths each run lasts."""
        if self.span * fusion.window > limits.LONGEST_TIME:
            raise InputError(
                f"an audit runs for {self.span} windows, which is above {limits.LONGEST_TIME:g} s here"
            )

    def _check(self) -> None:
        sensors = len(self.network.names)
        if not self.network.vulnerable.any():
            raise InputError(
                "no sensor has a `compromised` law, so none can be made to lie; give one to each that an attacker "
                "could reach, as in --set 'sensors.compromised={kind=\"normal\", std=5.0}'"
            )
        if not isinstance(self.attacked, Integral) or not 1 <= self.attacked <= sensors:
            raise InputError(f"attacked must be a whole number from 1 to {sensors:,}, not {self.attacked!r}")
        if not isinstance(self.duty, Real) or not _LEAST_DUTY <= self.duty <= 1:
            raise InputError(f"duty must be a share of the time from {_LEAST_DUTY:g} to 1, not {self.duty!r}")
        if not isinstance(self.effort, Real) or not _EFFORTS[0] <= self.effort <= _EFFORTS[1]:
            raise InputError(f"effort must be from {_EFFORTS[0]:g} to {_EFFORTS[1]:g}, not {self.effort!r}")

    @property
    def reactive_duty(self) -> float:
        """A reactive attacker's share of the time is only measured, so it is held well within the duty."""
        return 1.0 if self.duty == 1 else 0.8 * self.duty

    def replications(self, units: int) -> int:
        """The runs behind a trial of so many `units`. One is 1,000 window lengths, at an effort of 1."""
        return max(round(units * self._windows_a_unit / self.span), 1)

    def seconds(self, windows: float) -> float:
        """So many window lengths, without a trace of rounding."""
        return float(exact(self.scenario.fusion.window) * exact(windows) / SECOND**2)

    @cached_property
    def error(self) -> Floats:
        """The standard error of each clean sensor's mean in a full window."""
        scales = SensorMeans(self.network, self.slots).scales
        return np.sqrt(scales.held**2 + scales.jitter**2 / self.slots)

    @cached_property
    def rows(self) -> Floats:
        """Each sensor's gain over its standard error, as (sensor, component of X)."""
        return self.network.gain.reshape(len(self.error), -1) / self.error[:, None]

    @cached_property
    def precision(self) -> Floats:
        """How much each sensor says of X."""
        return (self.rows**2).sum(axis=1)

    @cached_property
    def source(self) -> Floats:
        """Draws of X from its prior, as (draw, component)."""
        draws = self.network.prior.sample(np.random.default_rng(0), (_SOURCE_DRAWS,))
        return draws.reshape(_SOURCE_DRAWS, -1)
