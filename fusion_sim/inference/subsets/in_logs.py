"""The sums of `by_size.py` in the log domain, for a prior whose weights span more than a double can hold.

That takes a large K, with very unlike exposures or very many sensors. No coefficient can underflow here, but each
step costs a logarithm. The factors are scaled and tilted all the same, so that a huge log ratio swallows no weight.
"""

import math

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner
from fusion_sim.inference.log_domain import log_add
from fusion_sim.inference.subsets.base import Workspace
from fusion_sim.inference.subsets.by_size import tilt_at, tilted


@inner
def _multiply(coefficients: Floats, constant: float, linear: float) -> None:
    """Multiply a polynomial by (constant + linear·t) in place. All are logarithms."""
    for power in range(len(coefficients) - 1, 0, -1):
        coefficients[power] = log_add(constant + coefficients[power], linear + coefficients[power - 1])
    coefficients[0] += constant


@inner
def scaled_sum_in_logs(work: Workspace, log_weights: Floats, log_exposure: Floats, node: int) -> None:
    """Put one node's log factors in `work.factors`, and the log of its sum in `log_total` plus `log_scale`."""
    most = len(log_weights) - 1
    tilt = tilt_at(work, log_exposure, node)
    product = work.sums[:, node]
    for power in range(most + 1):
        product[power] = -np.inf if power else 0.0

    log_scale = most * max(tilt, 0.0)
    for sensor in range(len(work.clean)):
        clean = work.clean[sensor, node]
        exposed = work.compromised[sensor, node] + log_exposure[sensor]
        log_ratio = exposed - clean - tilt
        log_scale += max(clean, exposed - tilt)
        work.factors[0, sensor, node] = -log_ratio if log_ratio > 0 else 0.0
        work.factors[1, sensor, node] = log_ratio if log_ratio < 0 else 0.0
        _multiply(product, work.factors[0, sensor, node], work.factors[1, sensor, node])

    total = -np.inf
    for size in range(most + 1):
        total = log_add(total, tilted(log_weights, size, tilt) + product[size])
    work.tilt[node] = tilt
    work.log_scale[node] = log_scale
    work.log_total[node] = total


@inner
def shares_in_logs(
    work: Workspace, log_weights: Floats, log_exposure: Floats, before: Floats, shares: Floats
) -> None:
    """As `shares_by_size`."""
    sensors, nodes = shares.shape
    most = len(log_weights) - 1
    for node in range(nodes):
        scaled_sum_in_logs(work, log_weights, log_exposure, node)
        constant = work.factors[0, :, node]
        linear = work.factors[1, :, node]

        # Forward: the product of the factors before each sensor.
        product = work.sums[:, node]
        for power in range(most + 1):
            product[power] = -np.inf if power else 0.0
        for sensor in range(sensors):
            for power in range(most + 1):
                before[sensor, power, node] = product[power]
            _multiply(product, constant[sensor], linear[sensor])

        # Back: ∂F/∂c_k over F, with the highest power first.
        gradient = work.sums[:, node]
        possible = work.log_total[node] > -np.inf
        for size in range(most + 1):
            log_weight = tilted(log_weights, size, work.tilt[node]) - work.log_total[node]
            gradient[most - size] = log_weight if possible else -np.inf
        for sensor in range(sensors - 1, -1, -1):
            share = 0.0
            for power in range(most):
                share += math.exp(before[sensor, power, node] + linear[sensor] + gradient[most - power - 1])
            shares[sensor, node] = share
            _multiply(gradient, constant[sensor], linear[sensor])
