"""The `discard` rule."""

from typing import ClassVar, Literal

from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.detecting import ScreeningRule


class Discard(ScreeningRule):
    """The detection-driven baseline: drop the flagged sensors, and trust the rest.

    Examples
    --------
    >>> fs.Discard(alpha=0.01, isolation="optimal")

    References
    ----------
    Sihag and Tajer, Secure Estimation under Causative Attacks, the baseline of Case 1.
    """

    kind: Literal["discard"] = "discard"

    variance_caveat: ClassVar[str] = "takes the flagged sensors to be the attacked ones, so it runs low"

    def judge(self, windows: Windows) -> Decisions:
        screened = self.screen(windows)
        kept = ~screened.flagged & (windows.counts > 0)
        posterior = self.estimator.posterior(windows.only(kept[:, :, None]))
        estimates = Decisions(
            estimate=posterior.estimate,
            variance=posterior.variance,
            variances=posterior.variances,
            abstained=~kept.any(axis=1) | posterior.impossible,
            reliable=kept,
        )
        return self.announce(windows, estimates, screened)
