"""The ground truth about attacks, window by window."""

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.attacks.plan import Plan
from fusion_sim.fusion.center import Truth
from fusion_sim.fusion.windowing import Calendar, Closed


class Timeline:
    """Keeps the plan for as long as some open window overlaps it."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._plans: list[Plan] = []

    def extend(self, plan: Plan) -> None:
        self._plans.append(plan)

    def truth(self, closed: Closed, x: Floats | None) -> tuple[Truth, Plan]:
        """The truth about these windows, and the plan over their span."""
        index, known = closed.windows.index, Plan.join(self._plans)
        start, end = self._calendar.start(index), self._calendar.end(index)
        plan = known.between(int(start[0]), int(end[-1]))
        self._plans = [known.between(self._calendar.start(int(index[-1]) + 1) - 1, known.end)]
        first = plan.segment(start)
        hit = (closed.states.T > 0).sum(axis=0, dtype=np.int32).T
        attacked = np.where(closed.taken > 0, hit > 0, plan.codes[first] > 0)
        faulty = attacked & (2 * hit >= closed.taken)
        return Truth(x, attacked, faulty, attacked.any(axis=1), plan.segment(end - 1) != first), plan
