"""A fusion center for sensors that report only when their reading changes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags, Floats, carried, last_true
from fusion_sim.clock import exact
from fusion_sim.errors import InputError
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.center import Center, Decided
from fusion_sim.fusion.samples import own_or_blank
from fusion_sim.fusion.windowing import Closed, Windower
from fusion_sim.model.packed import OWN_COLUMNS, Packed
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule


def windows_stood_in(hold: float | None, hop: float) -> int:
    """How many windows a reading stands in for, after its own. None starts more than `hold` seconds after it."""
    if hold is None:
        return 0
    if hold < hop:
        raise InputError(f"a hold of {hold:g} s does not reach the next window, {hop:g} s later; raise it")
    return exact(hold) // exact(hop)


def _last_readings(packed: Packed) -> Floats:
    """Each sensor's last value, and then what that has of its own. It means nothing where the sensor has none."""
    rows = np.column_stack([packed.values, own_or_blank(packed.own, len(packed.values))])
    rows = np.vstack([np.full(rows.shape[1], np.nan), rows])
    return rows[last_true(~np.isnan(rows[:, 0]))[packed.stop]]


class _HoldingWindower(Windower):
    """Gives a sensor that is not heard in a window one sample there: its last reading."""

    def __init__(self, calendar: Calendar, sensors: int, stand_in_windows: int) -> None:
        super().__init__(calendar, sensors)
        self._stand_in_windows = stand_in_windows
        self._reading = np.full((sensors, 1 + OWN_COLUMNS), np.nan)
        self._heard_in = np.full(sensors, -stand_in_windows - 1)

    def close(self, first: int, stop: int) -> Closed:
        closed = super().close(first, stop)
        packed = closed.windows.packed
        heard = closed.counts.used > 0
        index = np.broadcast_to(closed.windows.index[:, None], heard.shape)

        reading = carried(_last_readings(packed), heard[:, :, None], before=self._reading)
        heard_in = carried(index, heard, before=self._heard_in)
        self._reading = reading[-1]
        self._heard_in = heard_in[-1]

        stands_in = ~heard & (index - heard_in <= self._stand_in_windows)
        place = len(packed.values) + stands_in.cumsum().reshape(stands_in.shape) - 1
        filled = packed._replace(
            values=np.append(packed.values, reading[stands_in, 0]),
            stamps=np.append(packed.stamps, closed.start[stands_in.nonzero()[0]]),
            first=np.where(stands_in, place, packed.first),
            stop=np.where(stands_in, place + 1, packed.stop),
        )
        if len(packed.own) or not np.isnan(reading[stands_in, 1:]).all():
            own = own_or_blank(packed.own, len(packed.values))
            filled = filled._replace(own=np.vstack([own, reading[stands_in, 1:]]))
        return closed._replace(windows=closed.windows.with_readings(filled))


def _new_precision(rule: Rule, windows: Windows, heard: Flags) -> Floats:
    """The precision that the readings of the `heard` sensors give in each window, if all are trusted."""
    if not rule.context.network.x_is_scalar:
        return np.where(heard.any(axis=1), np.inf, 0.0)
    estimator = rule.context.scalar_estimator("hold")
    return estimator.likelihood(windows.only(heard[:, :, None]), compromised=False).precision.sum(axis=0)


def _with_variance(made: Decisions, variance: Floats) -> Decisions:
    """The decisions with a greater variance, which the components of a vector X share in proportion."""
    if made.variances is None:
        return replace(made, variance=variance)
    total = made.variances.sum(axis=1)
    growth = np.divide(variance, total, out=np.ones_like(total), where=total > 0)
    return replace(made, variance=variance, variances=made.variances * growth[:, None])


class HoldingCenter(Center):
    """Lets a sensor's last reading stand in for it, in up to `stand_in_windows` windows after the last that heard it.

    A stand-in is one sample, however long the window, so it has no scatter by which to look stuck. The batch's
    counts leave it out. A rule with memory would take it for news in every window. So where any reading stands in,

        1/variance ≤ 1/(the variance in the window before) + the precision of the new readings.

    The other parameters are those of `Center`.
    """

    def __init__(
        self, *, stand_in_windows: int, rules: Sequence[Rule], sensors: int, **parameters: Any
    ) -> None:
        super().__init__(rules=rules, sensors=sensors, **parameters)
        self.windower = _HoldingWindower(self.calendar, sensors, stand_in_windows)
        self._last_variance = {rule.name: 0.0 for rule in rules}

    def decide_until(self, stop: int) -> Iterator[Decided]:
        for decided in super().decide_until(stop):
            decisions = decided.batch.decisions
            heard = decided.batch.counts.used > 0
            holds = ((decided.windows.counts > 0) & ~heard).any(axis=1)
            for rule in self._rules:
                made = decisions[rule.name]
                if made.variance is not None:
                    news = _new_precision(rule, decided.windows, heard)
                    decisions[rule.name] = _with_variance(
                        made, self._bounded(rule, made.variance, news, holds)
                    )
            yield decided

    def _bounded(self, rule: Rule, variance: Floats, news: Floats, holds: Flags) -> Floats:
        """`variance`, raised where the bound asks for it."""
        series = [self._last_variance[rule.name], *variance.tolist()]
        for row in np.flatnonzero(holds).tolist():
            before = series[row]
            least = before / (1 + before * float(news[row]))
            series[row + 1] = max(series[row + 1], least)
        self._last_variance[rule.name] = series[-1]
        return np.array(series[1:])
