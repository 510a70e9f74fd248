"""When the attack is on. No timing puts more than the budget of sensors into one window, or exceeds the duty.

So a hopping attacker moves only between windows, and rests for one where they slide. Lengths are in windows.
"""

import math
from typing import Any, Literal, NamedTuple

from fusion_sim.clock import SECOND, exact
from fusion_sim.worst_case.scope import Scope

_LENGTHS = (1, 2, 3, 4, 6, 8, 16, 32, 64)
REACTIVE_BURST = 8
"""What stands for the length of a burst that only an alarm ends."""
_SLACK = 1e-9


class Timing(NamedTuple):
    kind: Literal["steady", "bursts", "hopping", "edge", "hide", "hop"]
    """The last two react to alarms. Bursts at the "edge" lie half in one window and half in the next."""
    length: float = 0.0
    """Of a burst."""
    period: int = 0
    """From one burst to the next, or the rest after an alarm."""

    @property
    def reacts(self) -> bool:
        return self.kind in ("hide", "hop")

    @property
    def moves(self) -> bool:
        """Whether it goes on to the reserves, if the team has any."""
        return self.kind in ("hopping", "edge", "hop")

    @property
    def rests(self) -> bool:
        """Whether it may leave part of its duty unused, so as to hide among the false alarms."""
        return self.kind not in ("steady", "hopping")

    @property
    def title(self) -> str:
        return "reactive" if self.reacts else self.kind


def steady(scope: Scope) -> Timing:
    return Timing("steady", length=math.floor(scope.duty * scope.span + _SLACK), period=scope.span)


def repeated(scope: Scope, kind: Any, length: float, period: float = 0) -> Timing | None:
    """Bursts every `period` or as soon after as the budget allows. None if not even one fits into a run."""
    touched = 2 * math.ceil(length / 2) if kind == "edge" else length
    if kind != "bursts" and scope.scenario.calendar.sliding:
        touched += 1
    period = math.ceil(max(period, touched, length / scope.duty) - _SLACK)
    return Timing(kind, length, period) if period <= scope.span else None


def surveyed(scope: Scope) -> list[Timing]:
    # The shortest burst that puts a sample of each sensor into the windows on both sides of an edge.
    sliver = 2 / int(scope.slots.min())
    timings = [
        steady(scope),
        repeated(scope, "hopping", 1),
        repeated(scope, "hopping", 8),
        repeated(scope, "bursts", 8, period=16),
        repeated(scope, "bursts", 1, period=10),
        repeated(scope, "edge", math.ceil(100 * sliver) / 100),
    ]
    return [timing for timing in timings if timing]


def reactive(scope: Scope) -> list[Timing]:
    least = int(scope.scenario.calendar.sliding)
    return [Timing("hop", period=least), Timing("hide", period=2), Timing("hide", period=8)]


def neighbours(scope: Scope, timing: Timing) -> list[Timing]:
    """The same kind at other lengths, and with longer rests."""
    if timing.kind == "steady" or timing.reacts:
        return []
    lengths = (timing.length / 2, 0.5, 1, 2, 4) if timing.kind == "edge" else _LENGTHS
    rest = timing.period - timing.length if timing.kind == "bursts" else 0
    found = [repeated(scope, timing.kind, length, length + rest) for length in lengths]
    if timing.rests:
        found += [repeated(scope, timing.kind, timing.length, timing.length + pause) for pause in (1, 3, 30)]
    return [other for other in dict.fromkeys(found) if other and other != timing]


def adversary_keys(scope: Scope, timing: Timing) -> dict[str, Any]:
    """The keys of the adversary that keeps this timing."""
    fusion = scope.scenario.fusion
    if timing.reacts:
        # It acts at the first window's edge after a decision.
        delay = float(-exact(fusion.grace) % exact(fusion.step) / SECOND)
        return {
            "kind": "reactive",
            "response": timing.kind,
            "rest": scope.seconds(timing.period),
            "delay": delay,
        }

    # Each burst comes at the end of its period, so the rule has seen calm, and the run holds no more than the duty.
    start = timing.period - timing.length
    if timing.kind == "edge":
        start = timing.period - math.ceil(timing.length / 2) - timing.length / 2
    return {
        "kind": "periodic",
        "period": scope.seconds(timing.period),
        "duty": timing.length / timing.period,
        "phase": scope.seconds(start),
    }


def words(scope: Scope, timing: Timing, moving: bool) -> str:
    """As the end of a sentence."""
    length = f"{scope.seconds(timing.length):.10g} s"
    period = f"{scope.seconds(timing.period):.10g} s"
    if timing.kind == "hide":
        return f"lying low for {period} after each alarm"
    if timing.kind == "hop":
        return "moving on at each alarm"
    if timing.length == timing.period:
        return f"moving on every {period}" if moving else "all the time"
    if timing.kind == "steady":
        return f"for the last {length} of {period}"
    where = " across a window's edge" if timing.kind == "edge" else ""
    return f"for {length} in every {period}{where}" + (", moving on each time" if moving else "")
