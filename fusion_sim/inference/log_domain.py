"""Sums of numbers that are held as their logarithms, for compiled loops. log 0 is −∞."""

import math

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT, Floats
from fusion_sim.compiled import inline, inner

_LOST_IN_ROUNDING = -37.0
"""1 + e^this is 1."""


@inline
def exp_or_zero(exponent: float) -> float:
    """e^exponent, but 0 where that would be subnormal, and so slow, and for the NaN of log 0 − log 0."""
    return math.exp(exponent) if exponent > -LARGEST_EXPONENT else 0.0


@inline
def log_add(one: float, other: float) -> float:
    """log(e^one + e^other)."""
    larger = max(one, other)
    log_ratio = min(one, other) - larger
    return larger + math.log1p(math.exp(log_ratio)) if log_ratio > _LOST_IN_ROUNDING else larger


@inner
def normalise(log_terms: Floats) -> float:
    """Turn each of `log_terms` into its share of their sum, in place. Returns the log of that sum."""
    largest = -np.inf
    for log_term in log_terms:
        largest = max(largest, log_term)
    total = 0.0
    for position in range(len(log_terms)):
        log_terms[position] = exp_or_zero(log_terms[position] - largest)
        total += log_terms[position]
    if total > 0:
        for position in range(len(log_terms)):
            log_terms[position] /= total
    return largest + np.log(total)
