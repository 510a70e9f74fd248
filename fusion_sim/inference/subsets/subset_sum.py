"""A prior over subsets in any of its forms, for Python and for compiled loops."""

from functools import cached_property

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT, Flags, Floats, Ints, Rows, log, row_numbers
from fusion_sim.compiled import compiled, inline, inner
from fusion_sim.inference.subsets.base import (
    BY_SIZE,
    INDEPENDENT,
    LISTED,
    NONE_ATTACKED,
    SubsetTable,
    Workspace,
)
from fusion_sim.inference.subsets.by_size import log_total_by_size, shares_by_size
from fusion_sim.inference.subsets.independent import log_total_independent, shares_independent
from fusion_sim.inference.subsets.listed import log_total_listed, shares_listed

_UNUSED = np.zeros((1, 0))
NOBODY = SubsetTable(NONE_ATTACKED, _UNUSED, _UNUSED, _UNUSED, members=np.zeros((0, 0), dtype=bool))
"""Every sensor is clean, so the sum is Π_l L⁰_l."""


def workspace(table: SubsetTable, sensors: int) -> Workspace:
    return Workspace(
        clean=np.empty(sensors),
        compromised=np.empty(sensors),
        sums=np.empty(table.log_weights.shape[1]),
        factors=np.empty((sensors, 2)),
    )


@inline
def _row(values: Floats, window: int) -> int:
    return window if len(values) > 1 else 0


@inner
def log_total(table: SubsetTable, window: int, work: Workspace) -> float:
    """The log of the sum, for the log-likelihoods in `work`."""
    log_weights = table.log_weights[_row(table.log_weights, window)]
    log_exposure = table.log_exposure[_row(table.log_exposure, window)]
    if table.form == BY_SIZE:
        return log_total_by_size(work, log_weights, table.weights[_row(table.weights, window)], log_exposure)
    if table.form == INDEPENDENT:
        return log_total_independent(work, log_exposure)
    if table.form == LISTED:
        return log_total_listed(work, log_weights, table.members)
    total = 0.0
    for clean in work.clean:
        total += clean
    return total


@compiled
def _log_totals(
    table: SubsetTable, room: Workspace, rows: Ints, clean: Floats, compromised: Floats
) -> Floats:
    """From (row, node, sensor) to (row, node)."""
    result = np.empty(clean.shape[:2])
    for row in range(clean.shape[0]):
        for node in range(clean.shape[1]):
            work = Workspace(clean[row, node], compromised[row, node], room.sums, room.factors)
            result[row, node] = log_total(table, rows[row], work)
    return result


@compiled
def _shares(table: SubsetTable, room: Workspace, rows: Ints, clean: Floats, compromised: Floats) -> Floats:
    """All are (row, node, sensor)."""
    result = np.empty(clean.shape)
    before = np.empty((clean.shape[2], table.weights.shape[1]))
    for row in range(clean.shape[0]):
        log_weights = table.log_weights[_row(table.log_weights, rows[row])]
        weights = table.weights[_row(table.weights, rows[row])]
        log_exposure = table.log_exposure[_row(table.log_exposure, rows[row])]
        for node in range(clean.shape[1]):
            work = Workspace(clean[row, node], compromised[row, node], room.sums, room.factors)
            if table.form == BY_SIZE:
                shares_by_size(work, log_weights, weights, log_exposure, before, result[row, node])
            elif table.form == INDEPENDENT:
                shares_independent(work, log_exposure, result[row, node])
            else:
                shares_listed(work, log_weights, table.members, result[row, node])
    return result


@compiled
def _subset_shares(
    table: SubsetTable, room: Workspace, rows: Ints, clean: Floats, compromised: Floats
) -> Floats:
    """From (row, node, sensor) to (row, node, subset)."""
    result = np.empty((clean.shape[0], clean.shape[1], len(room.sums)))
    for row in range(clean.shape[0]):
        for node in range(clean.shape[1]):
            work = Workspace(clean[row, node], compromised[row, node], result[row, node], room.factors)
            log_total_listed(work, table.log_weights[_row(table.log_weights, rows[row])], table.members)
    return result


class SubsetSum:
    """A prior over subsets. Its arrays are (window, …), with one row if all windows share it.

    The methods take the log-likelihoods `clean` and `compromised` as (sensor, node, row), where `rows` says which
    windows.
    """

    def __init__(self, table: SubsetTable) -> None:
        self.table = table

    @classmethod
    def by_size(cls, log_weights: Floats, log_exposure: Floats) -> "SubsetSum":
        """P(S) = w_|S| · Π_{l∈S} exposure_l, for the sizes 0…K."""
        # A weight that does not fit a double makes the quick sum infinite or NaN, and so calls for the careful one.
        weights = np.where(
            log_weights < LARGEST_EXPONENT, np.exp(np.minimum(log_weights, LARGEST_EXPONENT)), np.inf
        )
        return cls(
            NOBODY._replace(form=BY_SIZE, log_weights=log_weights, weights=weights, log_exposure=log_exposure)
        )

    @classmethod
    def independent(cls, log_odds: Floats) -> "SubsetSum":
        """Each sensor has its own odds. There is no K, and the prior is not normalised."""
        return cls(NOBODY._replace(form=INDEPENDENT, log_exposure=np.ascontiguousarray(log_odds)))

    @classmethod
    def listed(cls, subsets: Flags, log_weights: Floats) -> "SubsetSum":
        """`subsets` is (subset, sensor), and `log_weights` holds their log P(S)."""
        members = np.ascontiguousarray(subsets.T)
        return cls(
            NOBODY._replace(form=LISTED, log_weights=np.ascontiguousarray(log_weights), members=members)
        )

    @cached_property
    def log_odds(self) -> Floats:
        """Roughly each sensor's prior log odds of being compromised, as (sensor, window) or (sensor, 1)."""
        table = self.table
        if table.form == LISTED:
            return log(table.members @ np.exp(table.log_weights.T))
        return (table.log_exposure + table.log_weights[:, 1:2].sum(axis=1, keepdims=True)).T

    def _arguments(
        self, clean: Floats, compromised: Floats, rows: Rows
    ) -> tuple[SubsetTable, Workspace, Ints, Floats, Floats]:
        numbers = row_numbers(rows, clean.shape[2])
        work = workspace(self.table, len(clean))
        return self.table, work, numbers, np.ascontiguousarray(clean.T), np.ascontiguousarray(compromised.T)

    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The log of the sum, as (node, row)."""
        return _log_totals(*self._arguments(clean, compromised, rows)).T

    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The share of the sum from the subsets that hold each sensor, as (sensor, node, row)."""
        return _shares(*self._arguments(clean, compromised, rows)).T

    def subset_shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The share of the sum from each subset of a list, as (subset, node, row)."""
        return _subset_shares(*self._arguments(clean, compromised, rows)).T
