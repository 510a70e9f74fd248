"""Does a sensor deliver fewer samples than it should? This looks at no reading, only at how many arrive.

A sensor's *debt* grows by what each window lacks of a share of its usual count, and is paid off by what a window has
beyond that: D ← max(D + share·usual − count, 0). It is *lossy* from when its debt is more than its channel alone
explains, until that is paid off. A sample that slips into the next window, and a link that gets better, leave no debt.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.windows import in_lanes

LEAST_SHARE = 0.8
"""Of its usual count. A link that delivers more than this is never lossy."""
_MARGIN = 1.5
"""On the greatest debt in a calm simulation. Debts have exponential tails, so of N windows, 1 in N^1.5 exceeds that."""


class Accounts(NamedTuple):
    """Each is (lane, sensor). All windows share one lane."""

    debt: Floats
    lossy: Flags

    @classmethod
    def at_start(cls, sensors: int) -> "Accounts":
        return cls(debt=np.zeros((1, sensors)), lossy=np.zeros((1, sensors), dtype=bool))


@compiled
def _keep_accounts(
    shortfalls: Floats, limits: Floats, lanes: Ints, accounts: Accounts, debts: Floats, lossy: Flags
) -> None:
    """A debt is capped, so the time to pay it off does not grow with the time for which a link was bad."""
    for window, lane in enumerate(lanes):
        for sensor, limit in enumerate(limits):
            debt = max(accounts.debt[lane, sensor] + shortfalls[window, sensor], 0.0)
            is_lossy = debt > limit or (accounts.lossy[lane, sensor] and debt > 0)
            debts[window, sensor] = accounts.debt[lane, sensor] = min(debt, 2 * limit)
            lossy[window, sensor] = accounts.lossy[lane, sensor] = is_lossy


class Kept(NamedTuple):
    """Each is (window, sensor)."""

    debts: Floats
    lossy: Flags


class Channels(NamedTuple):
    """What each sensor's channel does by itself."""

    usual: Floats
    """Its mean count of samples in a window."""
    limit: Floats
    """The greatest debt that it explains."""

    @classmethod
    def learnt(cls, calm_counts: Iterable[Ints], alike: tuple[Ints, ...], overlap: float) -> "Channels":
        """From the counts of calm windows in a row, in batches of shape (window, sensor). Like sensors are pooled."""
        batches = list(calm_counts)
        usual = np.sum([counts.sum(axis=0) for counts in batches], axis=0) / sum(map(len, batches))
        for members in alike:
            usual[members] = usual[members].mean()

        unlimited = cls(usual, limit=np.full(len(usual), np.inf))
        accounts = Accounts.at_start(len(usual))
        debts = (unlimited.keep(np.arange(len(counts)), counts, False, accounts).debts for counts in batches)
        greatest = np.max([batch.max(axis=0) for batch in debts], axis=0)
        for members in alike:
            greatest[members] = greatest[members].max()
        # One sample may always be late, and is then missed by every window that overlaps it.
        return cls(usual, limit=np.maximum(_MARGIN * greatest, greatest + overlap))

    def keep(self, index: Ints, counts: Ints, excused: Flags, accounts: Accounts) -> Kept:
        """For the windows so numbered. One that is `excused` clears the sensor's debt."""
        shortfalls = np.ascontiguousarray(np.where(excused, -np.inf, LEAST_SHARE * self.usual - counts))
        kept = Kept(debts=np.empty(counts.shape), lossy=np.empty(counts.shape, dtype=bool))
        _keep_accounts(shortfalls, self.limit, *in_lanes(index, accounts), *kept)
        return kept
