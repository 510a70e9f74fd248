"""Quasi-random draws behind the interface of a NumPy generator."""

import math
from typing import Any

import numpy as np
from scipy import special

from fusion_sim.arrays import TINY

_DIMENSIONS = 48
"""Sobol points gain little over random ones in their later coordinates."""
_HALF_STEP = 2.0**-31
"""SciPy's points are multiples of 2^−30. This moves them to the middle of their cells, so that none is 0."""


class QuasiGenerator(np.random.Generator):
    """Each uniform or normal draw with `points` rows takes the next coordinates of one scrambled Sobol set.

    Any other draw, and any beyond the set's dimensions, is pseudo-random. Either way each row has the right
    law, so code that samples needs no change, and its averages converge faster.

    Parameters
    ----------
    source : numpy.random.Generator
        Scrambles the set, and gives the pseudo-random draws.
    points : int
        The size of the set, a power of two.
    """

    def __init__(self, source: np.random.Generator, points: int) -> None:
        from scipy.stats import qmc  # scipy.stats is slow to import, and only the solver needs it.

        super().__init__(source.bit_generator)
        scrambler = np.random.default_rng(source.integers(2**63))
        sobol = qmc.Sobol(_DIMENSIONS, rng=scrambler)
        self._unused = sobol.random_base2(int(math.log2(points))) + _HALF_STEP

    # The two methods override NumPy's, whose many overloads only `Any` can match.

    def random(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        draws = super().random(size, *args, **kwargs)
        points, coordinates_left = self._unused.shape
        if np.ndim(draws) and len(draws) == points:
            # Overwrite the first columns, through a view, with as many coordinates as are left.
            columns = draws.reshape(points, -1)
            taken = min(columns.shape[1], coordinates_left)
            columns[:, :taken] = self._unused[:, :taken]
            self._unused = self._unused[:, taken:]
        return draws

    def standard_normal(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        return special.ndtri(np.maximum(self.random(size), TINY))
