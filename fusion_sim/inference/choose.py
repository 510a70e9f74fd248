"""The estimator that fits a network's prior."""

from fusion_sim.inference.conjugate_models import VarianceEstimator, VectorEstimator
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.model.network import Network
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal


def estimator_for(network: Network) -> Estimator:
    """The estimator for `network`."""
    if isinstance(network.prior, MultivariateNormal):
        return VectorEstimator(network)
    if isinstance(network.prior, InverseChiSquared):
        return VarianceEstimator(network)
    return ScalarEstimator(network)
