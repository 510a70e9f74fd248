"""The estimator that fits a network's prior."""

from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.variance import VarianceEstimator
from fusion_sim.inference.vector.estimator import VectorEstimator
from fusion_sim.model.course import Course
from fusion_sim.model.network import Network


def estimator_for(network: Network, course: Course | None = None) -> Estimator:
    """The estimator for the kind of quantity that the network's X is. Only a vector needs its `course`."""
    if network.x_is_scalar:
        return ScalarEstimator(network)
    if network.x_is_variance:
        return VarianceEstimator(network)
    assert course is not None
    return VectorEstimator(network, course)
