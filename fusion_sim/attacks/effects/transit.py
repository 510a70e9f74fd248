"""The effects that meddle with packets in transit. They need no hold on the sensor itself."""

from typing import Annotated, Literal

from pydantic import Field

from fusion_sim import limits
from fusion_sim.attacks.effects.base import BuiltInEffect, Traffic
from fusion_sim.attacks.packets import Packets
from fusion_sim.spec import Probability

Seconds = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]


class Jam(BuiltInEffect):
    """Packets are destroyed."""

    kind: Literal["jam"] = "jam"
    loss: Probability = Field(1.0, description="The chance that each is destroyed.")

    def apply(self, packets: Packets) -> Packets:
        return packets.jammed(packets.uniform() < self.loss)


class Delay(BuiltInEffect):
    """Packets are held back, and so can miss their window's deadline."""

    kind: Literal["delay"] = "delay"
    seconds: Annotated[Seconds, Field(ge=0)] = Field(description="For how long.")

    def apply(self, packets: Packets) -> Packets:
        return packets.delayed(self.seconds)


class Restamp(BuiltInEffect):
    """Time stamps are shifted, so that honest readings land in the wrong window."""

    kind: Literal["restamp"] = "restamp"
    seconds: Seconds = Field(description="What is added to each stamp. Below zero, it backdates.")

    def apply(self, packets: Packets) -> Packets:
        return packets.restamped(self.seconds)

    def traffic(self) -> Traffic:
        return Traffic(backdates=self.seconds < 0)


class Forge(BuiltInEffect):
    """Copies of each packet are sent under the sensor's name, stamped a nanosecond apart."""

    kind: Literal["forge"] = "forge"
    copies: Annotated[int, Field(strict=True, ge=0, le=limits.COPIES)] = Field(
        description="How many more packets are sent."
    )

    def apply(self, packets: Packets) -> Packets:
        return packets.forged(self.copies)

    def traffic(self) -> Traffic:
        return Traffic(packets_a_sample=self.copies + 1)
