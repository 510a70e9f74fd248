"""How the attacked sensors are misused, and how hard."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import linalg

from fusion_sim.arrays import Floats
from fusion_sim.worst_case import teams
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.teams import Team

GROWTH_STEP = 100.0
_COARSE_SIZES = (0.5, 1, 2, 4, 8, 32)
_FINE_SIZES = (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 16, 32, 100, 1e3, 1e5)
"""In standard errors of the team's sensors."""
_LARGEST_SIZE = 1e6
_BEYOND_THE_PRIOR = 1e3
"""The largest size is also at least so many times the spread of X, where a rule may still be bounded by the prior."""
_COPIES = 8
_UNSEEN = 1e-10
_ROUNDING = 1e-13


def rounded(size: float) -> float:
    """To three figures, so that the words of an attack are the attack."""
    return float(f"{size:.3g}")


class Use(NamedTuple):
    """The circumstances in which a method is used."""

    scope: Scope
    team: Team
    seconds: float
    """How long one burst lasts."""


class Method(ABC):
    name: ClassVar[str]
    has_amplitude: ClassVar[bool] = False
    """Whether its size can be any number, of either sign."""
    can_hop: ClassVar[bool] = True

    def suits(self, scope: Scope) -> bool:
        return True

    def teams(self, scope: Scope, liars: Team) -> list[Team]:
        """Who to try it on, given the team that colludes best."""
        return [liars]

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        """What to try, from the smallest up."""
        return [0.0]

    @abstractmethod
    def effect(self, size: float, use: Use) -> Any:
        """As a scenario file has it."""

    @abstractmethod
    def words(self, size: str) -> str:
        """What the sensors do, as the rest of a sentence."""


class Amplitude(Method):
    """A method whose size has no limit."""

    has_amplitude: ClassVar[bool] = True
    multiples: ClassVar[tuple[float, ...]] = _COARSE_SIZES

    def unit(self, scope: Scope, team: Team) -> float:
        """The size that moves a liar's mean by one standard error."""
        return float(np.median(scope.error[list(team.liars)]))

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        """The last three show whether the error has a bound."""
        spread = math.sqrt((scope.source @ scope.rows[list(team.liars)].T).var(axis=0).max())
        largest = max(_LARGEST_SIZE, _BEYOND_THE_PRIOR * spread)
        multiples = {*self.multiples, largest / GROWTH_STEP**2, largest / GROWTH_STEP, largest}
        return [rounded(multiple * self.unit(scope, team)) for multiple in sorted(multiples)]


def _weakest_direction(scope: Scope, team: Team) -> Floats:
    """The unit shift of X that the liars see most of, beside what the other sensors and the prior do.

    If there are shifts that no other sensor sees at all, it is one of those: the injection a = H·c.
    """
    if scope.rows.shape[1] == 1:
        return np.ones(1)
    key = (team.members, team.jammed)
    if key not in scope.directions:
        lying = scope.rows[list(team.liars)]
        others = np.delete(scope.rows, team.members, axis=0)
        basis = linalg.null_space(others, rcond=_UNSEEN)
        if not np.abs(lying @ basis).max(initial=0.0) > _UNSEEN * np.abs(lying).max():
            basis = np.eye(lying.shape[1])
        resistance = basis.T @ (others.T @ others + np.linalg.inv(np.cov(scope.source.T))) @ basis
        direction = basis @ linalg.eigh(basis.T @ lying.T @ lying @ basis, resistance)[1][:, -1]
        direction /= np.linalg.norm(direction) * np.sign(direction[np.argmax(np.abs(direction))])
        scope.directions[key] = np.where(np.abs(direction) > _ROUNDING, direction, 0.0)
    return scope.directions[key]


def _as_x(values: Floats, scope: Scope) -> float | list[float]:
    return values.tolist() if scope.network.x_shape else float(values[0])


class Collusion(Amplitude):
    name = "collusion"
    multiples: ClassVar[tuple[float, ...]] = _FINE_SIZES

    def suits(self, scope: Scope) -> bool:
        return not scope.network.x_is_variance

    def unit(self, scope: Scope, team: Team) -> float:
        seen = np.abs(scope.rows[list(team.liars)] @ _weakest_direction(scope, team))
        return 1 / float(np.median(seen[seen > 0])) if seen.any() else 1.0

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "collude", "shift": _as_x(size * _weakest_direction(use.scope, use.team), use.scope)}

    def words(self, size: str) -> str:
        return f"collude to shift X by {size}"


class FalseValue(Collusion):
    name = "false value"
    multiples = _COARSE_SIZES

    def effect(self, size: float, use: Use) -> Any:
        value = np.median(use.scope.source, axis=0) + size * _weakest_direction(use.scope, use.team)
        return {"kind": "collude", "value": _as_x(value, use.scope)}

    def words(self, size: str) -> str:
        return f"agree on a fixed X, {size} from its usual value"


class Flood(Collusion):
    name = "flood"
    multiples = _COARSE_SIZES

    def effect(self, size: float, use: Use) -> Any:
        return [super().effect(size, use), {"kind": "forge", "copies": _COPIES}]

    def words(self, size: str) -> str:
        return f"{super().words(size)} and forge {_COPIES} copies of each packet"


