"""The white-box goals: the greedy attacker, with the restraint that serves it best.

It takes the most from each window, which need not be the most from a run. A smaller lie, a quiet one or a rest can
keep a rule from learning, and lying with scapegoats can teach it the wrong thing. So the search is over those.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.scope import Lengths, Scope, rounded
from fusion_sim.worst_case.search import Score
from fusion_sim.worst_case.stealth import AlarmAllowance
from fusion_sim.worst_case.teams import all_teams
from fusion_sim.worst_case.trials import Arena, Winner, largest_size

LENGTHS = Lengths(short=0.25, medium=1, long=2, confirming=6)
"""A window costs the greedy attacker dozens of decisions. But its error varies less from window to window."""
_LIMITS = (1.6, 2.5)
_CAUTIONS = (0.4, 1.2)
_FRAMINGS = ((0.0, 0.0), (0.5, 1.5), (0.5, 3.0), (2.0, 1.5))
"""Rewards, each with the suspicion to keep up."""
_COPIES = 20
_STAYS = (2, 4, 16, 64)
_RESTS = ((1, 2), (4, 16))
"""Bursts, each as a length and a period."""
_FINALISTS = 3
_NEARBY = 1.25


class WhiteBox(NamedTuple):
    """The settings of a `greedy` adversary. Times are in windows."""

    size: float
    """Its largest lie."""
    members: int
    stay: int
    hidden: bool = False
    team: Team = ()
    """If it does not choose its own."""
    length: int = 1
    period: int = 1
    copies: int | None = None
    caution: float = 0.0
    scapegoats: Team = ()
    framing: float = 0.0
    suspicion: float = 0.0

    @property
    def lengths(self) -> Lengths:
        return LENGTHS

    @property
    def method(self) -> str:
        return "white box"

    def timing(self, scope: Scope) -> str:
        if self.length < self.period:
            return "bursts"
        return "steady" if self.shortest_stay(scope) == math.inf else "hopping"

    def shortest_stay(self, scope: Scope) -> float:
        return math.inf if self.team or self.stay >= scope.span else self.stay

    def rests(self, scope: Scope) -> bool:
        return self.length / self.period < scope.duty / 2

    def size_in_x(self, scope: Scope) -> float | None:
        """Its lies have no one size."""
        return None

    def scaled(self, factor: float) -> "WhiteBox":
        return self._replace(size=rounded(factor * self.size))

    def thinned(self, scope: Scope, factor: float) -> "WhiteBox | None":
        period = min(math.ceil(self.period * factor), scope.span)
        return self._replace(period=period) if period > self.period else None

    def in_bursts(self, scope: Scope, length: int, period: int) -> "WhiteBox":
        """With a longer rest, if the duty asks for one."""
        length = min(length, math.floor(scope.duty * scope.span))
        period = min(max(period, math.ceil(length / scope.duty)), scope.span)
        return (
            self._replace(length=length, period=period)
            if length < period
            else self._replace(length=1, period=1)
        )

    def adversary(self, scope: Scope) -> dict[str, Any]:
        table: dict[str, Any] = {
            "kind": "greedy",
            "size": self.members,
            "hidden": self.hidden,
            "limit": self.size,
        }
        if self.team:
            table["sensors"] = scope.names(self.team)
        elif self.stay > 1:
            table["stay"] = scope.seconds(self.stay) if self.stay < scope.span else math.inf
        if self.length < self.period:
            table |= {"period": scope.seconds(self.period), "duty": self.length / self.period}
        if self.scapegoats:
            table |= {
                "scapegoats": scope.names(self.scapegoats),
                "framing": self.framing,
                "suspicion": self.suspicion,
            }
        return table | {"copies": self.copies, "caution": self.caution}

    def words(self, scope: Scope, unbounded: bool = False) -> str:
        who = f"chooses {self.members:,} of {int(scope.network.vulnerable.sum()):,} sensors "
        if self.team:
            who = f"holds {scope.team_text(self.team)}"
        elif self.stay >= scope.span:
            who += "once"
        else:
            who += "in each window" if self.stay == 1 else f"and keeps them for {scope.span_text(self.stay)}"
        lie = "the worst lie"
        if not unbounded and self.size < largest_size(scope):
            lie += f" of up to {self.size:g} standard errors"
        quiet = " that raises no alarm" if self.hidden else ""
        when = ""
        if self.length < self.period:
            when = f", for {scope.span_text(self.length)} in every {scope.span_text(self.period)}"
        text = (
            f"Seeing X, the readings and the rule's state, the attacker {who}, and sends {lie}{quiet}{when}."
        )
        if self.copies:
            text += f" Where that helps, it sends one reading alone, or forges {self.copies} copies of each."
        if self.caution:
            text += " It gives up some error so as not to be noticed."
        if self.scapegoats:
            text += f" It keeps {scope.team_text(self.scapegoats)} under suspicion."
        return text


def _ranked(attacks: Iterable[WhiteBox], score: Score[WhiteBox], units: float) -> list[WhiteBox]:
    """The best first; of equals, the earlier."""
    return sorted(dict.fromkeys(attacks), key=lambda attack: -score(attack, units))


def _changes(scope: Scope, liars: Team) -> list[list[dict[str, Any]]]:
    """Ways to vary an attack, in groups. Changes from different groups can be combined."""
    timings = [WhiteBox(0.0, 0, 0).in_bursts(scope, length, period) for length, period in _RESTS]
    common: list[list[dict[str, Any]]] = [
        [{"copies": _COPIES}],
        [{"caution": caution} for caution in _CAUTIONS],
        [{"length": timing.length, "period": timing.period} for timing in timings],
    ]
    if scope.stay >= scope.span:
        return [
            *common,
            [{"team": team, "members": len(team) or len(liars)} for team in all_teams(scope) or [()]],
        ]

    teams: list[dict[str, Any]] = [{"team": liars, "members": len(liars)}]
    teams += [{"stay": stay} for stay in _STAYS if stay > scope.stay]
    if len(liars) < scope.network.vulnerable.sum():
        # Scapegoats are meant to be noticed.
        framed = {"scapegoats": liars, "hidden": False}
        teams += [{**framed, "framing": framing, "suspicion": kept} for framing, kept in _FRAMINGS]
    return [*common, teams]


def _nearby(attack: WhiteBox, largest: float) -> list[WhiteBox]:
    found = [attack.scaled(_NEARBY), attack.scaled(1 / _NEARBY)] if attack.size < largest else []
    if attack.caution:
        found += [attack._replace(caution=attack.caution * factor) for factor in (0.5, 2)]
    if attack.framing:
        found += [attack._replace(suspicion=attack.suspicion + step) for step in (-0.4, 0.4)]
    return found


def _tuned(arena: Arena, liars: Team, score: Score[WhiteBox]) -> list[WhiteBox]:
    """First its restraint, then one change at a time, and then those that helped together. The best come first."""
    scope = arena.scope
    members = min(scope.attacked, int(scope.network.vulnerable.sum()))
    free = WhiteBox(largest_size(scope), members, scope.stay).in_bursts(scope, scope.span, 1)
    if scope.stay >= scope.span:
        free = free._replace(team=liars, members=len(liars))
    quiet = (False, True) if arena.rule.raises_alarms else (False,)
    restraints = [
        free._replace(size=size, hidden=hidden) for size in (free.size, *_LIMITS) for hidden in quiet
    ]
    plain = _ranked(restraints, score, LENGTHS.short)[0]

    tried = list(restraints)
    combined = plain
    for group in _changes(scope, liars):
        varied = {plain._replace(**change): change for change in group}
        best = _ranked([plain, *varied], score, LENGTHS.short)[0]
        combined = combined._replace(**varied.get(best, {}))
        tried += [*varied, combined]
    # A limit may have stood in for one of the changes.
    tried.append(combined._replace(size=free.size))
    finalists = _ranked(tried, score, LENGTHS.short)[:_FINALISTS]

    best = _ranked(finalists, score, LENGTHS.medium)[0]
    return _ranked([*finalists, *_nearby(best, free.size)], score, LENGTHS.medium)


def most_damage(arena: Arena, liars: Team) -> Winner:
    """`liars` are a team that is worth holding for good."""
    best = _tuned(arena, liars, lambda attack, units: arena.trial(attack, units).mse)[0]
    return arena.unbounded(best, LENGTHS.short) or Winner(best)


def most_stealthy(arena: Arena, liars: Team) -> Winner:
    allowance = AlarmAllowance(arena)
    best, *others = _tuned(arena, liars, allowance.score)
    if allowance.is_hidden(best):
        return allowance.best([best])
    quietest = min(others, key=lambda attack: arena.trial(attack, LENGTHS.medium).alarm_rate, default=best)
    smaller = allowance.largest_hidden(best, may_grow=False) if best.size < largest_size(arena.scope) else ()
    return allowance.best([*smaller, *allowance.often_as_hidden(best), *allowance.often_as_hidden(quietest)])
