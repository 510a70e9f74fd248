"""Each sensor's log-likelihood of a scalar X, for a batch of windows.

`build.py` picks the class that fits a law. A law with independent samples needs no class of its own.
"""

from fusion_sim.inference.likelihood.base import Likelihood
from fusion_sim.inference.likelihood.build import by_group, likelihood_of, of_all_sensors
from fusion_sim.inference.likelihood.symmetric import GaussianLikelihood, SymmetricLikelihood

__all__ = [
    "GaussianLikelihood",
    "Likelihood",
    "SymmetricLikelihood",
    "by_group",
    "likelihood_of",
    "of_all_sensors",
]
