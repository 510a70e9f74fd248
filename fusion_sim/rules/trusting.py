"""The two Bayes estimates that take the sensors' states as given."""

from fusion_sim.arrays import Flags, Ints
from fusion_sim.errors import InputError
from fusion_sim.model.windows import COMPROMISED, OFF_MODEL, Windows
from fusion_sim.rules.base import Decisions, Rule


class Naive(Rule):
    """Trusts every sensor."""

    name = "naive"

    def decide(self, windows: Windows) -> Decisions:
        posterior = self.context.estimator.trusting(windows)
        abstained = ~windows.counts.any(axis=1) | posterior.impossible
        return Decisions(posterior.estimate, posterior.variance, abstained=abstained)


class Oracle(Rule):
    """Is told which samples were attacked. It drops those whose law the model does not hold."""

    name = "oracle"

    def decide(self, windows: Windows) -> Decisions:
        raise InputError("the oracle rule needs ground truth, which only a simulation has")

    def decide_knowing(self, windows: Windows, states: Ints, attacked: Flags) -> Decisions:
        """`states` is the true state of each sample, and `attacked` that of each sensor."""
        if (states == OFF_MODEL).any():
            windows = windows.only(states != OFF_MODEL)
        posterior = self.context.estimator.posterior(windows, states == COMPROMISED)
        abstained = ~windows.counts.any(axis=1) | posterior.impossible
        return Decisions(posterior.estimate, posterior.variance, attacked.any(axis=1), attacked, abstained)