class JamAndLie(Collusion):
    name = "jam and lie"
    multiples = _COARSE_SIZES

    def teams(self, scope: Scope, liars: Team) -> list[Team]:
        mixed = teams.half_jamming(scope, liars)
        # To hop, every sensor must be able to take either part.
        return (
            [teams.with_reserves(scope, team) for team in mixed] if scope.network.vulnerable.all() else mixed
        )


class Injection(Collusion):
    name = "injection"
    multiples: ClassVar[tuple[float, ...]] = _COARSE_SIZES
    can_hop = False

    def suits(self, scope: Scope) -> bool:
        return bool(scope.network.x_shape)

    def teams(self, scope: Scope, liars: Team) -> list[Team]:
        return teams.unseen(scope)

    def words(self, size: str) -> str:
        return f"shift X by {size} in a direction that no other sensor sees"


class InjectionRamp(Injection):
    name = "injection ramp"
    multiples = (2, 4, 8, 16, 32, 64, 128, 256, 1e3)

    def effect(self, size: float, use: Use) -> Any:
        rate = size / use.seconds * _weakest_direction(use.scope, use.team)
        return {"kind": "collude", "rate": _as_x(rate, use.scope)}

    def words(self, size: str) -> str:
        return f"ramp X up by {size} in a direction that no other sensor sees"


class Bias(Amplitude):
    name = "bias"

    def suits(self, scope: Scope) -> bool:
        """Where all gains are the same, this is collusion."""
        gains = scope.network.gain[scope.network.vulnerable]
        return scope.network.x_is_variance or bool((gains != gains[0]).any())

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "bias", "size": size}

    def words(self, size: str) -> str:
        return f"add a bias of {size}"


class Ramp(Amplitude):
    name = "ramp"

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "ramp", "rate": size / use.seconds}

    def words(self, size: str) -> str:
        return f"ramp up to a bias of {size}"


class Noise(Amplitude):
    name = "noise"
    multiples = (2, 3, 5, 8, 16, 32)

    def unit(self, scope: Scope, team: Team) -> float:
        return float(np.median((scope.error * np.sqrt(scope.slots))[list(team.liars)]))

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "noise", "law": {"kind": "normal", "std": abs(size)}}

    def words(self, size: str) -> str:
        return f"send noise with a standard deviation of {size.removeprefix('-')}"


class Gain(Amplitude):
    name = "gain"

    def suits(self, scope: Scope) -> bool:
        return not scope.network.x_is_variance

    def unit(self, scope: Scope, team: Team) -> float:
        signal = math.sqrt(((scope.source @ scope.rows[list(team.liars)].T) ** 2).mean())
        return 1 / signal if signal else 1.0

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "gain", "factor": 1 + size}

    def words(self, size: str) -> str:
        return f"add {size} times their gain"


class Modelled(Method):
    name = "modelled"

    def effect(self, size: float, use: Use) -> Any:
        return None

    def words(self, size: str) -> str:
        return "follow their compromised laws"


class Stuck(Method):
    name = "stuck"

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "stuck"}

    def words(self, size: str) -> str:
        return "stick at their last readings"


class Replay(Method):
    name = "replay"

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        return [scope.seconds(windows) for windows in (1, 2, 4, 8, 16, 64, 256) if windows < scope.span]

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "replay", "lag": size}

    def words(self, size: str) -> str:
        return f"replay their readings of {size} s before"


class _InTransit(Method):
    """It needs no hold on the sensor, so it reaches them all."""

    def teams(self, scope: Scope, liars: Team) -> list[Team]:
        return [teams.leading(scope, teams.by_precision(scope, lying=False))]


class Jam(_InTransit):
    name = "jam"

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        return [0.1, 0.5, 1.0]

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "jam", "loss": size}

    def words(self, size: str) -> str:
        return "are jammed" if size == "1" else f"lose a share of {size} of their packets"


class Delay(_InTransit):
    name = "delay"

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        return [scope.scenario.fusion.grace + scope.seconds(windows) for windows in (0.5, 1)]

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "delay", "seconds": size}

    def words(self, size: str) -> str:
        return f"have their packets held back by {size} s"


class Restamp(_InTransit):
    name = "restamp"
    can_hop = False  # Its packets would land in the windows of the next team, beyond the budget.

    def sizes(self, scope: Scope, team: Team) -> list[float]:
        return [scope.seconds(windows) for windows in (0.5, 1, 2, 4, 8, 16, 64) if windows < scope.span]

    def effect(self, size: float, use: Use) -> Any:
        return {"kind": "restamp", "seconds": size}

    def words(self, size: str) -> str:
        return f"have their packets stamped {size} s late"


# The simplest come first, and win a tie.
_METHODS = [
    Collusion,
    Injection,
    InjectionRamp,
    Bias,
    Noise,
    Ramp,
    Gain,
    FalseValue,
    Modelled,
    Stuck,
    Replay,
    Jam,
    Delay,
    Restamp,
    Flood,
    JamAndLie,
]
METHODS: dict[str, Method] = {method.name: method() for method in _METHODS}  # type: ignore[abstract]


def suitable(scope: Scope) -> list[Method]:
    """The methods that have a meaning here. The first is the plain lie, on which the teams are compared."""
    return [method for method in METHODS.values() if method.suits(scope)]
