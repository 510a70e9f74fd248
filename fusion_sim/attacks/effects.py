"""What an attack does to a sensor, when that is not simply its `compromised` law."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fusion_sim.model.window_laws import AnyNoise
from fusion_sim.spec import Interval, Real, Spec, by_kind


class Effect(Spec):
    """A law that the fusion center does not expect."""


class OtherNoise(Effect):
    """The noise follows another law."""

    kind: Literal["noise"] = "noise"
    law: AnyNoise = Field(description="The law that the noise really follows.")


class Bias(Effect):
    """A constant is added to each reading."""

    kind: Literal["bias"] = "bias"
    size: Real = Field(description="What is added, in the reading's units.")


class Ramp(Effect):
    """A bias that grows from zero at the start of the attack on that sensor."""

    kind: Literal["ramp"] = "ramp"
    rate: Real = Field(description="Growth a second, in the reading's units.")


class GainChange(Effect):
    """The sensor's gain is multiplied."""

    kind: Literal["gain"] = "gain"
    factor: Real = Field(description="The multiplier.")


class Stuck(Effect):
    """Every reading is the same."""

    kind: Literal["stuck"] = "stuck"
    value: Real | None = Field(None, description="The reading; by default the last one before the attack.")


class Replay(Effect):
    """The sensor sends its own old, honest readings."""

    kind: Literal["replay"] = "replay"
    lag: Interval = Field(description="Their age in seconds. Until there is one so old, the first is sent.")


class Collude(Effect):
    """The attacked sensors agree on one false X, each through its own gain, offset and clean noise."""

    kind: Literal["collude"] = "collude"
    value: Real | tuple[Real, ...] | None = Field(None, description="The false X. Give this or `shift`.")
    shift: Real | tuple[Real, ...] | None = Field(None, description="The false X minus the true one.")

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.value is None) == (self.shift is None):
            raise ValueError("give either `value` or `shift`")
        return self


AnyEffect = Annotated[
    Effect, by_kind(Effect, lambda: [OtherNoise, Bias, Ramp, GainChange, Stuck, Replay, Collude])
]
