"""The `guarded` rule: a defence that needs no knowledge of the attack."""

import math
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from fusion_sim import limits
from fusion_sim.arrays import TINY, Flags, Floats, median
from fusion_sim.errors import InputError
from fusion_sim.inference.sensor_means import Means
from fusion_sim.inference.switching.evidence import Witness
from fusion_sim.inference.switching.filter import SwitchingFilter, Tracked
from fusion_sim.inference.switching.memory import StateChances
from fusion_sim.inference.switching.model import Model
from fusion_sim.inference.switching.prediction import Belief
from fusion_sim.inference.switching.states import STATES, TEMPOS
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.latching import LatchingRule
from fusion_sim.rules.stages.delivery import Channels, DeliveryWatch
from fusion_sim.rules.stages.latch import Latch
from fusion_sim.rules.stages.memory import Lanes
from fusion_sim.rules.stages.vector_guard import VectorGuard
from fusion_sim.rules.stages.waiting import threshold_with_wait
from fusion_sim.spec import Instant
from fusion_sim.streams import Streams

_CALM_SCORE = 2.0
"""A clean sensor's score is mostly below this."""
_NOTHING = 1e-3
"""With fewer informing sensors than this, on average, the rule abstains."""


class _Judged(NamedTuple):
    estimates: Decisions
    chances: StateChances
    log_odds: Floats
    """That a sensor's readings or its channel are under attack, as (window, sensor)."""


