"""The two rules that detect and isolate before they estimate."""

from typing import Any

from fusion_sim.arrays import Flags, Floats
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.detection import Detector
from fusion_sim.rules.stages.gate import Gate
from fusion_sim.rules.stages.isolation import isolate


class Screening(Rule):
    """Stages 1 and 2."""

    def design(self, context: Context) -> None:
        super().design(context)
        self.detector = Detector.design(context)
        self.start(context.streams)

    def screen(self, windows: Windows) -> tuple[Flags, Flags, Floats]:
        """The alarms, the flagged sensors and the detection statistic."""
        alarm, statistic = self.detector.detect(windows, self.streams / "detect")
        return (
            alarm,
            isolate(self.context.estimator, windows, alarm, self.context.settings.isolation),
            statistic,
        )

    def details(self) -> dict[str, Any]:
        return self.detector.details()


class Scalable(Screening):
    """Algorithm 2: detect, isolate, gate the local estimates, and fuse those that pass linearly."""

    name = "scalable"

    def design(self, context: Context) -> None:
        super().design(context)
        self.gate = Gate.design(context, lambda windows: self.screen(windows)[1])

    def decide(self, windows: Windows) -> Decisions:
        alarm, flagged, statistic = self.screen(windows)
        reliable = self.gate.reliable(windows, flagged, self.streams / "gate")
        estimate, variance = self.context.estimator.fuse(windows, flagged, reliable)
        abstained = ~reliable.any(axis=1)
        return Decisions(
            estimate,
            variance,
            alarm,
            flagged,
            abstained,
            reliable,
            statistic=statistic,
            threshold=self.detector.threshold,
        )

    def details(self) -> dict[str, Any]:
        return {**super().details(), "gate": self.gate.report}


class Discard(Screening):
    """The detection-driven baseline: drop the flagged sensors, and trust the rest."""

    name = "discard"

    def decide(self, windows: Windows) -> Decisions:
        alarm, flagged, statistic = self.screen(windows)
        kept = ~flagged & (windows.counts > 0)
        posterior = self.context.estimator.posterior(windows.only(kept[:, :, None]))
        return Decisions(
            posterior.estimate,
            posterior.variance,
            alarm,
            flagged,
            abstained=~kept.any(axis=1) | posterior.impossible,
            reliable=kept,
            statistic=statistic,
            threshold=self.detector.threshold,
        )
