"""What the rules ask of a statistical model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, log_ratio, log_sum
from fusion_sim.inference.posterior import Posterior
from fusion_sim.inference.subsets import heard_weights
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows


@dataclass(frozen=True)
class Local:
    """What each sensor's own samples say under one law, as (window, sensor)."""

    log_evidence: Floats
    cost: Floats


class Hypotheses(NamedTuple):
    """What each of H₀ … H_T makes of some windows, as (window, hypothesis)."""

    log_evidence: Floats
    """log f_i(Y)."""
    cost: Floats
    """C*_p,i(Y), the least posterior cost."""


class Estimator(ABC):
    """Bayesian inference on a network. A model supplies `posterior`; the rest follows by listing subsets."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @abstractmethod
    def posterior(self, windows: Windows, attacked: Flags | None = None) -> Posterior:
        """The posterior if the samples flagged in `attacked`, which broadcasts against `values`, follow g¹."""

    def hypotheses(self, windows: Windows) -> Hypotheses:
        """log f_i(Y) and C*_p,i(Y) for i = 0…T, as (window, hypothesis)."""
        posteriors = [self.trusting(windows)]
        posteriors += [
            self.posterior(windows, subset[None, :, None]) for subset in self.network.attacks.listing[0]
        ]
        return Hypotheses(
            log_evidence=np.column_stack([p.log_evidence for p in posteriors]),
            cost=np.column_stack([p.cost for p in posteriors]),
        )

    def trusting(self, windows: Windows) -> Posterior:
        """The posterior under H₀."""
        return windows.shared((self, "trusting"), lambda: self.posterior(windows))

    def statistic(self, windows: Windows) -> Floats:
        """The detection statistic log f̂(Y)/f₀(Y); −∞ if no sensor that can be attacked was heard."""
        heard = (windows.counts > 0) & (self.network.attacks.exposure > 0)
        if not heard.any():
            return np.full(len(windows), -np.inf)

        def compute() -> Floats:
            ratio = log_ratio(self._attack_evidence(windows, heard.T), self.trusting(windows).log_evidence)
            return np.where(heard.any(axis=1), ratio, -np.inf)

        return windows.shared((self, "statistic"), compute)

    def _attack_evidence(self, windows: Windows, heard: Flags) -> Floats:
        return log_sum(self.hypotheses(windows)[0].T[1:] + heard_weights(self.network.attacks, heard))

    def local(self, windows: Windows, attacked: bool) -> Local:
        """Each sensor alone, with X integrated out once over all of its samples."""
        alone = np.eye(len(self.network.names), dtype=bool)[:, None, :, None]
        state = (self.network.vulnerable & attacked)[None, :, None]
        posteriors = [self.posterior(windows.only(keep), state) for keep in alone]
        return Local(
            *(np.column_stack([getattr(p, name) for p in posteriors]) for name in ("log_evidence", "cost"))
        )

    def fuse(self, windows: Windows, attacked: Flags, keep: Flags) -> Gaussian:
        """The linear fusion of the kept sensors' local estimates, and its variance.

        In a conjugate model the local posteriors add in their natural parameters, with the prior counted
        once, and that sum is the centralised posterior.
        """
        posterior = self.posterior(windows.only(keep[:, :, None]), attacked[:, :, None])
        return Gaussian(mean=posterior.mean, variance=posterior.variance)
