"""The effects that falsify a sensor's readings."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim.attacks.effects.base import BuiltInEffect
from fusion_sim.attacks.packets import Packets
from fusion_sim.clock import ticks
from fusion_sim.errors import InputError
from fusion_sim.model.network import Network
from fusion_sim.model.window_laws import AnyNoise
from fusion_sim.spec import Interval, NonNegative, Real


class _Lie(BuiltInEffect):
    needs_compromised_law: ClassVar[bool] = True


class CompromisedLaw(_Lie):
    """The attack that the fusion center expects: the noise follows g¹. It is what "no effect" means."""

    def apply(self, packets: Packets) -> Packets:
        capture = packets.capture
        law = capture.network.compromised.laws[capture.feed.members.start]
        assert law is not None
        return packets.with_values(packets.noisy(packets.signal, law))


class OtherNoise(_Lie):
    """The noise follows another law."""

    kind: Literal["noise"] = "noise"
    law: AnyNoise = Field(description="The law that the noise really follows.")

    def apply(self, packets: Packets) -> Packets:
        return packets.with_values(packets.noisy(packets.signal, self.law))


class ScaledNoise(_Lie):
    """The sensor's own noise is multiplied. With a factor near 0, a lie that follows sits just where it is aimed."""

    kind: Literal["scale-noise"] = "scale-noise"
    factor: NonNegative = Field(
        description="The multiplier. A log does not tell noise from signal, and is left as it is."
    )

    def apply(self, packets: Packets) -> Packets:
        return packets.with_values(packets.signal + self.factor * (packets.value - packets.signal))


class Bias(_Lie):
    """A constant is added to each reading."""

    kind: Literal["bias"] = "bias"
    size: Real = Field(description="What is added, in the reading's units.")

    def apply(self, packets: Packets) -> Packets:
        return packets.with_values(packets.value + self.size)


class Ramp(_Lie):
    """A bias that grows from zero at the start of the attack on that sensor."""

    kind: Literal["ramp"] = "ramp"
    rate: Real = Field(description="Growth a second, in the reading's units.")

    def apply(self, packets: Packets) -> Packets:
        return packets.with_values(packets.value + self.rate * packets.elapsed)


def _refuse_without_gains(kind: str, network: Network) -> None:
    if network.x_is_variance:
        raise InputError(
            f"the {kind} effect does not support the {network.prior.kind} prior, which has no gains"
        )


class GainChange(_Lie):
    """The sensor's gain is multiplied."""

    kind: Literal["gain"] = "gain"
    factor: Real = Field(description="The multiplier.")

    def refuse_unsupported(self, network: Network) -> None:
        _refuse_without_gains(self.kind, network)

    def apply(self, packets: Packets) -> Packets:
        return packets.with_values(packets.value + (self.factor - 1) * (packets.signal - packets.offset))


class Stuck(_Lie):
    """Every reading is the same."""

    kind: Literal["stuck"] = "stuck"
    value: Real | None = Field(None, description="The reading; by default the last one before the attack.")

    def apply(self, packets: Packets) -> Packets:
        if self.value is not None:
            return packets.with_values(self.value)
        return packets.with_old_values(packets.capture.onset)


class Replay(_Lie):
    """The sensor sends its own old, honest readings."""

    kind: Literal["replay"] = "replay"
    lag: Interval = Field(description="Their age in seconds. Until there is one so old, the first is sent.")

    def apply(self, packets: Packets) -> Packets:
        capture = packets.capture
        due = capture.feed.due(capture.readings.first + capture.row)
        return packets.with_old_values(due - ticks(self.lag) + 1)


class Collude(_Lie):
    """The attacked sensors agree on one false X, each through its own gain, anchor, offset and clean noise."""

    kind: Literal["collude"] = "collude"
    value: Real | tuple[Real, ...] | None = Field(None, description="The false X. Give this or `shift`.")
    shift: Real | tuple[Real, ...] | None = Field(None, description="The false X minus the true one.")
    rate: Real | tuple[Real, ...] | None = Field(
        None, description="In place of `shift`: its growth a second, from zero at the start of the attack."
    )

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self._targets()) != 1:
            raise ValueError("give either `value` or `shift`, or else `rate`")
        return self

    def _targets(self) -> list[float | tuple[float, ...]]:
        return [target for target in (self.value, self.shift, self.rate) if target is not None]

    def refuse_unsupported(self, network: Network) -> None:
        _refuse_without_gains(self.kind, network)
        if np.shape(self._targets()[0]) != network.x_shape:
            raise InputError("the collude effect needs one number for each component of X")

    def apply(self, packets: Packets) -> Packets:
        if self.value is not None:
            capture = packets.capture
            clean = capture.network.clean.laws[capture.feed.members.start]
            assert clean is not None
            signal = packets.response_to(self.value) + packets.distance_to(self.value) + packets.offset
            return packets.with_values(packets.noisy(signal, clean, stream="noise"))
        direction = np.array(self.shift if self.rate is None else self.rate)
        length = np.ones(len(packets)) if self.rate is None else packets.elapsed
        change = packets.response_to(direction) * length
        if packets.is_range:
            x = packets.x
            change += packets.distance_to(x + length[:, None] * direction) - packets.distance_to(x)
        return packets.with_values(packets.value + change)
