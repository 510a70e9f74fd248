"""The `sequential` rule: evidence about each sensor, and about X, carried from window to window."""

import math
from typing import ClassVar, Literal

import numpy as np

from fusion_sim.arrays import Flags, Floats, log
from fusion_sim.errors import InputError
from fusion_sim.inference.posterior import integrate
from fusion_sim.inference.subsets import SubsetSum
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.latching import LatchingRule
from fusion_sim.rules.stages.consensus import Consensus, Verdict
from fusion_sim.rules.stages.cusum import Cusum, threshold_for
from fusion_sim.rules.stages.extrapolation import Extrapolation
from fusion_sim.rules.stages.memory import SourceFilter
from fusion_sim.streams import Streams

_TRUSTED_ODDS = 0.1
"""The prior odds of attack of all sensors together, while their scores are at zero."""
_SUSPECT_ODDS = 100.0
"""Those of one sensor whose score is at the cap."""
JUMP = 5.0
"""X is taken to have jumped when a window is this many standard deviations from its prediction."""
_SUREST = 1e-8
"""An attack probability is not known closer to 1 than this, so one window adds at most 18 to the log odds."""


class Sequential(LatchingRule):
    """A CUSUM for each sensor, and a Kalman filter for X. It can flag more than K sensors.

    Notes
    -----
    For each window:

    1. The sensors' consensus sets aside readings that no law explains, and moves the prior if X has left it.
    2. Each sensor's log ratio of attacked to clean, with X and the other sensors' states summed out, feeds its CUSUM.
    3. The scores before this window set each sensor's prior odds, under which the posterior of X is exact.
    4. What that posterior adds to the prior enters the filter, which starts afresh when X jumps.

    Examples
    --------
    >>> fs.Sequential(false_alarm_interval=2000.0)

    References
    ----------
    Page, Continuous Inspection Schemes, 1954; docs/method.md, "The sequential rule".
    """

    kind: Literal["sequential"] = "sequential"

    variance_caveat: ClassVar[str] = "is close if the attacks follow the model and last several windows"

    def refuse_unsupported(self, context: Context) -> None:
        super().refuse_unsupported(context)
        if not context.world.stationary:
            raise InputError(
                f"{self.title} does not support linear dynamics; guarded, wary and innovation do"
            )

    def design(self, context: Context) -> None:
        super().design(context)
        exposure = context.network.attacks.exposure
        self._estimator = context.scalar_estimator(self.title)
        self._exposed = exposure > 0
        self._trusted_log_odds = log(_TRUSTED_ODDS * exposure / (exposure.sum() or 1.0))
        self.design_threshold(scores=int(self._exposed.sum()))

    def measure_threshold(self, windows: int, wait: float) -> float:
        hold_off = self.context.settings.hold_off

        def measure() -> float:
            consensus = Consensus(self._estimator)
            batches = self.context.clean_sequence(windows)
            null = np.concatenate([self._log_ratios(consensus.judge(batch)) for batch in batches])
            return threshold_for(null, wait, hold_off)

        return self.context.shared(("sequential threshold", windows, wait, hold_off), measure)

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self._extrapolation = Extrapolation(self.context)
        self._consensus = Consensus(self._estimator)
        self._cusum = Cusum(self.threshold, sensors=len(self._exposed))
        self._filter = SourceFilter(self.context, jump=JUMP)

    def _log_ratios(self, verdict: Verdict) -> Floats:
        """Step 2, as (window, sensor): the posterior log odds less the prior's. NaN where there is no evidence."""
        windows = verdict.centred
        integrand = self._estimator.over_subsets(windows, SubsetSum.independent(self._trusted_log_odds[None]))
        nodes = integrate(integrand)
        probability = np.where(verdict.wild, 1.0, self._estimator.attack_probabilities(integrand, nodes))
        probability = np.clip(probability, 1e-290, 1 - _SUREST)
        ratios = (
            np.log(probability)
            - np.log1p(-probability)
            - np.where(self._exposed, self._trusted_log_odds, 0.0)
        )
        informative = (windows.counts > 0) & self._exposed & nodes.usable[:, None]
        # Overlapping windows show each sample several times.
        return np.where(informative | verdict.wild, ratios / self.context.settings.overlap, np.nan)

    def _prior_log_odds(self, scores: Floats) -> Floats:
        """Step 3: from trusted at a score of zero to suspect at the cap, as (window, sensor)."""
        suspicion = np.clip(scores / self._cusum.cap, 0.0, 1.0)
        trusted = np.maximum(self._trusted_log_odds, -700)
        return np.where(
            self._exposed, trusted * (1 - suspicion) + math.log(_SUSPECT_ODDS) * suspicion, -np.inf
        )

    def alarms(self, windows: Windows) -> Flags:
        verdict = self._consensus.judge(self._extrapolation.follow(windows).centred)
        return self._cusum.run(windows.index, self._log_ratios(verdict)).flagged.any(axis=1)

    def decide(self, windows: Windows) -> Decisions:
        estimator = self._estimator
        followed = self._extrapolation.follow(windows)
        verdict = self._consensus.judge(followed.centred)

        ratios = self._log_ratios(verdict)
        scores_before, scores, flagged = self._cusum.run(windows.index, ratios)

        log_odds = self._prior_log_odds(scores_before)
        integrand = estimator.over_subsets(
            verdict.centred, SubsetSum.independent(log_odds), estimator.normal_prior
        )
        nodes = integrate(integrand)

        information = estimator.information(nodes.moments.mean, nodes.moments.variance)
        kept = windows.only(~verdict.wild[:, :, None])
        filtered = self._filter.run(kept, information, followed.moved + verdict.moved)
        return Decisions(
            estimate=filtered.mean,
            variance=followed.widened(filtered.variance),
            alarm=flagged.any(axis=1),
            flagged=flagged,
            abstained=~verdict.kept.counts.any(axis=1) | ~nodes.usable,
            attack_probability=np.where(verdict.wild, 1.0, estimator.attack_probabilities(integrand, nodes)),
            statistic=np.where(~np.isnan(ratios) | flagged, scores, -np.inf).max(axis=1),
            threshold=self.threshold,
        )
