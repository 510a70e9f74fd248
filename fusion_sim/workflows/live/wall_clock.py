"""From a zone's wall clock to UTC, for stamps that come one after another."""

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.logs.time.parsing import DAY
from fusion_sim.logs.time.zones import instants


class WallClock:
    """In the hour that a clock change repeats, it stays on the first pass until the stamps go back."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._last_repeated: int | None = None

    def to_utc(self, wall: Ints) -> Ints:
        """A time that the zone's clocks never showed becomes `zones.NEVER`."""
        early, late = instants(wall, self._zone)
        utc = early.copy()
        for row in np.flatnonzero(early != late).tolist():
            first = int(early[row])
            second = int(late[row])
            last = self._last_repeated
            if last is not None and abs(second - last) <= min(abs(first - last), DAY):
                utc[row] = second
            self._last_repeated = int(utc[row])
        return utc
