"""A blind attack: a cycle of phases. Lengths are in windows."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.attacks.leverage import Team
from fusion_sim.text import listing
from fusion_sim.worst_case.deeds import Deed, Step, Use
from fusion_sim.worst_case.scope import Lengths, Scope

LENGTHS = Lengths(short=0.5, medium=2, long=8, confirming=24)
_SLACK = 1e-9


class Phase(NamedTuple):
    length: float
    team: Team = ()
    """Empty for a rest."""
    deed: Deed = Deed()
    roams: bool = False
    """Whether it takes as many other sensors at each of the tactic's stays, from all within reach."""
    dissenters: int = 0
    dissent: Deed = Deed()
    """What so many of the first members do in place of the `deed`."""

    @property
    def deeds(self) -> list[Deed]:
        """That of each member."""
        return [self.dissent] * self.dissenters + [self.deed] * (len(self.team) - self.dissenters)

    @property
    def holder(self) -> tuple[bool, frozenset[int] | int]:
        """The same for two phases that hold the same sensors at any one time."""
        return self.roams, len(self.team) if self.roams else frozenset(self.team)

    def reach(self, scope: Scope, spared: Team) -> list[int]:
        """Only a sensor with a compromised law can be made to lie."""
        if not self.roams:
            return list(self.team)
        lies = any(deed.lies for deed in self.deeds)
        return [
            sensor
            for sensor in np.flatnonzero(scope.network.vulnerable | (not lies)).tolist()
            if sensor not in spared
        ]


