"""Who is attacked, and how, as a step function of time."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Ints
from fusion_sim.compiled import compiled, inline


@dataclass(frozen=True)
class Plan:
    """From `starts[s]` to the next start, or to `end`, sensor l suffers `codes[s, l]`. Times are nanoseconds.

    Code 0 is no attack, 1 the compromised law, and any other stands for one of the adversary's effects.
    """

    starts: Ints
    codes: Ints | Flags
    end: int

    def between(self, start: int, end: int) -> "Plan":
        """The part of the plan in [start, end)."""
        first = max(int(self.starts.searchsorted(start, side="right")) - 1, 0)
        stop = max(int(self.starts.searchsorted(end)), first + 1)
        starts = self.starts[first:stop].copy()
        starts[0] = max(starts[0], start)
        return Plan(starts=starts, codes=self.codes[first:stop], end=end)

    def under(self, other: "Plan") -> "Plan":
        """This plan with `other` laid over it, which must lie within its time."""
        starts = np.union1d(self.starts, [*other.starts, other.end])
        starts = starts[starts < self.end]
        own = self.codes[self.starts.searchsorted(starts, side="right") - 1]
        laid = other.codes[other.starts.searchsorted(starts, side="right") - 1]
        covered = (starts >= other.starts[0]) & (starts < other.end)
        codes = np.where(covered[:, None] & (laid > 0), laid, own)
        return Plan.join([Plan(starts=starts, codes=codes, end=self.end)])

    @classmethod
    def join(cls, plans: "list[Plan]") -> "Plan":
        """Consecutive plans as one, in which every segment differs from the one before."""
        if len(plans) == 1 and len(plans[0].starts) == 1:
            return plans[0]
        starts = np.concatenate([plan.starts for plan in plans])
        codes = np.concatenate([plan.codes for plan in plans], dtype=np.int32)
        count = _drop_repeats(starts, codes)
        return cls(starts=starts[:count], codes=codes[:count], end=plans[-1].end)


@inline
def segment_at(starts: Ints, time: int, near: int) -> int:
    """The segment that holds `time`, found by walking from the segment `near`."""
    while near and starts[near] > time:
        near -= 1
    while near + 1 < len(starts) and starts[near + 1] <= time:
        near += 1
    return near


@compiled
def _drop_repeats(starts: Ints, codes: Ints) -> int:
    """Move the segments that differ from the one before to the front. Returns their number."""
    count = 1
    for segment in range(1, len(starts)):
        differs = False
        for sensor in range(codes.shape[1]):
            differs |= codes[segment, sensor] != codes[count - 1, sensor]
            codes[count, sensor] = codes[segment, sensor]
        starts[count] = starts[segment]
        count += differs
    return count
