"""The stretches in which a sensor's link delivers clearly less than the scenario says it does."""

import math
from collections.abc import Iterator

import numpy as np

from fusion_sim.analysis.faults.fault import Fault
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.rules.stages.delivery import LEAST_SHARE, Accounts, Channels

LEAST_LACK = 20
"""Samples. Real links falter all the time, and a stretch that lacks fewer is not worth a row."""


def losses(
    sensor: int, counts: Ints, passed_over: Flags, channels: Channels, scheduled: float, overlap: float
) -> Iterator[Fault]:
    """`counts` has the sensor's samples in each row, of the `scheduled` ones. Rows that are `passed_over` say nothing.

    A stretch begins where the sensor's debt does, and ends where it lacks the most.
    """
    rows = np.flatnonzero(~passed_over)
    own = Channels(usual=channels.usual[[sensor]], limit=channels.limit[[sensor]])
    kept = own.keep(np.arange(len(rows)), counts[rows, None], False, Accounts.at_start(1))
    edges = np.flatnonzero(np.diff(kept.debts[:, 0] > 0, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        if not kept.lossy[first:stop].any():
            continue
        lack: Floats = np.cumsum(LEAST_SHARE * own.usual[0] - counts[rows[first:stop]])
        stretch = rows[first : first + int(lack.argmax()) + 1]
        if lack.max() >= LEAST_LACK * math.ceil(overlap):
            yield Fault(
                sensor=sensor,
                first=int(stretch[0]),
                last=int(stretch[-1]),
                windows=len(stretch),
                kind="lossy",
                delivered=float(counts[stretch].mean() / scheduled),
            )
