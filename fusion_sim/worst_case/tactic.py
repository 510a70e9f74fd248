"""One attack, as an adversary and in words."""

from typing import Any, NamedTuple

from fusion_sim.worst_case import timings
from fusion_sim.worst_case.methods import METHODS, Use, rounded
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.teams import Team
from fusion_sim.worst_case.timings import Timing

_MOST_NAMED = 4


def _names(scope: Scope, sensors: tuple[int, ...]) -> list[str]:
    return [scope.network.names[sensor] for sensor in sensors]


def _named(scope: Scope, sensors: tuple[int, ...]) -> str:
    names = _names(scope, sensors)
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Tactic(NamedTuple):
    method: str
    size: float
    team: Team
    timing: Timing

    @classmethod
    def from_data(cls, data: list[Any]) -> "Tactic":
        """From the nested lists that JSON makes of it."""
        method, size, (members, reserves, jammed), timing = data
        return cls(method, size, Team(tuple(members), tuple(reserves), jammed), Timing(*timing))

    @property
    def family(self) -> "Tactic":
        """What the tactics that differ from it only in size have in common."""
        return self._replace(size=0.0)

    @property
    def has_amplitude(self) -> bool:
        return METHODS[self.method].has_amplitude

    @property
    def complexity(self) -> tuple[int, bool, bool]:
        """Of two tactics that do about as well, the lower is reported."""
        return list(METHODS).index(self.method), self.timing.rests, self.timing.moves

    def sized(self, size: float) -> "Tactic":
        return self._replace(size=rounded(size))

    def timed(self, timing: Timing) -> "Tactic":
        return self._replace(timing=timing, team=self.team if timing.moves else self.team.fixed)

    def sizes(self, scope: Scope) -> list[float]:
        """Those of the survey, with this one's sign."""
        sign = -1 if self.size < 0 else 1
        return [sign * size for size in METHODS[self.method].sizes(scope, self.team)]

    def adversary(self, scope: Scope) -> dict[str, Any]:
        team = self.team
        use = Use(scope, team, seconds=scope.seconds(self.timing.length or timings.REACTIVE_BURST))
        keys = timings.adversary_keys(scope, self.timing)
        keys["effect"] = METHODS[self.method].effect(self.size, use)
        if team.reserves:
            keys["sensors"] = _names(scope, team.members + team.reserves)
            keys["size"] = len(team.members)
        else:
            keys["subsets"] = [_names(scope, team.members)]
        return {**keys, "jammed": team.jammed or None}

    def words(self, scope: Scope, unbounded: bool = False) -> str:
        """One plain sentence. If the error is `unbounded`, the size that happened to be tried is left out."""
        team = self.team
        deed = METHODS[self.method].words("any amount" if unbounded else f"{self.size:.10g}")
        when = timings.words(scope, self.timing, moving=bool(team.reserves))
        if team.reserves:
            who = f"{len(team.liars):,} of {len(team.members + team.reserves):,}"
            victims = f"{team.jammed:,} more"
        else:
            who = _named(scope, team.liars)
            victims = _named(scope, team.members[: team.jammed]) if team.jammed else ""
        jamming = f" with {victims} jammed" if team.jammed else ""
        return f"The attacked sensors ({who}) {deed}{jamming}, {when}."
