"""The estimator that fits a network's prior."""

from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.variance import VarianceEstimator
from fusion_sim.inference.vector import VectorEstimator
from fusion_sim.model.network import Network


def estimator_for(network: Network) -> Estimator:
    """The estimator for the kind of quantity that the network's X is."""
    if network.x_is_scalar:
        return ScalarEstimator(network)
    if network.x_is_variance:
        return VarianceEstimator(network)
    return VectorEstimator(network)
