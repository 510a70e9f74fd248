"""The bases of the rules that alarm by the Neyman-Pearson test."""

from typing import Any, ClassVar

from pydantic import Field

from fusion_sim import limits
from fusion_sim.arrays import Flags
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.vector.mixture import AttackMixture
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import WindowRule, WindowTestKeys
from fusion_sim.rules.context import Context
from fusion_sim.rules.settings import Isolation
from fusion_sim.rules.stages.detection import Detection, Detector, Level, Test
from fusion_sim.rules.stages.disagreement import honest_variance
from fusion_sim.rules.stages.isolation import Screened, isolate

_SEARCH_NOTE = (
    "{} is approximate here: the sets of attacked sensors are too many to list, so it sums over those that a "
    "search finds."
)


class DetectingRule(WindowTestKeys, WindowRule):
    """Stage 1: the test of "some sensor is attacked"."""

    def _level(self, context: Context) -> Level:
        return Level.of(context.settings, self.false_alarm_interval)

    def test(self, context: Context) -> Test | None:
        """What gives the statistic; None if there is no attack to test for."""
        return context.estimator if context.network.attacks.count else None

    def design_size(self, context: Context) -> int:
        tested = Detector.design_size(context, self._level(context)) if self.test(context) else 0
        return tested + super().design_size(context)

    def design(self, context: Context) -> None:
        self.detector = Detector.design(context, self._level(context), self.test(context))
        super().design(context)

    def detect(self, windows: Windows) -> Detection:
        return self.detector.detect(windows, self.streams / "detect")

    def alarms(self, windows: Windows) -> Flags:
        return self.detect(self._extrapolation.follow(windows).centred).alarm

    def details(self) -> dict[str, Any]:
        return self.detector.details() | ({"approximate": True} if self.is_approximate else {})

    def designed_false_alarms(self) -> float | None:
        level = self._level(self.context)
        return level.rate if level.start or self.context.settings.overlap == 1 else None

    def design_notes(self) -> list[str]:
        return self.detector.notes() + ([_SEARCH_NOTE.format(self.name)] if self.is_approximate else [])

    @property
    def is_approximate(self) -> bool:
        """Whether its test sums only over the sets of attacked sensors that a search finds."""
        network = self.context.network
        return (
            bool(network.x_shape)
            and self.needs_compromised_law
            and not AttackMixture.is_exact(network.attacks)
        )

    @property
    def follows_alpha(self) -> bool:
        return self.alpha is None and self.false_alarm_interval is None


class ScreeningRule(DetectingRule):
    """Stages 1 and 2: detect, then isolate, before estimating."""

    takes_any_x: ClassVar[bool] = True

    isolation: Isolation | None = Field(
        None, description='"ratio" for Theorem 7\'s ratios, or "optimal" for Theorem 6.'
    )

    @property
    def integrates_prior(self) -> bool:
        return True

    def refuse_unsupported(self, context: Context) -> None:
        super().refuse_unsupported(context)
        context.refuse_blurred_windows(self.title)
        network = context.network
        if context.settings.isolation == "optimal":
            network.attacks.check_count(limits.LISTED_HYPOTHESES, "optimal isolation")
        elif network.x_is_variance:
            purpose = f"with the {network.prior.kind} prior, detection"
            network.attacks.check_count(limits.LISTED_HYPOTHESES, purpose)

    def screen(self, windows: Windows) -> Screened:
        detection = self.detect(windows)
        flagged = isolate(self.context.estimator, windows, detection.alarm, self.context.settings.isolation)
        return Screened(alarm=detection.alarm, flagged=flagged, statistic=detection.statistic)

    def announce(self, windows: Windows, estimates: Decisions, screened: Screened) -> Decisions:
        """The rule's `estimates`, with what the screening found."""
        variance = estimates.variance
        if isinstance(self.estimator, ScalarEstimator) and variance is not None:
            claimed = Gaussian(mean=estimates.estimate, variance=variance)
            variance = honest_variance(
                self.estimator, windows, estimates.reliable & ~screened.flagged, claimed
            )
        return Decisions(
            estimate=estimates.estimate,
            variance=variance,
            variances=estimates.variances,
            alarm=screened.alarm,
            flagged=screened.flagged,
            abstained=estimates.abstained,
            reliable=estimates.reliable,
            statistic=screened.statistic,
            threshold=self.detector.threshold,
        )