class Tactic(NamedTuple):
    phases: tuple[Phase, ...]
    stay: int = 1
    """For how long a team that roams is kept."""
    at_random: bool = False
    """Whether such teams are drawn at random, and not in turn."""
    aim: Team = ()
    """A vector X is shifted in the weakest direction of this team; by default in that of each phase's own."""
    spared: Team = ()
    """Sensors to which no team roams, such as those that another phase keeps under suspicion."""

    @property
    def lengths(self) -> Lengths:
        return LENGTHS

    @property
    def active(self) -> list[Phase]:
        return [phase for phase in self.phases if phase.team]

    @property
    def period(self) -> float:
        return sum(phase.length for phase in self.phases)

    @property
    def share(self) -> float:
        """Of the time under attack."""
        return sum(phase.length for phase in self.active) / self.period

    @property
    def size(self) -> float:
        """The largest of its sizes; 0 if it has none."""
        return max(deed.size for phase in self.active for deed in phase.deeds)

    @property
    def method(self) -> str:
        first = self.active[0]
        return "jam and lie" if first.dissenters and first.dissent.trick == "jam" else first.deed.method

    def timing(self, scope: Scope) -> str:
        if len(self.active) > 1:
            return "cycle"
        if self.active[0].roams:
            return "hopping"
        return "bursts" if self.period < scope.span else "steady"

    def shortest_stay(self, scope: Scope) -> float:
        """For how long it keeps a team at the least, rests included; ∞ if it has but one."""
        starts = np.cumsum([0, *(phase.length for phase in self.phases)])
        holders = [
            (start, phase.holder) for start, phase in zip(starts, self.phases, strict=False) if phase.team
        ]
        changes = [start for place, (start, holder) in enumerate(holders) if holder != holders[place - 1][1]]
        stays = np.diff([*changes, changes[0] + self.period]).tolist() if changes else []
        return min([*stays, self.stay if any(phase.roams for phase in self.active) else math.inf])

    def rests(self, scope: Scope) -> bool:
        """Whether it leaves more than half of its duty unused, so as to hide among the false alarms."""
        return self.share < scope.duty / 2

    def size_in_x(self, scope: Scope) -> float:
        """The amount of the last step of its first deed, as its words give it."""
        first = self.active[0]
        steps = first.deed.steps(self._use(scope, first))
        return next((step.amount for step in reversed(steps) if step.grows), steps[-1].amount)

    def scaled(self, factor: float) -> "Tactic":
        phases = (
            phase._replace(deed=phase.deed.scaled(factor), dissent=phase.dissent.scaled(factor))
            for phase in self.phases
        )
        return self._replace(phases=tuple(phases))

    def thinned(self, scope: Scope, factor: float) -> "Tactic | None":
        """With a share of the time that is less by about this factor. None if a run is too short for that.

        It rests for longer. An attack that fills the run begins later.
        """
        extra = min(math.ceil(self.period * (factor - 1)), math.floor(scope.span - self.period))
        if extra > 0:
            return self._replace(phases=(Phase(extra), *self.phases)).within(scope)
        last = self.phases[-1]
        length = math.floor(last.length / factor)
        if len(self.active) > 1 or not last.team or not length:
            return None
        return self._replace(phases=(Phase(scope.span - length), last._replace(length=length))).within(scope)

    # The budget.

    def within(self, scope: Scope) -> "Tactic | None":
        """The nearest tactic that keeps to the budget, or None if there is none.

        No window may hold more than the budget of sensors. So teams change only between windows, and after a window's
        rest where those slide. Rests come first, so that no part of a run is above the duty.
        """
        if not self.active or not all(self._is_possible(scope, phase) for phase in self.active):
            return None
        phases = [self._tidied(phase) for phase in self.phases]
        holders = {phase.holder for phase in phases if phase.team}
        roams = any(phase.roams for phase in phases if phase.team)
        moves = roams or len(holders) > 1
        if moves and (scope.stay >= scope.span or any(_restamps(phase) for phase in phases)):
            return None

        stay = max(self.stay, scope.stay)
        if moves:
            least = scope.stay if len(holders) > 1 else 1
            phases = [
                phase._replace(length=max(math.ceil(phase.length), least if phase.team else 1))
                for phase in phases
            ]
        if len(phases) == 1:
            phases = [
                phases[0]._replace(length=stay if roams else math.floor(scope.duty * scope.span + _SLACK))
            ]
        if moves and scope.scenario.calendar.sliding:
            phases = _with_handovers(phases)
        phases = _with_rests_joined([Phase(_rest_for(phases, scope.duty)), *phases])

        period = sum(phase.length for phase in phases)
        if period > scope.span:
            return None
        rests = not all(phase.team for phase in phases)
        if roams and (len(holders) > 1 or rests) and (scope.stay > 1 or scope.scenario.calendar.sliding):
            stay = math.ceil(stay / period) * int(period)
        aim = self.aim if scope.network.x_shape else ()
        return Tactic(
            tuple(phases), stay if roams else 1, self.at_random and roams, aim, self.spared if roams else ()
        )

    def _is_possible(self, scope: Scope, phase: Phase) -> bool:
        if len(phase.team) > scope.attacked or phase.dissenters >= len(phase.team):
            return False
        if any(deed == Deed() for deed in phase.deeds) or (phase.dissenters and _is_modelled(phase)):
            return False
        if phase.roams:
            return len(phase.reach(scope, self.spared)) > len(phase.team)
        members = zip(phase.team, phase.deeds, strict=True)
        return all(scope.network.vulnerable[sensor] or not deed.lies for sensor, deed in members)

    @staticmethod
    def _tidied(phase: Phase) -> Phase:
        """Without what has no effect, so that equal attacks are equal tactics."""
        length = max(round(phase.length * 4), 1) / 4
        if not phase.team:
            return Phase(length)
        if not phase.dissenters:
            phase = phase._replace(team=tuple(sorted(phase.team)), dissent=Deed())
        return phase._replace(length=length)

    # As an adversary, and in words.

    def _use(self, scope: Scope, phase: Phase) -> Use:
        liars = tuple(sorted(phase.team[phase.dissenters :]))
        length = min(phase.length, self.stay) if phase.roams else phase.length
        return Use(scope, liars, scope.leverage.weakest_direction(self.aim or liars), scope.seconds(length))

    def _table(self, scope: Scope, phase: Phase) -> dict[str, Any]:
        table: dict[str, Any] = {"seconds": scope.seconds(phase.length)}
        if not phase.team:
            return table
        table["sensors"] = scope.names(phase.reach(scope, self.spared))
        if phase.roams:
            table |= {"size": len(phase.team), "stay": scope.seconds(self.stay), "at_random": self.at_random}
        use = self._use(scope, phase)
        if phase.dissenters:
            return {**table, "effects": [_effect(deed.steps(use)) for deed in phase.deeds]}
        return {**table, "effect": _effect(phase.deed.steps(use))}

    def adversary(self, scope: Scope) -> dict[str, Any]:
        return {"kind": "cycle", "phases": [self._table(scope, phase) for phase in self.phases]}

    def _who_does_what(self, scope: Scope, phase: Phase, unbounded: bool) -> str:
        use = self._use(scope, phase)

        def clause(members: Team, deed: Deed) -> str:
            who = scope.team_text(members)
            if phase.roams:
                who = f"{len(members):,} at a time"
            return f"({who}) {listing([step.text(unbounded) for step in deed.steps(use)])}"

        text = f"the attacked sensors {clause(phase.team[phase.dissenters :], phase.deed)}"
        if phase.dissenters:
            text += f" while others {clause(phase.team[: phase.dissenters], phase.dissent)}"
        return text

    def words(self, scope: Scope, unbounded: bool = False) -> str:
        """One plain sentence. If the error is `unbounded`, the sizes that happened to be tried are left out."""
        moving = ""
        if any(phase.roams for phase in self.active):
            how = "at random " if self.at_random else ""
            moving = f", moving on {how}every {scope.span_text(self.stay)}"
            moving += f", but never to {scope.team_text(self.spared)}" if self.spared else ""
        if len(self.active) > 1:
            parts = (
                f"for {scope.span_text(phase.length)} "
                + (self._who_does_what(scope, phase, unbounded) if phase.team else "it rests")
                for phase in self.phases
            )
            return f"Over and over: {'; '.join(parts)}{moving}."

        (phase,) = self.active
        when = f", for {scope.span_text(phase.length)} in every {scope.span_text(self.period)}"
        if phase.length == self.period:
            when = "" if moving else ", all the time"
        return f"T{self._who_does_what(scope, phase, unbounded)[1:]}{when}{moving}."


