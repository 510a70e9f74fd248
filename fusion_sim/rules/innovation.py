"""The `innovation` rule: a Kalman filter with a test of its innovations."""

import math
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field
from scipy import special

from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.tracker import PATIENCE, InnovationGate, Tracked
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import BuiltInRule, LevelKeys
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.detection import Level
from fusion_sim.rules.stages.tracking import Tracker
from fusion_sim.spec import Count, Positive
from fusion_sim.streams import Streams

_WANTED_ALARMS = 1000
"""In a design by default, which puts the standard error at 3% of their rate."""
_FEWEST_ALARMS = 20
_CHECKED_ALARMS = 100
"""In the simulation that checks a threshold which theory gives."""


class _Sum(NamedTuple):
    total: Floats
    """In a single lane."""


@compiled
def _accumulate(steps: Floats, threshold: float, lanes: Ints, state: _Sum, totals: Floats) -> None:
    """S ← max(S + step, 0). After an alarm it starts again from 0."""
    for window, lane in enumerate(lanes):
        totals[window] = max(state.total[lane] + steps[window], 0.0)
        state.total[lane] = 0.0 if totals[window] > threshold else totals[window]


def _cusum(index: Ints, steps: Floats, threshold: float, state: _Sum) -> Floats:
    totals = np.empty(len(steps))
    _accumulate(steps, threshold, *in_lanes(index, state), totals)
    return totals


