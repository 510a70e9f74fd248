"""What an effect is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from fusion_sim.attacks.packets import Packets
from fusion_sim.model.network import Network
from fusion_sim.spec import Spec, kind_of


class Traffic(NamedTuple):
    """What an effect can do to the flow of packets."""

    packets_a_sample: int = 1
    """The most that it makes of one."""
    backdates: bool = False
    """Whether it can stamp a packet into a window that has ended."""


class Effect(ABC):
    """Subclass this, and give an instance as an adversary's `effect`, to attack in a way of your own.

    Attributes
    ----------
    needs_compromised_law : bool
        Whether the effect works only on sensors with a `compromised` law. The others are then out of its reach.
    """

    needs_compromised_law: ClassVar[bool] = False

    @abstractmethod
    def apply(self, packets: Packets) -> Packets:
        """Give the packets as the attack leaves them.

        What happens to one packet must not depend on which others come with it, or on earlier calls.

        Parameters
        ----------
        packets
            They have the arrays `value`, `signal`, `time`, `elapsed` and `sensor`, and random numbers through
            `uniform()` and `noisy(signal, law)`. Change them with `with_values`, `jammed`, `delayed`, `restamped`
            and `forged`.
        """

    def refuse_unsupported(self, network: Network) -> None:  # noqa: B027 - optional
        """Raise `InputError` if the effect has no meaning on this `network`."""

    def names(self) -> list[str]:
        """What the results call the effect, or each of its parts."""
        return [type(self).__name__]

    def traffic(self) -> Traffic:
        """What a run must be ready for."""
        return Traffic(packets_a_sample=1, backdates=True)


class BuiltInEffect(Spec, Effect):
    """An effect that a scenario file can describe."""

    def names(self) -> list[str]:
        return [kind_of(type(self))]

    def traffic(self) -> Traffic:
        return Traffic()
