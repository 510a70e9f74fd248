"""The `scalable` rule: Algorithm 2."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.detecting import ScreeningRule
from fusion_sim.rules.stages.gate import Gate


class Scalable(ScreeningRule):
    """The paper's pipeline: detect, isolate, gate the local estimates, and fuse those that pass linearly.

    Examples
    --------
    >>> fs.Scalable(name="matched", false_alarm_interval=2000.0)

    References
    ----------
    Sihag and Tajer, Secure Estimation under Causative Attacks, Algorithm 2 and Theorems 5 to 8.
    """

    kind: Literal["scalable"] = "scalable"
    randomize_gate: bool | None = Field(None, description="Split ties at the gate at random.")

    variance_caveat: ClassVar[str] = "takes the flagged sensors to be the attacked ones, so it runs low"

    def design_size(self, context: Context) -> int:
        return super().design_size(context) + Gate.design_size(context)

    def design(self, context: Context) -> None:
        super().design(context)
        # The gate is designed on what stages 1 and 2 decide, so they must be running already.
        self.start(context.streams)
        settings = context.settings
        key = ("gate", self.detector, settings.isolation, settings.randomize_gate, Gate.design_size(context))
        self.gate = context.shared(
            key, lambda: Gate.design(context, lambda windows: self.screen(windows).flagged)
        )

    def judge(self, windows: Windows) -> Decisions:
        screened = self.screen(windows)
        reliable = self.gate.reliable(windows, screened.flagged, self.streams / "gate")
        fused = self.estimator.fuse(windows, screened.flagged, reliable)
        estimates = Decisions(
            estimate=fused.mean,
            variance=fused.variance,
            variances=fused.variances,
            abstained=~reliable.any(axis=1) | fused.unresolved,
            reliable=reliable,
        )
        return self.announce(windows, estimates, screened)

    def details(self) -> dict[str, Any]:
        return {**super().details(), "isolation": self.context.settings.isolation, "gate": self.gate.report}
