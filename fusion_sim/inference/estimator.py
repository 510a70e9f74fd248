"""What the rules ask of a statistical model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, log_ratio, log_sum
from fusion_sim.inference.posterior import Posterior
from fusion_sim.inference.subsets import heard_weights
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows


@dataclass(frozen=True)
class Local:
    """What each sensor's own samples say under one law, as (window, sensor)."""

    log_evidence: Floats
    """The log of their joint density, with X integrated out."""
    cost: Floats
    """The least posterior cost, given them alone."""


class Hypotheses(NamedTuple):
    """What each of H₀ … H_T makes of some windows, as (window, hypothesis)."""

    log_evidence: Floats
    """log f_i(Y)."""
    cost: Floats
    """C*_p,i(Y), the least posterior cost."""

    @classmethod
    def of_posteriors(cls, posteriors: Sequence[Posterior]) -> "Hypotheses":
        """From the posterior under each hypothesis."""
        return cls(
            log_evidence=np.column_stack([posterior.log_evidence for posterior in posteriors]),
            cost=np.column_stack([posterior.cost for posterior in posteriors]),
        )


@dataclass(frozen=True)
class Fused:
    """The linear fusion of each window's local estimates."""

    mean: Floats
    variance: Floats
    unresolved: Flags
    """Where a sensor's readings lie too far out to give a local estimate, so that these two are the prior's."""
    variances: Floats | None = None
    """(window, component), for a vector."""


class Estimator(ABC):
    """Bayesian inference on a network. A model supplies `posterior`; the rest follows by listing subsets."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @abstractmethod
    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        """The posterior if the samples flagged in `compromised` follow g¹, and all others g⁰.

        `compromised` has three axes, and broadcasts against (window, sensor, sample).
        """

    def trusting(self, windows: Windows) -> Posterior:
        """The posterior under H₀, that every sensor is clean."""
        return windows.shared((self, "trusting"), lambda: self.posterior(windows))

    def hypotheses(self, windows: Windows) -> Hypotheses:
        """The evidence and the cost under H₀ and under each attack subset, in the order of their listing."""
        posteriors = [self.trusting(windows)]
        for subset in self.network.attacks.listing.subsets:
            posteriors.append(self.posterior(windows, subset[None, :, None]))
        return Hypotheses.of_posteriors(posteriors)

    def statistic(self, windows: Windows) -> Floats:
        """The detection statistic log f̂(Y)/f₀(Y) of each window, where f̂ = Σ_i P(H_i | attack)·f_i.

        It is −∞ if no sensor that can be attacked was heard.
        """
        return windows.shared((self, "statistic"), lambda: self._statistic(windows))

    def _statistic(self, windows: Windows) -> Floats:
        heard = (windows.counts > 0) & self.network.attacks.exposed
        testable = heard.any(axis=1)
        if not testable.any():
            return np.full(len(windows), -np.inf)
        under_attack = self._log_attack_evidence(windows, heard.T)
        statistic = log_ratio(under_attack, self.trusting(windows).log_evidence)
        statistic[~testable] = -np.inf
        return statistic

    def _log_attack_evidence(self, windows: Windows, heard: Flags) -> Floats:
        """log f̂(Y), over the subsets of which some sensor was heard. `heard` is (sensor, window)."""
        each_attack = self.hypotheses(windows).log_evidence.T[1:]
        return log_sum(each_attack + heard_weights(self.network.attacks, heard))

    def local(self, windows: Windows, compromised: bool) -> Local:
        """Each sensor alone in the given state, with X integrated out once over all of its samples."""
        states = (self.network.vulnerable & compromised)[None, :, None]
        posteriors = []
        for one_sensor in np.eye(len(self.network.names), dtype=bool):
            alone = windows.only(one_sensor[None, :, None])
            posteriors.append(self.posterior(alone, states))
        return Local(
            log_evidence=np.column_stack([posterior.log_evidence for posterior in posteriors]),
            cost=np.column_stack([posterior.cost for posterior in posteriors]),
        )

    def local_ratios(self, windows: Windows, only_leading: bool = False) -> Floats:
        """Each sensor's log ∫π·L¹ / ∫π·L⁰, as (window, sensor).

        With `only_leading`, a ratio that is below zero may be given as −∞, if another in its window is above.
        """
        return log_ratio(self.local(windows, True).log_evidence, self.local(windows, False).log_evidence)

    def fuse(self, windows: Windows, compromised: Flags, keep: Flags) -> Fused:
        """The linear fusion of the kept sensors' local estimates. Both flags are (window, sensor).

        In a conjugate model the local posteriors add in their natural parameters, with the prior counted
        once, and that sum is the centralised posterior.
        """
        kept = windows.only(keep[:, :, None])
        posterior = self.posterior(kept, compromised[:, :, None])
        return Fused(
            mean=posterior.mean,
            variance=posterior.variance,
            unresolved=posterior.unresolved,
            variances=posterior.variances,
        )