def _restamps(phase: Phase) -> bool:
    """Such packets would land in the windows of the next team, beyond the budget."""
    return any(deed.trick == "restamp" for deed in phase.deeds)


def _is_modelled(phase: Phase) -> bool:
    return any(deed.trick == "modelled" for deed in phase.deeds)


def _rest_for(phases: list[Phase], duty: float) -> int:
    """The rest that must come before these phases, for their attacks to stay within the duty."""
    ends = np.cumsum([phase.length for phase in phases])
    attacked = np.cumsum([phase.length * bool(phase.team) for phase in phases])
    return max(math.ceil((attacked / duty - ends).max() - _SLACK), 0)


def _with_handovers(phases: list[Phase]) -> list[Phase]:
    """With a rest before each attack, the first included."""
    rested: list[Phase] = []
    for phase in phases:
        if phase.team and (not rested or rested[-1].team):
            rested.append(Phase(1))
        rested.append(phase)
    return rested


def _with_rests_joined(phases: list[Phase]) -> list[Phase]:
    joined: list[Phase] = []
    for phase in phases:
        if joined and not (phase.team or joined[-1].team):
            joined[-1] = Phase(joined[-1].length + phase.length)
        elif phase.length:
            joined.append(phase)
    return joined


def _effect(steps: list[Step]) -> Any:
    effects = [step.effect for step in steps]
    return effects[0] if len(effects) == 1 else effects
