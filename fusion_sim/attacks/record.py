"""The ground truth about attacks, window by window."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.fusion.batch import Truth
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.windowing import Closed
from fusion_sim.model.attack_plan import Plan, segment_at


class _Judged(NamedTuple):
    """As in `Truth`."""

    attacked: Flags
    faulty: Flags
    under_attack: Flags
    straddles: Flags


@compiled
def _judge(
    starts: Ints, codes: Ints, start: Ints, end: Ints, taken: Ints, struck: Ints, found: _Judged
) -> None:
    """A sensor is judged by how many of its samples were `struck` or, if it took none, by its state at the start."""
    segment = 0
    for window in range(len(start)):
        segment = segment_at(starts, start[window], segment)
        found.straddles[window] = segment + 1 < len(starts) and starts[segment + 1] < end[window]
        for sensor in range(taken.shape[1]):
            attacked = (struck[window, sensor] if taken[window, sensor] else codes[segment, sensor]) > 0
            found.attacked[window, sensor] = attacked
            found.faulty[window, sensor] = attacked & (2 * struck[window, sensor] >= taken[window, sensor])
            found.under_attack[window] |= attacked


class AttackRecord:
    """Keeps the plan for as long as some open window overlaps it."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._plans: list[Plan] = []
        self._told_until = 0

    def extend(self, plan: Plan) -> None:
        self._plans.append(plan)

    def overlay(self, plan: Plan) -> None:
        """Add attacks to a time that has been recorded already."""
        self._plans = [Plan.join(self._plans).under(plan)]

    def truth(self, closed: Closed, x: Floats | None) -> Truth:
        """The truth about the windows that are next to be decided, in which X averaged `x`."""
        index = closed.windows.index
        known = Plan.join(self._plans)
        self._plans = [known.between(self._calendar.start(int(index[-1]) + 1) - 1, known.end)]
        news = known.between(max(self._told_until, int(closed.start[0])), int(closed.end[-1]))
        self._told_until = news.end

        found = _Judged(
            attacked=np.empty(closed.taken.shape, dtype=bool),
            faulty=np.empty(closed.taken.shape, dtype=bool),
            under_attack=np.zeros(len(index), dtype=bool),
            straddles=np.empty(len(index), dtype=bool),
        )
        codes = np.ascontiguousarray(known.codes, dtype=np.int32)
        _judge(known.starts, codes, closed.start, closed.end, closed.taken, closed.attacked, found)
        return Truth(x=x, plan=news, **found._asdict())
