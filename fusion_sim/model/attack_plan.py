"""Who is attacked, and how, as a step function of time."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Ints


@dataclass(frozen=True)
class Plan:
    """From `starts[s]` to the next start, or to `end`, sensor l suffers `codes[s, l]`. Times are nanoseconds.

    Code 0 is no attack, 1 the compromised law, and any other stands for one of the adversary's effects.
    """

    starts: Ints
    codes: Ints | Flags
    end: int

    def segment(self, time: Ints) -> Ints:
        """The segment that holds each time."""
        return np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)

    def between(self, start: int, end: int) -> "Plan":
        """The part of the plan in [start, end)."""
        first = max(int(np.searchsorted(self.starts, start, side="right")) - 1, 0)
        stop = max(int(np.searchsorted(self.starts, end)), first + 1)
        return Plan(starts=np.maximum(self.starts[first:stop], start), codes=self.codes[first:stop], end=end)

    @classmethod
    def join(cls, plans: "list[Plan]") -> "Plan":
        """Consecutive plans as one, in which every segment differs from the one before."""
        if len(plans) == 1 and len(plans[0].starts) == 1:
            return plans[0]
        starts = np.concatenate([plan.starts for plan in plans])
        codes = np.concatenate([plan.codes for plan in plans])
        differs = np.append(True, (codes[1:] != codes[:-1]).any(axis=1))
        return cls(starts=starts[differs], codes=codes[differs], end=plans[-1].end)
