"""What the rules did in the windows around a switch of the attack, averaged over the episodes."""

import math

import numpy as np
import pandas as pd
from scipy import special

from fusion_sim.analysis.intervals import log_symmetric, wilson
from fusion_sim.arrays import Floats, Ints
from fusion_sim.report.data.reading import Block

LAGS = np.arange(-5, 11)
"""Windows since the switch. Window 0 is the first to end after it."""
FEWEST_EPISODES = 20
"""Squared errors are skewed, so a mean of fewer has no interval that could be trusted."""
_SLACK = 1e-4
"""Times closer than this share of a hop are the same: the stored ones are rounded to floats."""


def _add_powers(sums: Floats, rows: Ints, values: Floats) -> None:
    """Add each value's powers 0, 1 and 2 to its row of `sums`, which is (power, row, rule). NaN is no value."""
    with np.errstate(over="ignore"):
        for power, total in enumerate(sums):
            np.add.at(total, rows, np.where(np.isnan(values), 0, values**power))


class Switches:
    """Onsets after a quiet time or, with `onset` false, ends that lead into one.

    A window counts toward a switch only if it reaches past no other, so the points show that switch alone.
    """

    def __init__(
        self, episodes: pd.DataFrame, onset: bool, span: tuple[float, float], hop: float, rules: int
    ):
        self._hop, self._times = hop, {}
        for replication, own in episodes.groupby("replication"):
            edges = np.concatenate([span[:1], own[["start", "end"]].to_numpy().ravel(), span[1:]])
            middle = np.arange(1 if onset else 2, len(edges) - 1, 2)
            since, time, until = (edges[middle + step] for step in (-1, 0, 1))
            alone = np.minimum(time - since, until - time) > _SLACK * hop
            if alone.any():
                self._times[replication] = since[alone], time[alone], until[alone]
        self.count = sum(len(times[1]) for times in self._times.values())
        self._sums = np.zeros((2, 3, len(LAGS), rules))
        """For the squared error and the alarm, the sums of their powers 0, 1 and 2."""

    def add(self, block: Block) -> None:
        """Take in windows of one replication."""
        if block.replication[0] not in self._times:
            return
        since, time, until = self._times[block.replication[0]]
        slack, values = _SLACK * self._hop, (block.squared_error, block.alarm)
        following = np.searchsorted(time, block.end - slack)
        for switch in (following - 1, following):
            known = (switch >= 0) & (switch < len(time))
            switch = np.where(known, switch, 0)
            lag = np.ceil((block.end - slack - time[switch]) / self._hop).astype(int) - 1
            known &= (block.start > since[switch] - slack) & (block.end < until[switch] + slack)
            known &= (lag >= LAGS[0]) & (lag <= LAGS[-1])
            for sums, value in zip(self._sums, values, strict=True):
                _add_powers(sums, lag[known] - LAGS[0], value[known])

    def means(self) -> Floats:
        """The squared error and the share of alarms, each as (lag, rule); NaN where no window counted."""
        count = self._sums[:, 0]
        return self._sums[:, 1] / np.where(count > 0, count, np.nan)

    def intervals(self) -> Floats:
        """The low and the high ends for the `means`; NaN where too few episodes counted.

        Each episode gives a point one window, so these are taken to be independent.
        """
        means = self.means()
        ends = np.full((2, *means.shape), np.nan)
        enough = (self._sums[:, 0] >= FEWEST_EPISODES) & np.isfinite(self._sums[:, 2])
        for series, lag, rule in np.argwhere(enough):
            count, total, squares = self._sums[series, :, lag, rule]
            mean = means[series, lag, rule]
            if series == 0:
                error = math.sqrt(max(squares - total * mean, 0) / (count - 1) / count)
                found = log_symmetric(mean, special.stdtrit(count - 1, 0.975) * error, int(count))
            else:
                found = wilson(mean, count, int(count))
            ends[:, series, lag, rule] = found.low, found.high
        return ends
