"""An adversary's side of the run: what it can see, and the moves that it can make."""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Ints
from fusion_sim.attacks.effects.base import Effect
from fusion_sim.attacks.effects.catalogue import as_effect
from fusion_sim.attacks.effects.readings import CompromisedLaw
from fusion_sim.attacks.leverage import Leverage
from fusion_sim.clock import NEVER, SECOND, ticks
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.model.attack_plan import Plan
from fusion_sim.model.network import Network
from fusion_sim.model.windows import COMPROMISED
from fusion_sim.spec import identity_of
from fusion_sim.streams import Streams


@dataclass(frozen=True)
class Move:
    """What an adversary does from now on.

    Parameters
    ----------
    until
        The time, in seconds, at which the move ends and the adversary is asked for its next.
    sensors
        The names of the sensors to attack, or none. A dict gives each name an effect of its own.
    effect
        What is done to them: an effect, or a list of effects. By default they follow their compromised laws.
    """

    until: float
    sensors: Sequence[str] | Mapping[str, Effect | Sequence[Effect] | None] = ()
    effect: Effect | Sequence[Effect] | None = None


class Commitment(NamedTuple):
    """A move, or several, in the exact form in which the built-in adversaries give them."""

    plan: Plan
    blind: bool = False
    """The next one does not depend on alarms, so the run need not stop for decisions."""


@dataclass(frozen=True)
class Alarm:
    """An alarm on the window that ended at `time`, and the sensors that it flagged."""

    time: float
    sensors: tuple[str, ...]


class Sighting(NamedTuple):
    """An alarm, and the nanosecond from which the adversary can see it."""

    visible: int
    alarm: Alarm


class View:
    """What an adversary is given. `sensors` are those that have a compromised law."""

    def __init__(
        self, network: Network, calendar: Calendar, window: float, slots: Ints, streams: Streams
    ) -> None:
        self.network = network
        self.calendar = calendar
        self.window = window
        self.hop = float(calendar.starts.step / SECOND)
        self.leverage = Leverage(network, slots)
        self.streams = streams
        self.rng = streams.generator()
        self.sensors = tuple(network.names[index] for index in np.flatnonzero(network.vulnerable))
        self.tick = 0
        """The time in nanoseconds."""
        self.inbox: deque[Sighting] = deque()
        self.packets_a_sample = 1
        """The most that any effect so far makes of one."""
        self._samples_a_window = len(network.names) * int(np.max(slots))
        self._position = {name: index for index, name in enumerate(network.names)}
        self._effects: dict[int, Effect] = {COMPROMISED: CompromisedLaw()}
        self._codes: dict[Hashable, int] = {}

    @property
    def now(self) -> float:
        """The time in seconds."""
        return self.tick / SECOND

    def alarms(self) -> list[Alarm]:
        """The alarms that have become visible since the last call."""
        seen = []
        while self.inbox and self.inbox[0].visible <= self.tick:
            seen.append(self.inbox.popleft().alarm)
        return seen

    def code(self, effect: Effect | Sequence[Effect] | None) -> int:
        """The number that stands for `effect` in a plan."""
        if effect is None:
            return COMPROMISED
        effect = as_effect(effect)
        key = identity_of(effect)
        if key not in self._codes:
            effect.refuse_unsupported(self.network)
            self.allow_for(effect.traffic().packets_a_sample)
            self._codes[key] = len(self._effects) + 1
            self._effects[self._codes[key]] = effect
        return self._codes[key]

    def allow_for(self, packets_a_sample: int) -> None:
        """Refuse so much forgery if it would overfill a window."""
        if self._samples_a_window * packets_a_sample > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"with its forged packets, a window is above the limit of {limits.SAMPLES_A_WINDOW:,} samples"
            )
        self.packets_a_sample = max(self.packets_a_sample, packets_a_sample)

    def effect(self, code: int) -> Effect:
        return self._effects[code]

    def effect_names(self) -> list[str]:
        """What the effects so far are called, without the compromised law."""
        return [name for code in self._codes.values() for name in self._effects[code].names()]

    def within_reach(self, effect: Effect | None) -> tuple[str, ...]:
        """The sensors that `effect` can be used on."""
        return self.sensors if self.effect(self.code(effect)).needs_compromised_law else self.network.names

    def positions(self, names: Iterable[str], purpose: str) -> list[int]:
        """Where these sensors stand in the network."""
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in self._position:
                raise InputError(
                    f"there is no sensor {name!r} to {purpose}; {suggest(str(name), self._position)}"
                )
        return [self._position[name] for name in names]

    def targets(self, names: Iterable[str], code: int) -> list[int]:
        """The positions of sensors that are about to suffer the effect `code`."""
        positions = self.positions(names, "attack")
        if self.effect(code).needs_compromised_law:
            for position in positions:
                if not self.network.vulnerable[position]:
                    name = self.network.names[position]
                    raise InputError(f"the sensor {name!r} cannot be attacked: it has no `compromised` law")
        return positions

    def codes(self, sensors: Iterable[str] = (), effect: Effect | Sequence[Effect] | None = None) -> Ints:
        """A code for each sensor of the network, with `sensors` under attack as in a `Move`."""
        codes = np.zeros(len(self._position), dtype=np.int32)
        if isinstance(sensors, Mapping):
            for name, own in sensors.items():
                code = self.code(effect if own is None else own)
                codes[self.targets([name], code)] = code
        else:
            code = self.code(effect)
            codes[self.targets(sensors, code)] = code
        return codes

    def hold(self, until: int, codes: Ints | None = None) -> Commitment:
        """Keep these `codes`, by default no attack, up to the nanosecond `until`."""
        codes = np.zeros(len(self._position), dtype=np.int32) if codes is None else codes
        return Commitment(Plan(starts=np.array([self.tick]), codes=codes[None], end=until))

    def commitment(self, move: Move) -> Commitment:
        if not move.until >= self.now - 1e-9:
            raise InputError(f"an adversary's move ends at {move.until} s, before the present {self.now} s")
        until = ticks(move.until) if move.until < 4e9 else NEVER
        return self.hold(until, self.codes(move.sensors, move.effect))
