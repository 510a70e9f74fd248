"""What a rule is: designed once, then applied to batches of windows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fusion_sim.arrays import Flags, Floats
from fusion_sim.model.windows import Windows
from fusion_sim.streams import Streams

if TYPE_CHECKING:
    from fusion_sim.rules.context import Context


@dataclass(frozen=True)
class Decisions:
    """A rule's answer for a batch. Arrays are (window,) or (window, sensor); None means "does not apply"."""

    estimate: Floats
    """(window, p) for a vector X. Never NaN: a rule that abstains gives its best guess all the same."""
    variance: Floats | None = None
    alarm: Flags | None = None
    flagged: Flags | None = None
    """The sensors deemed attacked."""
    abstained: Flags | None = None
    """Windows where no sample informed the estimate. By default, those without samples."""
    reliable: Flags | None = None
    """The sensors whose samples went into the estimate."""
    attack_probability: Floats | None = None
    statistic: Floats | None = None
    threshold: float | None = None


class Rule(ABC):
    """Subclass this, and put an instance in `fusion.rules`, to run a rule of your own."""

    name: str = ""

    def design(self, context: "Context") -> None:
        """Work out thresholds and the like. Called once, on a copy of the rule, for all replications."""
        self.context = context

    def start(self, streams: Streams) -> None:
        """Forget the last replication. Take any randomness from `streams`."""
        self.streams = streams

    @abstractmethod
    def decide(self, windows: Windows) -> Decisions:
        """Decide a batch. Batches come in time order, and how they are cut must not matter."""

    def details(self) -> dict[str, Any]:
        """What the design found, for `summary.json`."""
        return {}
