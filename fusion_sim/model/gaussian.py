"""A normal law of X in its two forms: by its moments, and by what it adds to a prior."""

from typing import Any, NamedTuple

from fusion_sim.arrays import Floats


class Gaussian(NamedTuple):
    """The mean and variance of X, in one window or in each."""

    mean: Any
    variance: Any


class Information(NamedTuple):
    """What some readings add to a normal prior N(μ, σ²). The terms of independent readings add.

    For a posterior N(m, v):  precision = 1/v − 1/σ²,  weighted_shift = (m − μ)/v.
    The second is the information (precision × mean) of X − μ, of which the prior has none.
    """

    precision: Floats
    weighted_shift: Floats