class Guarded(LatchingRule):
    """A filter for X that also follows each sensor's state: clean, offset, noisy, stuck or jammed. It uses no g¹.

    Notes
    -----
    For each window:

    1. X is predicted from the last window. With a small chance, it has jumped to where most sensors put it.
    2. Each sensor's state is predicted by a Markov chain, at three tempos side by side.
    3. The posterior sums over all the sensors' states, with each attacked sensor beyond K made unlikely.
    4. A second chain weighs each sensor's missing or surplus samples against what its channel does by itself.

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
    variance_caveat: ClassVar[str] = (
        "is close under most attacks, and runs low under one that is too small to see"
    )

    def refuse_unsupported(self, context: Context) -> None:
        context.refuse_variance(self.title)
        sensors = len(context.network.names)
        numbers = sensors * (Lanes(context).count * len(TEMPOS) * STATES + context.most_attacked)
        if numbers > limits.DESIGN_NUMBERS:
            raise InputError(
                f"{self.title} would hold {numbers:,} numbers, above the limit of {limits.DESIGN_NUMBERS:,}; "
                "lengthen fusion.hop, or lower fusion.max_attacked"
            )

    def design(self, context: Context) -> None:
        super().design(context)
        prior = Belief(mean=0.0, variance=1.0)  # A vector's comes with its course.
        if not context.network.x_shape:
            normal = context.scalar_estimator(self.title).normal_prior
            prior = Belief(mean=normal.mean, variance=normal.sigma**2)
        self._witness = Witness(context.sensor_means)

        # The simulation draws errors afresh in each window, so the threshold is designed without their persistence.
        self._simulated = Model.of(context.sensor_means, prior, context.most_attacked, context.network.fitted)
        settings = context.settings
        self._persistence = (
            math.exp(-settings.window / settings.offsets_last) if settings.offsets_last else 0.0
        )
        self._model = self._simulated.for_real_sensors(
            self._persistence, settings.repeats_are_faults is not False
        )
        self._even_odds = -math.log(self._model.chains.rarest_onset)
        """The score of a sensor that is as likely attacked as not."""

        windows = self.design_size(context)
        self._channels = context.shared(("channels", windows), lambda: self._learn_channels(windows))
        self.design_threshold(scores=len(context.network.names))

    def _learn_channels(self, windows: int) -> Channels:
        context = self.context
        runs = context.world.calm_runs("channels", windows)
        return Channels.learnt(runs, context.world.sensor_slots, context.network.alike, Lanes(context).count)

    def measure_threshold(self, windows: int, wait: float) -> float:
        key = ("guarded scores", self._model.most, windows)
        scores = self.context.shared(key, lambda: self._calm_scores(windows))

        def calm_alarms(threshold: float) -> Flags:
            return self._latch_at(threshold).run(np.arange(len(scores)), scores).any(axis=1, keepdims=True)

        return threshold_with_wait(calm_alarms, wait, self.context.settings.hold_off)

    def _calm_scores(self, count: int) -> Floats:
        scores = []
        for run in self.context.world.calm_runs("clean", count):
            self._forget(self._simulated)
            for windows in run:
                never_excused = np.zeros(windows.counts.shape, dtype=bool)
                scores.append(self._judge(windows, never_excused).log_odds + self._even_odds)
        return np.concatenate(scores)

    def _latch_at(self, threshold: float) -> Latch:
        """A flag drops halfway back to a clean sensor's score, in every lane."""
        release = min(threshold, (min(threshold, self._even_odds) + _CALM_SCORE) / 2)
        return Latch(threshold, release, hold=self._lanes.count, sensors=len(self.context.network.names))

    def _forget(self, model: Model) -> None:
        self._lanes = Lanes(self.context)
        self._filter: SwitchingFilter | VectorGuard
        if self.context.network.x_shape:
            self._filter = VectorGuard(self.context, model, self._witness)
        else:
            self._filter = SwitchingFilter(model, self._witness, self._lanes.count)
        self._watch = DeliveryWatch(self._channels, self._model.chains.rarest_onset, self._lanes.count)

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self._forget(self._model)
        self._latch = self._latch_at(self.threshold)

    def _judge(self, windows: Windows, off_air: Flags) -> _Judged:
        meddling_odds = self._watch.odds(windows, off_air)
        untouched = 1 / (1 + meddling_odds)
        # A sensor that is heard keeps its vote, or else floods that move on could take the votes of the honest.
        audible = np.where(windows.counts > 0, 1.0, untouched)
        if isinstance(self._filter, VectorGuard):
            estimates, chances = self._filter.run(windows)
        else:
            tracked = self._filter.run(windows, self._lanes.correlation(windows), audible)
            variance = self._variance(self.context.sensor_means.of_x(windows), tracked)
            estimates = Decisions(estimate=tracked.mean, variance=variance)
            chances = tracked.chances

        # The two chains are independent, and a sensor is clean only if both say so.
        clean = chances.clean * untouched
        attacked = chances.attacked + clean * meddling_odds
        return _Judged(estimates, chances, log_odds=np.log(attacked + TINY) - np.log(clean + TINY))

    def _variance(self, means: Means, tracked: Tracked) -> Floats:
        """The filter's, made wider where it cannot be believed."""
        # The part of the sensors' errors that persists does not average out over windows.
        precision = (tracked.chances.informing / means.error**2).sum(axis=1) + 1 / self._model.prior.variance
        lasting = np.where(np.isfinite(means.error).any(axis=1), self._persistence / precision, 0.0)
        fitted = self._model.fitted
        gain_error = fitted.gain_error * fitted.distance(tracked.mean)[:, None] / means.error**2
        gain = np.where(self.context.network.gain, self.context.network.gain, np.inf)
        lasting += ((tracked.chances.informing * gain_error / gain) ** 2).sum(axis=1) / precision**2

        # Where more than K sensors that still vary are distrusted, only their past speaks against them. Allow for even
        # odds that the median of all that vary is right.
        varying = np.isfinite(means.error) & (tracked.chances.stuck < 0.5)
        outvoted = (varying & (tracked.chances.attacked > 0.5)).sum(axis=1) > self._model.most
        rival = median(np.where(varying, means.reading, np.nan).T)
        doubt = np.where(outvoted, (rival - tracked.mean) ** 2 / 2, 0.0)
        return np.maximum(tracked.variance, lasting) + doubt

    def decide(self, windows: Windows) -> Decisions:
        judged = self._judge(windows, self.context.world.off_air(windows.index))
        scores = judged.log_odds + self._even_odds
        flagged = self._latch.run(windows.index, scores)
        return replace(
            judged.estimates,
            abstained=(judged.chances.informing * (windows.counts > 0)).sum(axis=1) < _NOTHING,
            alarm=flagged.any(axis=1),
            flagged=flagged,
            attack_probability=1 / (1 + np.exp(-judged.log_odds)),
            statistic=scores.max(axis=1),
            threshold=self.threshold,
        )
