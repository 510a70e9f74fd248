"""Quasi-random draws behind the interface of a NumPy generator."""

import math
from typing import Any

import numpy as np
from scipy import special

_DIMENSIONS = 48


class QuasiGenerator(np.random.Generator):
    """Each uniform or normal draw with `points` rows takes the next coordinates of one scrambled Sobol set.

    Any other draw, and any beyond the set's dimensions, is pseudo-random. Either way each row has the right
    law, so code that samples needs no change, and its averages converge faster.
    """

    def __init__(self, source: np.random.Generator, points: int) -> None:
        from scipy.stats import qmc  # scipy.stats is slow to import, and only the solver needs it.

        super().__init__(source.bit_generator)
        sobol = qmc.Sobol(_DIMENSIONS, rng=np.random.default_rng(source.integers(2**63)))
        self._unused = sobol.random_base2(int(math.log2(points))) + 2.0**-31

    def random(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        result = super().random(size, *args, **kwargs)
        if np.ndim(result) and len(result) == len(self._unused):
            flat = result.reshape(len(result), -1)
            width = min(flat.shape[1], self._unused.shape[1])
            flat[:, :width], self._unused = self._unused[:, :width], self._unused[:, width:]
        return result

    def standard_normal(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        return special.ndtri(np.maximum(self.random(size), 1e-300))
