"""Who is attacked, and how, as a step function of time."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Ints


@dataclass(frozen=True)
class Plan:
    """From `starts[s]` to the next start, or to `end`, sensor l suffers `codes[s, l]`.

    Code 0 is no attack, 1 the compromised law, and any other indexes the campaign's effects.
    """

    starts: Ints
    codes: Ints | Flags
    end: int
    blind: bool = False
    """For a move: the next one does not depend on alarms, so the run need not stop for decisions."""

    def segment(self, time: Ints) -> Ints:
        """The segment that holds each time."""
        return np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)

    def between(self, start: int, end: int) -> "Plan":
        """The part of the plan in [start, end)."""
        first = max(int(np.searchsorted(self.starts, start, side="right")) - 1, 0)
        stop = max(int(np.searchsorted(self.starts, end)), first + 1)
        return Plan(np.maximum(self.starts[first:stop], start), self.codes[first:stop], end)

    @classmethod
    def join(cls, plans: "list[Plan]") -> "Plan":
        """Consecutive plans as one, in which every segment differs from the one before."""
        if len(plans) == 1 and len(plans[0].starts) == 1:
            return plans[0]
        starts, codes = np.concatenate([p.starts for p in plans]), np.concatenate([p.codes for p in plans])
        changes = np.append(True, (codes[1:] != codes[:-1]).any(axis=1))
        return cls(starts[changes], codes[changes], plans[-1].end)