class Innovation(LevelKeys, BuiltInRule):
    """The Kalman filter, with a test of how far the readings lie from its prediction. It uses neither g¹ nor K.

    Notes
    -----
    A reading's innovation ν has the variance S. A window's n readings give J = Σ ν²/S, which is χ² with n degrees of
    freedom while all is well. The χ² test alarms where J passes its 1 − α quantile. The CUSUM adds up J − `bias`·n.

    Examples
    --------
    >>> fs.Innovation(alpha=0.01, test="cusum", gate=False)

    References
    ----------
    Mehra and Peschon, An Innovations Approach to Fault Detection and Diagnosis in Dynamic Systems, 1971;
    docs/control.md.
    """

    kind: Literal["innovation"] = "innovation"
    test: Literal["chi2", "cusum"] = Field(
        "chi2", description="The test of each window by itself, or the running sum."
    )
    gate: bool = Field(
        True,
        strict=True,
        description="Leave out each reading whose ν²/S is above the 1 − α quantile of χ²(1).",
    )
    bias: Positive = Field(
        2 * math.log(2),
        description="What the CUSUM takes off J for each reading. The default is best against a doubled variance.",
    )
    patience: Count = Field(
        PATIENCE,
        description="After refusing a sensor in so many windows, while all readings agree with each other and with "
        "the dynamics, the filter takes its own past to be wrong.",
    )

    variance_caveat: ClassVar[str] = "holds only while no lie passes its gate"

    @property
    def takes_ranges(self) -> bool:
        return True

    @property
    def weighs_readings(self) -> bool:
        return True

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)

    def _rate(self, context: Context) -> float:
        return Level.of(context.settings, self.false_alarm_interval).rate

    def _follows_theory(self, context: Context) -> bool:
        network = context.network
        is_normal = network.clean.all_normal and not network.lasting and network.prior.kind != "uniform"
        return self.test == "chi2" and is_normal

    def design_size(self, context: Context) -> int:
        rate = self._rate(context)
        if self._follows_theory(context):
            return context.affordable(_CHECKED_ALARMS / rate) if self.gate else 0
        return context.affordable(_WANTED_ALARMS / rate, least=_FEWEST_ALARMS / rate, kept=1)

    def design(self, context: Context) -> None:
        super().design(context)
        rate = self._rate(context)
        self._odd_square = float(special.chdtri(1, rate))
        self._gate = InnovationGate(self._odd_square if self.gate else math.inf, self.patience)
        self._usual_count = int(context.world.sensor_slots.sum())
        self._design_windows = self.design_size(context)
        calm = self._calm_statistics(context)

        if self._follows_theory(context):
            self.threshold = float(special.chdtri(self._usual_count, rate))
        elif self.test == "chi2":
            self.threshold = float(np.quantile(calm, 1 - rate, method="higher"))
        else:
            self.threshold = self._cusum_threshold(calm, rate)
        self._calm_rate = float(np.mean(calm > self.threshold)) if len(calm) and self.test == "chi2" else rate

    def _calm_statistics(self, context: Context) -> Floats:
        parts = [np.zeros(0)]
        for run in context.world.calm_runs("clean", self._design_windows):
            tracker = Tracker(context, self._gate)
            parts += [self._evidence(tracker.run(windows)) for windows in run]
        return np.concatenate(parts)

    def _cusum_threshold(self, calm: Floats, rate: float) -> float:
        def surplus(threshold: float) -> float:
            totals = _cusum(np.arange(len(calm)), calm, threshold, _Sum(np.zeros(1)))
            return float(np.mean(totals > threshold)) - rate

        highest = float(np.maximum(calm, 0.0).sum())
        return 0.0 if surplus(0.0) <= 0 else float(scipy.optimize.bisect(surplus, 0.0, highest, rtol=1e-4))

    def _evidence(self, tracked: Tracked) -> Floats:
        """For the χ² test, J. Where readings are missing, the J that would be as rare if none were."""
        readings = tracked.heard
        if self.test == "cusum":
            return (tracked.chi_squared - self.bias * readings) / self.context.settings.overlap
        unusual = readings != self._usual_count
        if not np.count_nonzero(unusual):
            return tracked.chi_squared
        statistic = tracked.chi_squared.copy()
        rarity = special.chdtrc(readings[unusual], statistic[unusual])
        as_rare = np.where(
            rarity > TINY, special.chdtri(self._usual_count, rarity), statistic[unusual] + self._usual_count
        )
        statistic[unusual] = np.where(readings[unusual] > 0, as_rare, -np.inf)
        return statistic

    def details(self) -> dict[str, Any]:
        found = {
            "threshold": self.threshold,
            "alpha": self._rate(self.context),
            "design_windows": self._design_windows,
        }
        return found | ({"gate_limit": self._gate.limit} if self.gate else {})

    def design_notes(self) -> list[str]:
        rate = self._rate(self.context)
        expected = rate * self._design_windows
        if self._follows_theory(self.context):
            if self._calm_rate * self._design_windows <= expected + 3 * math.sqrt(expected):
                return []
            return [
                f"With no attack, {self.name} alarms in about {self._calm_rate:.2%} of the windows, not {rate:.2%}: "
                "its gate leaves out just the readings that would have put it right. Without the gate α is exact."
            ]
        if expected >= _CHECKED_ALARMS:
            return []
        return [
            f"The threshold of {self.name} rests on {expected:.0f} false alarms. Raise fusion.design_windows."
        ]

    def designed_false_alarms(self) -> float | None:
        return self._rate(self.context) if self.context.settings.overlap == 1 else None

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self._tracker = Tracker(self.context, self._gate)
        self._sum = _Sum(np.zeros(1))

    def decide(self, windows: Windows) -> Decisions:
        tracked = self._tracker.run(windows)
        statistic = self._evidence(tracked)
        if self.test == "cusum":
            statistic = _cusum(windows.index, statistic, self.threshold, self._sum)
        alarm = statistic > self.threshold
        squares = tracked.residuals**2
        return self._tracker.decisions(
            tracked,
            alarm=alarm,
            flagged=(squares > self._odd_square) & alarm[:, None],
            reliable=squares <= self._gate.limit,
            statistic=statistic,
            threshold=self.threshold,
            residuals=tracked.residuals,
            chi_squared=tracked.chi_squared,
        )
