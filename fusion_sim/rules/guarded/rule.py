"""The `guarded` rule: the defence against sensors that fail."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, log
from fusion_sim.errors import InputError
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.guarded.constants import Constants
from fusion_sim.rules.guarded.health import HEALTH, Seen, laws_of
from fusion_sim.rules.guarded.latch import Latch, Levels
from fusion_sim.rules.guarded.scalar import ScalarGuard
from fusion_sim.rules.guarded.vector import VectorGuard
from fusion_sim.rules.latching import LatchingRule
from fusion_sim.rules.stages.delivery import Accounts, Channels
from fusion_sim.rules.stages.memory import Lanes
from fusion_sim.rules.stages.waiting import threshold_with_wait
from fusion_sim.spec import Instant
from fusion_sim.streams import Streams


class Guarded(Constants, LatchingRule):
    """A filter for X that also follows each sensor's health: sound, offset, noisy or stuck. It uses no g¹.

    Notes
    -----
    For each window:

    1. Each sensor's scatter and repeats show whether it is noisy or stuck.
    2. The working sensors vote on where X is. Those that stay outvoted lose their votes.
    3. Each reading is weighed by the chance that its sensor has no offset, which a Markov chain follows.
    4. A Kalman filter takes in their weighted mean. Its variance grows where no majority stands behind it.

    How many samples arrive is watched apart from all this.

    Examples
    --------
    >>> fs.Guarded(max_attacked=2, false_alarm_interval=2000.0)

    References
    ----------
    docs/guarded.md.
    """

    kind: Literal["guarded"] = "guarded"
    offsets_last: Instant | None = Field(
        None, description="Seconds for which a healthy sensor's error persists."
    )
    repeats_are_faults: bool | None = Field(
        None, strict=True, description="Whether a reading that repeats exactly shows a stuck sensor."
    )

    needs_compromised_law: ClassVar[bool] = False
    knows_wander: ClassVar[bool] = True
    variance_caveat: ClassVar[str] = (
        "is close under most attacks, and runs low under one that is too small to see"
    )

    @property
    def takes_ranges(self) -> bool:
        return True

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)
        context.refuse_blurred_windows(self.title)
        numbers = len(context.network.names) * Lanes(context).count * HEALTH.itemsize // 8
        if numbers > limits.DESIGN_NUMBERS:
            raise InputError(
                f"{self.title} would hold {numbers:,} numbers, above the limit of {limits.DESIGN_NUMBERS:,}; "
                "lengthen fusion.hop"
            )

    def design(self, context: Context) -> None:
        super().design(context)
        self._laws = laws_of(context, self)
        self._lanes = Lanes(context).count
        self.design_threshold(scores=len(context.network.names))

    def measure_threshold(self, windows: int, wait: float) -> float:
        context = self.context
        counts = []
        scores = []
        for run in context.world.calm_runs("clean", windows):
            guard = self._fresh_guard()
            for batch in run:
                seen = Seen.of(batch, context, away=np.zeros(batch.counts.shape, dtype=bool))
                counts.append(batch.counts.astype(np.int32))
                scores.append(self._scores(guard.run(batch, seen).odds.max(axis=1, keepdims=True)))
        self._channels = Channels.learnt(counts, context.network.alike, context.settings.overlap)
        greatest = np.concatenate(scores)
        self._usual_score = float(np.median(greatest))

        def calm_alarms(threshold: float) -> Flags:
            return self._latch_at(threshold, sensors=1).run(np.arange(len(greatest)), greatest)

        return threshold_with_wait(calm_alarms, wait, context.settings.hold_off)

    def _fresh_guard(self) -> ScalarGuard | VectorGuard:
        guard = VectorGuard if self.context.network.x_shape else ScalarGuard
        return guard(self.context, self, self._laws)

    def _scores(self, odds: Floats) -> Floats:
        return log(odds) - math.log(self.onset)

    def _latch_at(self, threshold: float, sensors: int) -> Latch:
        """A flag drops at the latest where a calm window's greatest score usually is."""
        release = min(max(threshold - self.hysteresis, self._usual_score), threshold)
        levels = Levels(threshold, release, rise=2 * (threshold - release))
        return Latch(levels, hold=self._lanes, sensors=sensors)

    def start(self, streams: Streams) -> None:
        super().start(streams)
        sensors = len(self.context.network.names)
        self._guard = self._fresh_guard()
        self._latch = self._latch_at(self.threshold, sensors)
        self._accounts = Accounts.at_start(sensors)

    def decide(self, windows: Windows) -> Decisions:
        context = self.context
        excused = context.world.off_air(windows.index) | (windows.quarantined > 0)
        lossy = self._channels.keep(windows.index, windows.counts, excused, self._accounts).lossy
        away = (lossy | excused) & (windows.counts == 0)
        followed = self._guard.run(windows, Seen.of(windows, context, away))

        odds = np.where(away, 0.0, followed.odds)
        scores = self._scores(odds)
        flagged = self._latch.run(windows.index, scores)
        probability = odds / (1 + odds)
        if not windows.recorded:
            meddled = lossy | (windows.counts > context.sensor_means.slots)
            flagged |= meddled
            probability[meddled] = 1.0
        return Decisions(
            estimate=followed.mean,
            variance=followed.variance.reshape(len(windows), -1).sum(axis=1),
            variances=followed.variance if context.network.x_shape else None,
            abstained=followed.trusted < (context.settings.quorum or 1),
            alarm=flagged.any(axis=1),
            flagged=flagged,
            lossy=lossy,
            attack_probability=probability,
            statistic=scores.max(axis=1),
            threshold=self.threshold,
        )
