"""The ground truth about attacks, window by window."""

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.fusion.batch import Truth
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.windowing import Closed
from fusion_sim.model.attack_plan import Plan


class AttackRecord:
    """Keeps the plan for as long as some open window overlaps it."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._plans: list[Plan] = []
        self._told_until = 0

    def extend(self, plan: Plan) -> None:
        self._plans.append(plan)

    def truth(self, closed: Closed, x: Floats | None) -> Truth:
        """The truth about the windows that are next to be decided, in which X averaged `x`."""
        index = closed.windows.index
        start = self._calendar.start(index)
        end = self._calendar.end(index)
        known = Plan.join(self._plans)
        plan = known.between(int(start[0]), int(end[-1]))
        next_start = self._calendar.start(int(index[-1]) + 1)
        self._plans = [known.between(next_start - 1, known.end)]

        # A sensor is judged by its samples or, if it took none, by its state at the window's start.
        at_start = plan.segment(start)
        attacked = np.where(closed.taken > 0, closed.attacked > 0, plan.codes[at_start] > 0)

        news = plan.between(self._told_until, plan.end)
        self._told_until = plan.end
        return Truth(
            x=x,
            attacked=attacked,
            faulty=attacked & (2 * closed.attacked >= closed.taken),
            under_attack=attacked.any(axis=1),
            straddles=plan.segment(end - 1) != at_start,
            plan=news,
        )
