"""From a rule's flickering flags on one sensor to faults, each with the kind that its readings show."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fusion_sim.analysis.faults.cells import Cells, Stillness, Usual
from fusion_sim.analysis.faults.fault import Fault, Kind
from fusion_sim.arrays import Flags, Floats, Ints

RECOVERY = 6
"""A fault ends when the sensor reads as a clean one for this many windows in a row."""
CLEAN_LOOKING = 0.5
"""A window reads so if its oddness is below this, as in about three clean windows of four…"""
SUBSIDED = 1 / 3
"""…or below this share of the oddness of the flagged windows around it."""
EVIDENCE = 5.0
"""The least Σ max(1, oddness²) over a fault's flagged windows. Under a normal law that is one window off by 5.8
standard errors, two by 4.1, or any five. Slighter flags are what α allows for."""


class Flagged:
    """One sensor's cells, as one rule judged them.

    A cell's *oddness* is its residual or its scatter, whichever is the greater, as a multiple of the limit that a clean
    sensor exceeds in 1% of its windows. Where windows overlap, every count of windows is multiplied by `overlap`.
    """

    def __init__(
        self,
        cells: Cells,
        flagged: Flags,
        residual: Floats,
        stillness: Stillness,
        usual: Usual,
        overlap: float,
    ) -> None:
        self._cells = cells
        self._flagged = flagged
        self._residual = residual
        self._stillness = stillness
        self._usual = usual
        self._overlap = math.ceil(overlap)
        self._oddness = np.fmax(np.abs(residual) / usual.residual_limits(cells), usual.loudness(cells))

    def faults(self, silent_rows: Ints) -> Iterator[Fault]:
        """In time order. None reaches across one of the `silent_rows`, which are in order."""
        for members in self._joined(silent_rows):
            evidence = np.maximum(np.minimum(self._oddness[members], 1e6) ** 2, 1.0).sum()
            if evidence >= EVIDENCE * self._overlap:
                yield self._fault(members)

    def _joined(self, silent_rows: Ints) -> list[Ints]:
        """The flagged cells, cut wherever the sensor recovered or fell silent."""
        flagged = np.flatnonzero(self._flagged)
        if not len(flagged):
            return []
        cuts = np.diff(np.searchsorted(silent_rows, self._cells.row[flagged])) > 0
        # Only a gap of some length can hold a recovery.
        gaps = np.flatnonzero(np.diff(flagged) > RECOVERY * self._overlap)
        levels = [np.median(self._oddness[run]) for run in np.split(flagged, gaps + 1)]
        for gap, around in zip(gaps.tolist(), pairwise(levels), strict=True):
            cuts[gap] |= self._recovers(slice(flagged[gap] + 1, flagged[gap + 1]), level=max(around))
        return np.split(flagged, np.flatnonzero(cuts) + 1)

    def _recovers(self, gap: slice, level: float) -> bool:
        clean = self._oddness[gap] < max(CLEAN_LOOKING, SUBSIDED * level)
        # A stuck reading is right whenever X passes through it.
        if self._stillness.still[gap.start - 1] and self._stillness.lively:
            clean &= ~self._stillness.still[gap]
        breaks = np.flatnonzero(~clean)
        longest = np.diff(breaks, prepend=-1, append=len(clean)).max() - 1
        return bool(longest >= RECOVERY * self._overlap)

    def _fault(self, members: Ints) -> Fault:
        cells = self._cells.take(members)
        residual = self._residual[members]
        samples = cells.samples.astype(float)
        mean_square = np.sum(cells.squares + samples * residual**2) / samples.sum()
        return Fault(
            sensor=int(cells.sensor[0]),
            first=int(cells.row[0]),
            last=int(cells.row[-1]),
            windows=len(members),
            kind=self._kind(members, mean_square),
            size=float(np.average(residual, weights=samples)),
            rms=math.sqrt(mean_square),
        )

    def _kind(self, members: Ints, mean_square: float) -> Kind:
        """Unless it is stuck, it is what accounts for more of the mean square beyond a clean sensor's."""
        fresh = members[self._cells.fresh[members]]
        if not len(fresh):
            return "silent"  # X moved on, and the sensor did not report it.
        if self._is_stuck(fresh):
            return "stuck"
        steady = self._steady_square(members)
        cells = self._cells.take(members)
        # Clean sensors can have offsets far above their noise. Such a one is not what is wrong.
        if (
            steady < self._usual.residual_limit[cells.sensor[0]] ** 2
            and np.median(self._usual.loudness(cells)) > 1
        ):
            return "noisy"
        noise = mean_square - steady - self._usual.mean_square[cells.sensor[0]]
        return "noisy" if noise > steady else "offset"

    def _is_stuck(self, members: Ints) -> bool:
        """Whether the reading mostly stood still, where the sensor's noise or the moves of X should have changed it."""
        stillness = self._stillness
        still = members[stillness.still[members]]
        if 2 * len(still) < len(members):
            return False
        if stillness.lively:
            return True
        # Where the reading stands still, the residual moves just as the prediction does.
        changes = np.flatnonzero(~np.isclose(np.diff(self._cells.mean[still]), 0.0)) + 1
        longest = max(np.split(still, changes), key=len)
        return bool(np.ptp(self._residual[longest]) > 2 * stillness.resolution)

    def _steady_square(self, members: Ints) -> float:
        """The square of the offset, as the mean product of residuals that share no sample, and so no noise."""
        residual = self._residual[members]
        lag = self._overlap
        if len(members) > lag:
            return float(np.mean(residual[lag:] * residual[:-lag]))
        cells = self._cells.take(members)
        return float(np.mean(residual**2 - np.nan_to_num(cells.scatter) ** 2 / cells.samples))
