"""What an adversary is, and what it can see."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_sim.attacks.effects import Effect
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import NEVER, SECOND, ticks
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.windowing import Calendar
from fusion_sim.model.network import Network
from fusion_sim.model.windows import COMPROMISED
from fusion_sim.streams import Streams


@dataclass(frozen=True)
class Move:
    """Attack `sensors`, or none, from now until the time `until`. No `effect` means their compromised laws."""

    until: float
    sensors: Sequence[str] = ()
    effect: Effect | None = None


@dataclass(frozen=True)
class Alarm:
    """An alarm on the window that ended at `time`, and the sensors that it flagged."""

    time: float
    sensors: tuple[str, ...]


class View:
    """An adversary's side of the run."""

    def __init__(self, network: Network, calendar: Calendar, window: float, streams: Streams) -> None:
        self.network, self.calendar, self.streams = network, calendar, streams
        self.window = window
        self.sensors = tuple(
            name for name, exposed in zip(network.names, network.vulnerable, strict=True) if exposed
        )
        """The sensors that can be attacked."""
        self.rng = streams.generator()
        self.tick = 0
        self.effects: list[Effect | None] = [None, None]
        self.inbox: deque[tuple[int, Alarm]] = deque()
        self._index = {name: index for index, name in enumerate(network.names)}

    @property
    def now(self) -> float:
        """The time in seconds."""
        return self.tick / SECOND

    def alarms(self) -> list[Alarm]:
        """The alarms that have become visible since the last call."""
        seen = []
        while self.inbox and self.inbox[0][0] <= self.tick:
            seen.append(self.inbox.popleft()[1])
        return seen

    def indices(self, names: Iterable[str]) -> list[int]:
        """The positions of sensors that are about to be attacked."""
        found = []
        for name in [names] if isinstance(names, str) else names:
            if name not in self._index:
                raise InputError(f"there is no sensor {name!r} to attack; {suggest(str(name), self._index)}")
            if not self.network.vulnerable[self._index[name]]:
                raise InputError(f"the sensor {name!r} cannot be attacked: it has no `compromised` law")
            found.append(self._index[name])
        return found

    def code(self, effect: Effect | None) -> int:
        """The number that stands for `effect` in a plan."""
        if effect is None:
            return COMPROMISED
        if effect not in self.effects:
            self.effects.append(effect)
        return self.effects.index(effect)

    def hold(self, until: int, sensors: Iterable[str] = (), effect: Effect | None = None) -> Plan:
        """A move that ends at the nanosecond `until`."""
        codes = np.zeros((1, len(self._index)), dtype=np.int32)
        codes[0, self.indices(sensors)] = self.code(effect)
        return Plan(np.array([self.tick]), codes, until)

    def plan_of(self, move: Move) -> Plan:
        if not move.until >= self.now - 1e-9:
            raise InputError(f"an adversary's move ends at {move.until} s, before the present {self.now} s")
        return self.hold(ticks(move.until) if move.until < 4e9 else NEVER, move.sensors, move.effect)


class Adversary(ABC):
    """Subclass this, and give an instance as the scenario's `adversary`, to run an attacker of your own.

    To see alarms, give it an attribute `delay`: the seconds from a decision until the adversary learns of it.
    An attribute `watch` names the rule that it listens to; by default that is the first.
    """

    @abstractmethod
    def moves(self, view: View) -> Iterator[Move | Plan]:
        """Yield `Move`s in time order. The generator resumes when each ends; once it returns, attacks stop."""
