"""What the integrators ask of a prior over subsets."""

from abc import ABC, abstractmethod

from fusion_sim.arrays import Floats, Rows


def for_rows(values: Floats, rows: Rows) -> Floats:
    """Values of shape (n, window), or (n, 1) if all windows share them, lined up with (n, node, row)."""
    if values.shape[1] > 1:
        return values[:, None, rows]
    return values[:, None]


class SubsetSum(ABC):
    """A prior over subsets, in a form that sums quickly.

    `clean` and `compromised` are log-likelihoods as (sensor, node, row), and `rows` says which windows.
    """

    log_odds: Floats
    """Roughly each sensor's prior log odds of being compromised, as (sensor, window) or (sensor, 1)."""
    work: int = 1
    """Roughly the numbers held at once for each sensor and node."""

    @abstractmethod
    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The log of the sum, as (node, row)."""

    @abstractmethod
    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The share of the sum from the subsets that hold each sensor, as (sensor, node, row)."""
