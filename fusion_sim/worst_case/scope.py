"""What an audit may do to a scenario, and the scales that its attacks are measured in."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import NamedTuple

from fusion_sim import limits
from fusion_sim.attacks.leverage import Leverage
from fusion_sim.clock import SECOND, exact
from fusion_sim.errors import InputError
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import listing

_LONGEST_SPAN = 1000
_SHORTEST_SPAN = 50
"""A trial's runs, in window lengths. The longest gives a mean squared error to about 5%."""
_VECTOR_SPAN = 200
"""The rules take a vector X one window at a time, and its error is a sum over components, which varies less."""
_LEAST_DUTY = 1 / _SHORTEST_SPAN
_EFFORTS = (0.05, 100.0)
_MOST_NAMED = 4
_SLACK = 1e-9


def rounded(size: float) -> float:
    """To three figures, so that the words of an attack are the attack."""
    return float(f"{size:.3g}")


class Lengths(NamedTuple):
    """Of the trials of one kind of attack, in units. One is 1,000 window lengths, at an effort of 1."""

    short: float
    """To explore."""
    medium: float
    """To refine."""
    long: float
    """To choose between finalists, or measure an alarm rate."""
    confirming: float


class Scope:
    """A scenario, and the attacker's budget in it.

    Parameters
    ----------
    attacked
        The most sensors that are attacked in any one window. By default, K.
    duty
        The greatest share of the time under attack.
    effort
        A factor on the number of windows behind every figure. The number of trials goes with its square root.
    stay
        The least seconds for which the attacker keeps a team. By default, one window.

    Attributes
    ----------
    stay : int
        The same in window lengths. At `span` or more, it is for good.
    """

    def __init__(
        self, scenario: Scenario, attacked: int | None, duty: float, effort: float, stay: float | None = None
    ) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.attacked = self.network.attacks.most if attacked is None else attacked
        self.duty = duty
        self.effort = effort
        self.stay_seconds = stay
        self._check()

        fusion = scenario.fusion
        self.slots = scenario.sensor_slots
        self.leverage = Leverage(self.network, self.slots)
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
        self.stay = math.ceil(min((stay or fusion.window) / fusion.window, self.span) - _SLACK) or 1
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
        stay = self.stay_seconds
        if stay is not None and not (isinstance(stay, Real) and stay > 0):
            raise InputError(f"stay must be a positive number of seconds, or inf, not {stay!r}")

    def windows(self, units: float) -> float:
        """The window lengths behind a trial of so many `units`."""
        return max(units * self._windows_a_unit, _SHORTEST_SPAN)

    def tries(self, count: int) -> int:
        """How many attacks to try, where an effort of 1 tries `count`."""
        return math.ceil(count * math.sqrt(self.effort))

    def replications(self, units: float) -> int:
        """The runs behind a trial of so many `units`."""
        return max(round(self.windows(units) / self.span), 1)

    def names(self, sensors: Iterable[int]) -> list[str]:
        return [self.network.names[sensor] for sensor in sensors]

    def team_text(self, sensors: Iterable[int]) -> str:
        return listing(self.names(sensors), _MOST_NAMED)

    def span_text(self, windows: float) -> str:
        return f"{self.seconds(windows):.10g} s"

    def seconds(self, windows: float) -> float:
        """So many window lengths, without a trace of rounding."""
        return float(exact(self.scenario.fusion.window) * exact(windows) / SECOND**2)
