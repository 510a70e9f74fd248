"""The `naive` rule."""

from typing import ClassVar, Literal

from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import WindowRule
from fusion_sim.rules.stages.tracking import Tracker
from fusion_sim.streams import Streams


class ExactRule(WindowRule):
    """A rule that needs no test. With memory it is the Kalman filter, in which each reading counts at its own time."""

    takes_any_x: ClassVar[bool] = True

    @property
    def integrates_prior(self) -> bool:
        return not self.memory

    @property
    def takes_ranges(self) -> bool:
        return self.memory

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self.tracker = Tracker(self.context) if self.memory and Tracker.is_needed(self.context) else None


class Naive(ExactRule):
    """The Bayes estimate that trusts every sensor: p(x | Y) ∝ π(x) · Π L⁰_l(x).

    Examples
    --------
    >>> fs.Naive(name="misled", assumes={"sensors.s1.gain": 1.2})

    References
    ----------
    Sihag and Tajer, Secure Estimation under Causative Attacks: the estimator under H₀, whose cost is J₀.
    """

    kind: Literal["naive"] = "naive"

    raises_alarms: ClassVar[bool] = False
    variance_caveat: ClassVar[str] = "holds only while no sensor is attacked"

    def judge(self, windows: Windows) -> Decisions:
        posterior = self.estimator.trusting(windows)
        abstained = ~windows.counts.any(axis=1) | posterior.impossible
        return Decisions(
            estimate=posterior.estimate,
            variance=posterior.variance,
            variances=posterior.variances,
            abstained=abstained,
        )

    def decide(self, windows: Windows) -> Decisions:
        if self.tracker:
            return self.tracker.decisions(self.tracker.run(windows))
        return self.vector_filter.on_samples(windows) if self.vector_filter else super().decide(windows)
