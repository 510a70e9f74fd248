"""What an adversary is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from fusion_sim.attacks.effects.base import Effect
from fusion_sim.attacks.view import Commitment, Move, View
from fusion_sim.errors import InputError, suggest
from fusion_sim.rules.base import Rule

Names = Annotated[tuple[str, ...], Field(min_length=1)]


class Load(NamedTuple):
    """What an adversary adds to the work of a run."""

    switch_rate: float = 0.0
    """How often it changes its attack, a second."""
    packets_a_sample: int = 1
    backdates: bool = False

    @classmethod
    def of(cls, effects: Sequence[Effect], switch_rate: float = 0.0) -> "Load":
        traffic = [effect.traffic() for effect in effects]
        return cls(
            switch_rate=switch_rate,
            packets_a_sample=max((part.packets_a_sample for part in traffic), default=1),
            backdates=any(part.backdates for part in traffic),
        )


class Adversary(ABC):
    """Subclass this, and give an instance as the scenario's `adversary`, to run an attacker of your own.

    Attributes
    ----------
    delay : float, optional
        The seconds from a decision until the adversary learns of it. Without this attribute it sees no alarms.
    watch : str, optional
        The rule that it listens to; by default the first.
    """

    @abstractmethod
    def moves(self, view: View) -> Iterator[Move | Commitment]:
        """Yield `Move`s in time order. The generator resumes when each ends; once it returns, attacks stop.

        Parameters
        ----------
        view
            It has `now`, `window`, the `sensors` with a compromised law, `rng`, and `alarms()`.
        """

    @property
    def reads_flags(self) -> bool:
        """Whether it may look at the sensors that an alarm names. A run is quicker if not."""
        return True

    def foreseen_load(self, view: View) -> Load:
        """What can be told of its work beforehand. Raises `InputError` if it cannot run on the network."""
        return Load(backdates=True)


def rule_named(adversary: Adversary, rules: Sequence[Rule]) -> Rule:
    """The rule that the adversary's `watch` names; by default the first."""
    by_name = {rule.name: rule for rule in rules}
    name = getattr(adversary, "watch", None) or rules[0].name
    if name not in by_name:
        raise InputError(
            f"the adversary watches {name!r}, which is not in fusion.rules; {suggest(name, by_name)}"
        )
    return by_name[name]


def watched_rule(adversary: Adversary, rules: Sequence[Rule]) -> str | None:
    """The name of the rule whose alarms the adversary sees, or None if it sees none."""
    if getattr(adversary, "delay", None) is None:
        return None
    rule = rule_named(adversary, rules)
    if not rule.raises_alarms:
        raise never_alarms(rule.name)
    return rule.name


def moves_at_a_time(view: View, seconds: float) -> int:
    """Many moves of so many `seconds`, but few enough to keep their array small and their times within range."""
    return max(1, min(1024, 2**18 // len(view.network.names), int(1e9 / seconds)))


def nobody_to_attack() -> InputError:
    return InputError("no sensor can be attacked: none has a `compromised` law")


def never_alarms(rule: str) -> InputError:
    return InputError(f"the adversary watches {rule!r}, which never alarms; set adversary.watch")
