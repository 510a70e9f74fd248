"""Samples on their way to the fusion center, with the ground truth that travels beside them."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints, Rows
from fusion_sim.model.packed import OWN_COLUMNS

INTERCEPTED = 3
"""The true state of a sample that was attacked in transit, but still holds its honest reading and stamp."""


class Fate(IntEnum):
    """What became of a sample, as one window sees it."""

    SENT = 1
    """It arrived in time, or else the channel lost it and its value is NaN."""
    LATE = 2
    JAMMED = 3
    QUARANTINED = 4
    RESTAMPED = 5
    """It was taken here, but went to another window under a false stamp."""


def own_or_blank(own: Floats | None, samples: int) -> Floats:
    return np.full((samples, OWN_COLUMNS), np.nan) if own is None or not len(own) else own


class Samples(NamedTuple):
    """A block of samples. Times are nanoseconds. One that will never arrive has the value NaN.

    Sensors that sample together can share a row: `value`, `arrival` and `state` then have a second axis, over
    consecutive sensors from `sensor` on.
    """

    time: Ints
    """The stamp, which decides the window."""
    sensor: Ints
    value: Floats
    arrival: Ints
    state: Ints
    """Ground truth, for the oracles and the scoring."""
    taken: Ints | None = None
    """When it was really taken. This and `fate` are given only where an attack may have touched the packets."""
    fate: Ints | None = None
    window: Ints | None = None
    """If given, each is for this window alone, which is about to be closed."""
    own: Floats | None = None
    """As in `Packed`."""

    def take(self, rows: Rows) -> "Samples":
        return Samples._make(None if column is None else column[rows] for column in self)

    def flat(self) -> "Samples":
        """With a row for each sample."""
        if self.value.ndim == 1:
            return self
        width = self.value.shape[1]
        return Samples(
            time=np.repeat(self.time, width),
            sensor=(self.sensor[:, None] + np.arange(width)).ravel(),
            value=self.value.ravel(),
            arrival=self.arrival.ravel(),
            state=self.state.ravel(),
        )

    def in_full(self) -> "Samples":
        """With a row for each sample, and every column given."""
        if self.fate is not None:
            return self
        flat = self.flat()
        return flat._replace(taken=flat.time, fate=np.full(len(flat.time), Fate.SENT, dtype=np.int8))

    @classmethod
    def join(cls, blocks: "list[Samples]") -> "Samples":
        """Blocks of one width as one."""
        if not blocks:
            return cls(*(np.zeros(0, dtype=kind) for kind in (np.int64, np.int32, float, np.int64, np.int8)))
        if len(blocks) == 1:
            return blocks[0]
        if any(block.fate is not None for block in blocks):
            blocks = [block.in_full() for block in blocks]
        if any(block.own is not None for block in blocks):
            blocks = [block._replace(own=own_or_blank(block.own, len(block.time))) for block in blocks]
        return cls._make(
            None if parts[0] is None else np.concatenate(parts) for parts in zip(*blocks, strict=True)
        )


Tap = Callable[[Samples], None]
"""Is shown every sample once, with its fate. Each call's samples were taken after those of the one before."""
