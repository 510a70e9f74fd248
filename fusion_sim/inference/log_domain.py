"""Sums of numbers that are held as their logarithms, for compiled loops. log 0 is −∞."""

import math

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT
from fusion_sim.compiled import fused, inner

_LOST_IN_ROUNDING = -37.0
"""1 + e^this is 1."""
_LOG_2_HIGH = 0.693145751953125
_LOG_2_LOW = 1.4286068203094173e-06
"""log 2 in two parts. The first has so few bits that its multiples are exact."""
_TAYLOR = tuple((1 / math.factorial(power), 1 / math.factorial(power + 1)) for power in range(12, -1, -2))
"""The coefficients of e^r up to r¹³, as pairs of an even and an odd power, from the highest down."""
_EXPONENT_BIAS = 1023
_FRACTION_BITS = 52


@fused
def exp_or_zero(x: float) -> float:
    """e^x for x ≤ 700; but 0 where that would be subnormal, and so slow, and for the NaN of log 0 − log 0.

    It is 2^k·e^r with |r| ≤ ½·log 2. Unlike a call of the C library, this lets the processor take several x at once.
    """
    in_range = x > -LARGEST_EXPONENT
    x = x if in_range else 0.0
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    even = 0.0
    odd = 0.0
    for even_coefficient, odd_coefficient in _TAYLOR:
        even = even * (r * r) + even_coefficient
        odd = odd * (r * r) + odd_coefficient
    power_of_two = np.int64((np.int32(k) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
    return (even + r * odd) * power_of_two if in_range else 0.0


@inner
def log_add(one: float, other: float) -> float:
    """log(e^one + e^other)."""
    larger = max(one, other)
    log_ratio = min(one, other) - larger
    return larger + math.log1p(math.exp(log_ratio)) if log_ratio > _LOST_IN_ROUNDING else larger
