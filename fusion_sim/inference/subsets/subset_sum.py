"""A prior over subsets in any of its forms, for Python and for compiled loops."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, log, row_numbers
from fusion_sim.compiled import compiled, inline, inner
from fusion_sim.inference.subsets.base import (
    BY_SIZE,
    BY_SIZE_IN_LOGS,
    INDEPENDENT,
    LISTED,
    NONE_ATTACKED,
    SubsetTable,
    Workspace,
)
from fusion_sim.inference.subsets.by_size import fits_doubles, scaled_sum, shares_by_size
from fusion_sim.inference.subsets.in_logs import scaled_sum_in_logs, shares_in_logs
from fusion_sim.inference.subsets.independent import shares_independent, sum_independent
from fusion_sim.inference.subsets.listed import shares_listed, sum_listed

_UNUSED = np.zeros((1, 0))
NOBODY = SubsetTable(NONE_ATTACKED, _UNUSED, _UNUSED, _UNUSED, members=np.zeros((0, 0), dtype=bool))
"""Every sensor is clean, so the sum is Π_l L⁰_l."""


def workspace(table: SubsetTable, sensors: int, nodes: int) -> Workspace:
    sums = table.log_weights.shape[1]
    return Workspace(
        clean=np.empty((sensors, nodes)),
        compromised=np.empty((sensors, nodes)),
        log_total=np.empty(nodes),
        sums=np.empty((sums, nodes)),
        factors=np.empty((2, sensors, nodes)),
        log_scale=np.empty(nodes),
        tilt=np.empty(nodes),
    )


@inner
def _row(values: Floats, window: int) -> int:
    return window if len(values) > 1 else 0


@inline
def sum_subsets(table: SubsetTable, window: int, work: Workspace) -> None:
    """Put in `work.log_total` the log of the sum, for the log-likelihoods in `work`."""
    log_weights = table.log_weights[_row(table.log_weights, window)]
    log_exposure = table.log_exposure[_row(table.log_exposure, window)]
    if table.form == BY_SIZE:
        scaled_sum(work, log_weights, table.weights[_row(table.weights, window)], log_exposure)
        for node in range(len(work.log_total)):
            work.log_total[node] += work.log_scale[node]
    elif table.form == BY_SIZE_IN_LOGS:
        for node in range(len(work.log_total)):
            scaled_sum_in_logs(work, log_weights, log_exposure, node)
            work.log_total[node] += work.log_scale[node]
    elif table.form == INDEPENDENT:
        sum_independent(work, log_exposure)
    elif table.form == LISTED:
        sum_listed(work, log_weights, table.members)
    else:
        for node in range(work.clean.shape[1]):
            total = 0.0
            for sensor in range(work.clean.shape[0]):
                total += work.clean[sensor, node]
            work.log_total[node] = total


# These three take log-likelihoods as (row, sensor, node), and fill `result` for each row.


@compiled
def _log_totals(
    table: SubsetTable, room: Workspace, rows: Ints, clean: Floats, compromised: Floats, result: Floats
) -> None:
    for row, window in enumerate(rows):
        work = Workspace(
            clean[row], compromised[row], result[row], room.sums, room.factors, room.log_scale, room.tilt
        )
        sum_subsets(table, window, work)


@compiled
def _subset_shares(
    table: SubsetTable, room: Workspace, rows: Ints, clean: Floats, compromised: Floats, result: Floats
) -> None:
    for row, window in enumerate(rows):
        work = Workspace(
            clean[row], compromised[row], room.log_total, result[row], room.factors, room.log_scale, room.tilt
        )
        sum_listed(work, table.log_weights[_row(table.log_weights, window)], table.members)


@compiled
def sensor_shares(
    table: SubsetTable,
    room: Workspace,
    rows: Ints,
    clean: Floats,
    compromised: Floats,
    result: Floats,
    before: Floats,
) -> None:
    for row, window in enumerate(rows):
        work = Workspace(
            clean[row], compromised[row], room.log_total, room.sums, room.factors, room.log_scale, room.tilt
        )
        log_weights = table.log_weights[_row(table.log_weights, window)]
        log_exposure = table.log_exposure[_row(table.log_exposure, window)]
        if table.form == BY_SIZE:
            weights = table.weights[_row(table.weights, window)]
            shares_by_size(work, log_weights, weights, log_exposure, before, result[row])
        elif table.form == BY_SIZE_IN_LOGS:
            shares_in_logs(work, log_weights, log_exposure, before, result[row])
        elif table.form == INDEPENDENT:
            shares_independent(work, log_exposure, result[row])
        else:
            shares_listed(work, log_weights, table.members, result[row])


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
        exposed = int((log_exposure > -np.inf).any(axis=0).sum())
        form = BY_SIZE if fits_doubles(log_weights, exposed) else BY_SIZE_IN_LOGS
        with np.errstate(over="ignore"):
            weights = np.exp(log_weights)
        return cls(
            NOBODY._replace(form=form, log_weights=log_weights, weights=weights, log_exposure=log_exposure)
        )

    @classmethod
    def independent(cls, log_odds: Floats) -> "SubsetSum":
        """Each sensor has its own odds. There is no K, and the prior is not normalised."""
        return cls(NOBODY._replace(form=INDEPENDENT, log_exposure=np.ascontiguousarray(log_odds)))

    @classmethod
    def listed(cls, subsets: Flags, log_weights: Floats) -> "SubsetSum":
        """`subsets` is (subset, sensor), and `log_weights` holds their log P(S)."""
        members = np.ascontiguousarray(subsets)
        return cls(
            NOBODY._replace(form=LISTED, log_weights=np.ascontiguousarray(log_weights), members=members)
        )

    @cached_property
    def log_odds(self) -> Floats:
        """Roughly each sensor's prior log odds of being compromised, as (sensor, window) or (sensor, 1)."""
        table = self.table
        if table.form == LISTED:
            return log(table.members.T @ np.exp(table.log_weights.T))
        return (table.log_exposure + table.log_weights[:, 1:2].sum(axis=1, keepdims=True)).T

    def _apply(
        self,
        loop: Callable[..., None],
        size: tuple[int, ...],
        clean: Floats,
        compromised: Floats,
        rows: Rows,
        *room: Floats,
    ) -> Floats:
        """What `loop` gives, as (*size, node, row)."""
        sensors, nodes, count = clean.shape
        result = np.empty((count, *size, nodes))
        by_row = [np.ascontiguousarray(values.transpose(2, 0, 1)) for values in (clean, compromised)]
        loop(
            self.table,
            workspace(self.table, sensors, nodes),
            row_numbers(rows, count),
            *by_row,
            result,
            *room,
        )
        return result.transpose(*range(1, result.ndim), 0)

    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The log of the sum, as (node, row)."""
        return self._apply(_log_totals, (), clean, compromised, rows)

    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The share of the sum from the subsets that hold each sensor, as (sensor, node, row)."""
        before = np.empty((len(clean), self.table.weights.shape[1], clean.shape[1]))
        return self._apply(sensor_shares, (len(clean),), clean, compromised, rows, before)

    def subset_shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        """The share of the sum from each subset of a list, as (subset, node, row)."""
        return self._apply(_subset_shares, (len(self.table.members),), clean, compromised, rows)
