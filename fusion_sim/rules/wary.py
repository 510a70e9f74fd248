"""The `wary` rule: the defence against a determined attacker on a scalar X."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference import trust
from fusion_sim.inference.trust import Opinion, Seen, Temper
from fusion_sim.model.gaussian import Information
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import measured_inefficiency
from fusion_sim.rules.context import Context
from fusion_sim.rules.latching import LatchingRule
from fusion_sim.rules.stages.cusum import Cusum, threshold_for
from fusion_sim.rules.stages.memory import Lanes, SourceFilter
from fusion_sim.spec import NonNegative, Positive, Probability, Rate
from fusion_sim.streams import Streams


class _Verdict(NamedTuple):
    """What a window says by itself."""

    estimate: Floats
    precision: Floats
    """That which the sensors behind the estimate would give a weighted mean."""
    left_out: Flags
    log_ratios: Floats
    """For each sensor's being too high, and then for each one's being too low, as (window, 2·sensor)."""


class Wary(LatchingRule):
    """A median with memory that can learn whom to leave out. It is slow to trust what it learns, and quick to doubt it.

    Notes
    -----
    For each window, with z the sensors' own estimates of X and s their standard errors:

    1. The *suspects* are the up to K sensors that have lain furthest from the median, to one side or to either.
    2. The window *bears this out* if the others agree with each other, and the suspects are still off.
    3. *Trust* rises a step in such a window, and falls to 0 in any other.
    4. The estimate is the median of all, moved by the trust toward the others' mean without their K highest and K
       lowest. With K liars among more than 3K sensors, it stays within the range of the honest readings. Among more
       than 2K, step 2 keeps it near one of them.
    5. A Kalman filter joins these estimates.

    The alarm has no part in the estimate. It is Page's two-sided CUSUM on each sensor's residual.

    Examples
    --------
    >>> fs.Wary(max_attacked=2, false_alarm_interval=2000.0)

    References
    ----------
    docs/wary.md.
    """

    kind: Literal["wary"] = "wary"
    learning_rate: Rate = Field(0.1, description="The weight of each window in a sensor's running offset.")
    clip: Positive = Field(
        3.0, description="The most standard errors that one window counts for in that offset."
    )
    suspect_offset: Positive = Field(
        0.7,
        description="The offset, in standard errors, above which a sensor is suspect, unless K liars could make "
        "an honest one look further off. The alarm tests for twice it.",
    )
    agreement: NonNegative = Field(
        2.5,
        description="By how many standard deviations the χ² of the others may exceed its mean, if they agree.",
    )
    contradiction: NonNegative = Field(
        2.0,
        description="The log likelihood ratio for the suspects' honesty at which a window contradicts the past.",
    )
    trust_step: Probability = Field(
        0.2,
        description="What a window adds to the trust, if it bears the past out. With 0 the rule is a median.",
    )
    calm_trust: Probability = Field(
        0.7,
        description="The most trust while no sensor is suspect. Its gain in calm levels off, and its cost under attack "
        "does not.",
    )

    needs_compromised_law: ClassVar[bool] = False
    variance_caveat: ClassVar[str] = (
        "is close without attacks and against a steady lie, and runs low against liars that move or change"
    )

    def design(self, context: Context) -> None:
        super().design(context)
        self._prior = context.scalar_estimator(self.title).normal_prior
        temper = Temper(context.most_attacked, *(getattr(self, key) for key in Temper._fields[1:]))
        # Liars that move the median by b can make an honest sensor look off by about 2b.
        framed_offset = 2 * trust.reach(len(context.network.names), context.most_attacked)
        self._temper = temper._replace(suspect_offset=max(self.suspect_offset, framed_offset))
        self._forget()
        self._inefficiency = measured_inefficiency(context, lambda windows: self._judge(windows)[:2])
        self.design_threshold(scores=2 * len(context.network.names))

    def measure_threshold(self, windows: int, wait: float) -> float:
        self._forget()
        calm = [self._judge(batch).log_ratios for batch in self.context.clean_sequence(windows)]
        return threshold_for(np.concatenate(calm), wait, self.context.settings.hold_off)

    def _forget(self) -> None:
        self._opinion = Opinion.at_start(Lanes(self.context).count, len(self.context.network.names))

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self._forget()
        self._filter = SourceFilter(self.context)
        self._cusum = Cusum(self.threshold, sensors=2 * len(self.context.network.names))

    def _judge(self, windows: Windows) -> _Verdict:
        """Steps 1 to 4."""
        means = self.context.sensor_means
        seen = Seen.of(means.of_x(windows), means.lossless_error_of_x())
        judged = trust.judge(seen, self._temper, *in_lanes(windows.index, self._opinion))
        doubted = judged.suspects * judged.trust[:, None]

        # For a residual r, the log ratio of an offset of 2k to none is 2k·(r − k). Overlapping windows repeat it.
        residuals = (seen.reading - judged.estimate[:, None]) / seen.error
        offset = self.suspect_offset
        log_ratios = (
            2 * offset * (np.hstack([residuals, -residuals]) - offset) / self.context.settings.overlap
        )
        return _Verdict(
            estimate=np.where(np.isnan(judged.estimate), self._prior.mean, judged.estimate),
            precision=((1 - doubted) / seen.error**2).sum(axis=1),
            left_out=doubted == 1,
            log_ratios=log_ratios,
        )

    def decide(self, windows: Windows) -> Decisions:
        verdict = self._judge(windows)
        precision = verdict.precision / self._inefficiency
        shift = verdict.estimate - self._prior.mean
        filtered = self._filter.run(
            windows, Information(precision=precision, weighted_shift=precision * shift)
        )

        _, scores, flags = self._cusum.run(windows.index, verdict.log_ratios)
        too_high, too_low = np.hsplit(flags, 2)
        return Decisions(
            estimate=filtered.mean,
            variance=filtered.variance,
            alarm=flags.any(axis=1),
            flagged=too_high | too_low,
            abstained=precision == 0,
            reliable=(windows.counts > 0) & ~verdict.left_out,
            statistic=np.where(~np.isnan(verdict.log_ratios) | flags, scores, -np.inf).max(axis=1),
            threshold=self.threshold,
        )
