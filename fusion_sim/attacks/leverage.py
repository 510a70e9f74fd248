"""How much each sensor says of X, and so what an attacker gains by holding it."""

from functools import cached_property

import numpy as np
from scipy import linalg

from fusion_sim.arrays import Floats, Ints
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.model.network import Network

_SOURCE_DRAWS = 1000
_UNSEEN = 1e-10
_ROUNDING = 1e-13
_KEPT_DIRECTIONS = 4096

Team = tuple[int, ...]
"""Sensors, by their positions in the network."""


class Leverage:
    """The scales in which lies are measured. `slots` is the most samples that each sensor takes in a window."""

    def __init__(self, network: Network, slots: Ints) -> None:
        self._network = network
        self._slots = slots
        self._directions: dict[Team, Floats] = {}

    @cached_property
    def error(self) -> Floats:
        """The standard error of each clean sensor's mean in a full window."""
        return SensorMeans(self._network, self._slots).lossless_error()

    @cached_property
    def rows(self) -> Floats:
        """Each sensor's gain over its standard error, as (sensor, component of X)."""
        return self._network.rows / self.error[:, None]

    @cached_property
    def precision(self) -> Floats:
        """How much each sensor says of X."""
        return (self.rows**2).sum(axis=1)

    @cached_property
    def typical_precision(self) -> float:
        """The median over the sensors that say anything of X."""
        telling = self.precision[self.precision > 0]
        return float(np.median(telling)) if len(telling) else 1.0

    @cached_property
    def source(self) -> Floats:
        """Draws of X from its prior, as (draw, component)."""
        draws = self._network.prior.sample(np.random.default_rng(0), (_SOURCE_DRAWS,))
        return draws.reshape(_SOURCE_DRAWS, -1)

    def weakest_direction(self, team: Team) -> Floats:
        """The unit shift of X that the team sees most of, beside what the other sensors and the prior do.

        If there are shifts that no other sensor sees at all, it is one of those: the injection a = H·c.
        """
        if self.rows.shape[1] == 1:
            return np.ones(1)
        if team not in self._directions:
            if len(self._directions) == _KEPT_DIRECTIONS:
                self._directions.clear()
            self._directions[team] = self._solve_for_direction(team)
        return self._directions[team]

    @cached_property
    def _prior_precision(self) -> Floats:
        return np.linalg.inv(np.cov(self.source.T))

    def _solve_for_direction(self, team: Team) -> Floats:
        lying = self.rows[list(team)]
        others = np.delete(self.rows, team, axis=0)
        basis = linalg.null_space(others, rcond=_UNSEEN)
        if not np.abs(lying @ basis).max(initial=0.0) > _UNSEEN * np.abs(lying).max():
            basis = np.eye(lying.shape[1])
        resistance = basis.T @ (others.T @ others + self._prior_precision) @ basis
        direction = basis @ linalg.eigh(basis.T @ lying.T @ lying @ basis, resistance)[1][:, -1]
        direction /= np.linalg.norm(direction) * np.sign(direction[np.argmax(np.abs(direction))])
        return np.where(np.abs(direction) > _ROUNDING, direction, 0.0)

    def unit(self, team: Team, direction: Floats) -> float:
        """How far X must shift in this direction to move a typical member's mean by one standard error."""
        seen = sorted(filter(None, np.abs(self.rows[list(team)] @ direction).tolist()))
        return 1 / seen[len(seen) // 2] if seen else 1.0
