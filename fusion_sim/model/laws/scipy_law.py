"""Any continuous `scipy.stats` distribution as a law."""

from typing import Any

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.model.laws.base import Law, Noise, Shape


class ScipyLaw(Law):
    """A continuous `scipy.stats` distribution as a law.

    Parameters
    ----------
    distribution : object
        A frozen distribution such as `stats.gumbel_r(scale=2)`, or one of the newer kind such as
        `stats.Normal()`. SciPy gives the two no common type.
    """

    def __init__(self, distribution: Any) -> None:
        if not hasattr(distribution, "logpdf"):
            raise ValueError("a scipy.stats distribution must be continuous")
        self.distribution = distribution

    def logpdf(self, residual: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log_density = np.asarray(self.distribution.logpdf(residual))
        # NaN comes only from overflow far in a tail, and +∞ only exactly on a pole, which has no mass.
        return np.where(log_density < np.inf, log_density, -np.inf)

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        is_frozen = hasattr(self.distribution, "rvs")
        if is_frozen:
            return self.distribution.rvs(size=shape, random_state=rng)
        return self.distribution.sample(shape, rng=rng)


def from_scipy(value: object) -> object:
    """Wrap a scipy.stats distribution; leave anything else as it is."""
    if not isinstance(value, Noise) and hasattr(value, "support") and hasattr(value, "logcdf"):
        return ScipyLaw(value)
    return value
