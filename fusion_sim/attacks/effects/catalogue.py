"""The built-in effects by kind, and lists of effects."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from fusion_sim import limits
from fusion_sim.attacks.effects.base import BuiltInEffect, Effect, Traffic
from fusion_sim.attacks.effects.readings import (
    Bias,
    Collude,
    GainChange,
    OtherNoise,
    Ramp,
    Replay,
    ScaledNoise,
    Stuck,
)
from fusion_sim.attacks.effects.transit import Delay, Forge, Jam, Restamp
from fusion_sim.attacks.packets import Packets
from fusion_sim.errors import InputError
from fusion_sim.model.network import Network
from fusion_sim.spec import Spec, by_kind, explain


def _list_as_chain(value: Any) -> Any:
    return {"kind": "chain", "effects": value} if isinstance(value, list | tuple) else value


AnyEffect = Annotated[Effect, by_kind(Effect, lambda: EFFECTS, _list_as_chain)]


def applied(effect: Effect, packets: Packets) -> Packets:
    """`effect.apply(packets)`, or an error if a user's effect broke the contract."""
    result = effect.apply(packets)
    if not isinstance(result, Packets):
        raise InputError(
            f"{type(effect).__name__}.apply must give packets, such as packets.with_values(…), "
            f"not {type(result).__name__}"
        )
    return result


class Chain(BuiltInEffect):
    """Several effects, applied in order. A plain list of effects means this."""

    kind: Literal["chain"] = "chain"
    effects: tuple[AnyEffect, ...] = Field(min_length=1, max_length=100, description="The effects.")

    @property
    def needs_compromised_law(self) -> bool:  # type: ignore[override]
        return any(effect.needs_compromised_law for effect in self.effects)

    def refuse_unsupported(self, network: Network) -> None:
        for effect in self.effects:
            effect.refuse_unsupported(network)
        if self.traffic().packets_a_sample > limits.COPIES + 1:
            raise InputError(f"an attack can forge at most {limits.COPIES:,} copies of a sample")

    def apply(self, packets: Packets) -> Packets:
        for effect in self.effects:
            packets = applied(effect, packets)
            packets = replace(packets, stage=packets.stage + 1)
        return packets

    def names(self) -> list[str]:
        return [name for effect in self.effects for name in effect.names()]

    def traffic(self) -> Traffic:
        parts = [effect.traffic() for effect in self.effects]
        return Traffic(
            packets_a_sample=math.prod(part.packets_a_sample for part in parts),
            backdates=any(part.backdates for part in parts),
        )


EFFECTS: list[type[Spec]] = [
    OtherNoise,
    ScaledNoise,
    Bias,
    Ramp,
    GainChange,
    Stuck,
    Replay,
    Collude,
    Jam,
    Delay,
    Restamp,
    Forge,
    Chain,
]
_ANY_EFFECT: TypeAdapter[Effect] = TypeAdapter(AnyEffect)


def as_effect(value: Any) -> Effect:
    """An effect, from whatever a scenario would take for one: a table, a list or an `Effect`."""
    if isinstance(value, Effect):
        return value
    try:
        return _ANY_EFFECT.validate_python(value)
    except ValidationError as error:
        raise InputError(f"effect: {explain(error)}") from None
