"""What an attacked sensor does. Sizes are in its standard errors, so that one search suits any network."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.scope import Scope, rounded


class Use(NamedTuple):
    """The circumstances of a deed, which give its sizes their units."""

    scope: Scope
    team: Team
    direction: Floats
    """In which a shift moves X."""
    seconds: float
    """How long the team keeps it up."""

    def in_x(self, size: float) -> float:
        if self.scope.network.x_is_variance:
            return self.in_readings(size)
        return rounded(size * self.scope.leverage.unit(self.team, self.direction))

    def in_readings(self, size: float) -> float:
        return rounded(size * float(np.median(self.scope.leverage.error[list(self.team)])))

    def in_gains(self, size: float) -> float:
        leverage = self.scope.leverage
        signal = math.sqrt(((leverage.source @ leverage.rows[list(self.team)].T) ** 2).mean())
        return rounded(size / (signal or 1.0))

    def as_x(self, values: Floats) -> float | list[float]:
        return values.tolist() if self.scope.network.x_shape else float(values[0])


class Step(NamedTuple):
    """One effect, as a scenario file has it and as the rest of a sentence, in which {} stands for `amount`."""

    effect: dict[str, Any] | None
    words: str
    amount: float = 0.0
    grows: bool = False
    """Whether the amount is one that an attack without a bound would raise."""

    def text(self, unbounded: bool) -> str:
        return self.words.format("any amount" if unbounded and self.grows else f"{self.amount:.10g}")


def _shift(size: float, use: Use) -> Step:
    if use.scope.network.x_is_variance:
        return _bias(size, use)
    shift = use.in_x(size)
    effect = {"kind": "collude", "shift": use.as_x(shift * use.direction)}
    return Step(effect, "collude to shift X by {}", shift, grows=True)


def _ramp(size: float, use: Use) -> Step:
    rise = use.in_x(size)
    effect = {"kind": "collude", "rate": use.as_x(rise / use.seconds * use.direction)}
    if use.scope.network.x_is_variance:
        effect = {"kind": "ramp", "rate": rise / use.seconds}
    return Step(effect, "ramp their lie up by {}", rise, grows=True)


def _noise(factor: float, use: Use) -> Step:
    return Step(
        {"kind": "scale-noise", "factor": factor}, "multiply their noise by {}", factor, grows=factor > 1
    )


def _bias(size: float, use: Use) -> Step:
    bias = use.in_readings(size)
    return Step({"kind": "bias", "size": bias}, "add a bias of {}", bias, grows=True)


def _gain(size: float, use: Use) -> Step:
    added = use.in_gains(size)
    return Step({"kind": "gain", "factor": 1 + added}, "add {} times their gain", added, grows=True)


def _false_value(size: float, use: Use) -> Step:
    distance = use.in_x(size)
    value = np.median(use.scope.leverage.source, axis=0) + distance * use.direction
    effect = {"kind": "collude", "value": use.as_x(value)}
    return Step(effect, "agree on a fixed X that is {} from its usual value", distance, grows=True)


def _stuck(_: float, use: Use) -> Step:
    return Step({"kind": "stuck"}, "stick at their last readings")


def _modelled(_: float, use: Use) -> Step:
    return Step(None, "follow their compromised laws")


def _replay(windows: float, use: Use) -> Step:
    lag = use.scope.seconds(windows)
    return Step({"kind": "replay", "lag": lag}, "replay their readings of {} s before", lag)


def _jam(loss: float, use: Use) -> Step:
    words = "are jammed" if loss == 1 else "lose a share of {} of their packets"
    return Step({"kind": "jam", "loss": loss}, words, loss)


def _delay(windows: float, use: Use) -> Step:
    seconds = use.scope.scenario.fusion.grace + use.scope.seconds(windows)
    return Step({"kind": "delay", "seconds": seconds}, "have their packets held back by {} s", seconds)


def _restamp(windows: float, use: Use) -> Step:
    seconds = use.scope.seconds(windows)
    return Step({"kind": "restamp", "seconds": seconds}, "have {} s added to their stamps", seconds)


def _flood(copies: float, use: Use) -> Step:
    return Step({"kind": "forge", "copies": int(copies)}, "forge {} copies of each packet", copies)


class Trick(NamedTuple):
    """What a deed can do besides shifting, ramping and scaling the noise."""

    step: Callable[[float, Use], Step]
    amounts: tuple[float, ...] | None = None
    """Those that it can take, from the smallest up. None for a size, which has either sign and no limit."""
    in_transit: bool = False
    """Whether it works on the packets. It then comes after the lie, and by itself needs no hold on the sensor."""
    needs_gains: bool = False


TRICKS = {
    "bias": Trick(_bias),
    "gain": Trick(_gain, needs_gains=True),
    "false value": Trick(_false_value, needs_gains=True),
    "modelled": Trick(_modelled, (0,)),
    "stuck": Trick(_stuck, (0,)),
    "replay": Trick(_replay, (1, 2, 4, 8, 16, 64, 256)),
    "jam": Trick(_jam, (0.1, 0.25, 0.5, 0.75, 1), in_transit=True),
    "delay": Trick(_delay, (0.25, 0.5, 0.75, 1), in_transit=True),
    "restamp": Trick(_restamp, (-0.5, 0.5, 1, 2, 4, 8, 16, 64), in_transit=True),
    "flood": Trick(_flood, (1, 3, 8, 20), in_transit=True),
}


def suitable_tricks(scope: Scope) -> list[str]:
    return [name for name, trick in TRICKS.items() if not (trick.needs_gains and scope.network.x_is_variance)]


class Deed(NamedTuple):
    shift: float = 0.0
    ramp: float = 0.0
    """What the shift gains while the team keeps it up."""
    noise: float = 1.0
    """A factor on the sensors' own."""
    trick: str = ""
    amount: float = 0.0

    @property
    def lies(self) -> bool:
        """Whether it needs a hold on the sensor."""
        reads_falsely = bool(self.trick) and not TRICKS[self.trick].in_transit
        return bool(self.shift or self.ramp or self.noise != 1 or reads_falsely)

    @property
    def _amount_is_a_size(self) -> bool:
        return bool(self.trick) and TRICKS[self.trick].amounts is None

    @property
    def size(self) -> float:
        """The largest of its sizes."""
        return max(abs(self.shift), abs(self.ramp), self.noise - 1, abs(self.amount) * self._amount_is_a_size)

    @property
    def method(self) -> str:
        """What it mainly does, in a word or two."""
        if self.trick or self.ramp:
            return self.trick or "ramp"
        if self.shift:
            return "quiet collusion" if self.noise < 1 else "collusion"
        return "noise"

    def scaled(self, factor: float) -> "Deed":
        """With each of its sizes multiplied."""
        return self._replace(
            shift=rounded(factor * self.shift),
            ramp=rounded(factor * self.ramp),
            noise=rounded(1 + abs(factor) * (self.noise - 1)) if self.noise > 1 else self.noise,
            amount=rounded(factor * self.amount) if self._amount_is_a_size else self.amount,
        )

    def steps(self, use: Use) -> list[Step]:
        """In the order in which they are applied."""
        parts = ((_noise, self.noise, 1), (_shift, self.shift, 0), (_ramp, self.ramp, 0))
        steps = [step(amount, use) for step, amount, neutral in parts if amount != neutral]
        if not self.trick:
            return steps
        trick = TRICKS[self.trick]
        own = trick.step(self.amount, use)
        if own.effect is None:
            return [own]  # The compromised law is no effect, and cannot be chained with any.
        return [*steps, own] if trick.in_transit else [own, *steps]
