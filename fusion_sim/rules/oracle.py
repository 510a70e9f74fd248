"""The `oracle` rule."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from fusion_sim.errors import InputError
from fusion_sim.model.windows import COMPROMISED, OFF_MODEL, Windows
from fusion_sim.rules.base import Attacks, Decisions
from fusion_sim.rules.naive import ExactRule


class Oracle(ExactRule):
    """The Bayes estimate that is told which samples were attacked: the floor for rules that judge a window alone.

    It drops the samples of an attack `effect`, whose law the model does not hold.

    Examples
    --------
    >>> fs.Oracle()

    References
    ----------
    Sihag and Tajer, Secure Estimation under Causative Attacks, Theorem 2, under the true hypothesis.
    """

    kind: Literal["oracle"] = "oracle"

    needs_truth: ClassVar[bool] = True
    variance_caveat: ClassVar[str] = "is exact under any attack"

    def judge(self, windows: Windows) -> Decisions:
        raise InputError(f"{self.title} needs ground truth, which only a simulation has")

    def decide_knowing(self, windows: Windows, attacks: Attacks) -> Decisions:
        # Under `assumes`, a sensor can be attacked although this rule's model gives it no compromised law.
        network = self.context.network
        has_law = network.compromised.normal if self.tracker else network.vulnerable
        no_law = ~has_law[:, None] & (attacks.states == COMPROMISED)
        unknown = (attacks.states == OFF_MODEL) | no_law
        if self.tracker:
            states = np.where(unknown, OFF_MODEL, attacks.states == COMPROMISED).astype(np.int8)
            return self.tracker.decisions(self.tracker.run(windows, states), flagged=attacks.attacked)
        if unknown.any():
            windows = windows.only(~unknown)
        compromised = (attacks.states == COMPROMISED) & ~no_law
        if self.vector_filter:
            return replace(self.vector_filter.on_samples(windows, compromised), flagged=attacks.attacked)
        posterior = self.estimator.posterior(windows, compromised)
        decisions = Decisions(
            estimate=posterior.estimate,
            variance=posterior.variance,
            variances=posterior.variances,
            flagged=attacks.attacked,
            abstained=~windows.counts.any(axis=1) | posterior.impossible,
        )
        return self.remember(windows, decisions)
