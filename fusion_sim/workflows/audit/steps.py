"""The steps of one rule's audit, as a worker runs them. What each is given and gives back is plain data."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from fusion_sim.results.summary import strict
from fusion_sim.scenario.editing import change, from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.streams import Streams
from fusion_sim.workflows.audit.confirm import Confirmation, Finding
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.sweep.task import Outcome, outcome_of, unpickled
from fusion_sim.worst_case.damage import Winner, most_damage
from fusion_sim.worst_case.methods import METHODS
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.stealth import most_stealthy
from fusion_sim.worst_case.survey import SHORT, choose_liars, survey
from fusion_sim.worst_case.teams import Team
from fusion_sim.worst_case.trials import Arena, Trial

_KEPT_DESIGNS = 4


class Budget(NamedTuple):
    """The arguments of a `Scope`, besides its scenario."""

    attacked: int
    duty: float
    effort: float


def fresh_seed(seed: int) -> int:
    """The seed on which the winners of a search with `seed` are confirmed."""
    return int((Streams(seed) / "audit").generator().integers(10**6, 10**9))


class Bench:
    """What a step works with: a scenario with one rule, and that rule's designs."""

    def __init__(self, scenario: Scenario, budget: Budget, designs: dict[Any, Design], key: str) -> None:
        self.scope = Scope(scenario, *budget)
        self._designs = designs
        self._key = key

    def _design(self, seed: int) -> Design:
        design = self._designs.pop((self._key, seed), None)
        if design is None:
            scenario = change(self.scope.scenario, {"seed": seed})
            design = Design(scenario, scenario.rules)
        self._designs[self._key, seed] = design
        for oldest in list(self._designs)[:-_KEPT_DESIGNS]:
            del self._designs[oldest]
        return design

    @property
    def design(self) -> Design:
        return self._design(self.scope.scenario.seed)

    def arena(self, known: list[Any]) -> Arena:
        return Arena(self.scope, self.design.scenario, self.design.rules[0], map(Trial.from_data, known))

    @cached_property
    def _fresh(self) -> Confirmation:
        return Confirmation(self.scope, self._design(fresh_seed(self.scope.scenario.seed)))

    def confirmed(self, winner: Winner, stealthy: bool) -> Finding:
        """An error without a bound needs no fresh figure. If it takes a rare window, the search's own seed shows it."""
        confirmation = self._fresh
        if winner.unbounded and winner.tactic and not confirmation.shows_no_bound(winner.tactic):
            confirmation = Confirmation(self.scope, self.design)
        return confirmation.finding(confirmation.hidden(winner) if stealthy else winner)


def _team(data: list[Any]) -> Team:
    return Team(members=tuple(data[0]), reserves=tuple(data[1]))


def pick_team(bench: Bench) -> dict[str, Any]:
    arena = bench.arena([])
    arena.trial(None, SHORT)
    liars = choose_liars(arena)
    rule = arena.rule
    return {
        "liars": liars,
        "trials": arena.trials,
        "about": strict(rule.described()),
        "notes": rule.design_notes(),
    }


def survey_method(bench: Bench, method: str, liars: list[Any]) -> dict[str, Any]:
    arena = bench.arena([])
    survey(arena, METHODS[method], _team(liars))
    return {"trials": arena.trials}


def seek_damage(bench: Bench, trials: list[Any]) -> dict[str, Any]:
    arena = bench.arena(trials)
    return {"finding": bench.confirmed(most_damage(arena), stealthy=False), "trials": arena.trials}


def _stealth_findings(bench: Bench, arena: Arena, brief: bool) -> dict[str, Any]:
    found = most_stealthy(arena, brief)
    unresting = bench.confirmed(found.unresting, stealthy=True)
    # The winner may have had to retreat until the runner-up is ahead.
    findings = (bench.confirmed(found.winner, stealthy=True), unresting)
    return {
        "finding": max(findings, key=lambda finding: (finding.unbounded, finding.mse["value"])),
        "unresting": unresting,
        "methods": [winner.tactic.method for winner in found if winner.tactic],
    }


def seek_stealth(bench: Bench, trials: list[Any]) -> dict[str, Any]:
    arena = bench.arena(trials)
    return {**_stealth_findings(bench, arena, brief=False), "trials": arena.trials}


def seek_stealth_briefly(bench: Bench, methods: list[str], liars: list[Any]) -> dict[str, Any]:
    """For another setting of a rule: only the `methods` that did well against its own."""
    arena = bench.arena([])
    for method in methods:
        survey(arena, METHODS[method], _team(liars))
    return _stealth_findings(bench, arena, brief=True)


class Step(NamedTuple):
    """A task for the sweep's workers."""

    work: Callable[..., dict[str, Any]]
    arguments: dict[str, Any]
    pickled: bytes
    """The data of a scenario with one rule."""
    budget: Budget
    world: str
    """Steps with the same one have the same scenario, and share its designs."""
    code: str

    @property
    def design(self) -> str:
        return self.world

    def run(self, kept: dict[str, Any]) -> Outcome:
        # A step that fails may leave its rules in any state.
        designs = kept.pop("audit", {})

        def found() -> dict[str, Any]:
            bench = Bench(from_data(unpickled(self.pickled)), self.budget, designs, self.world)
            plain = json.loads(json.dumps(self.work(bench, **self.arguments)))
            kept["audit"] = designs
            return plain

        return outcome_of(found)

    def crashed(self, cause: str) -> Outcome:
        return Outcome(scored=None, error=cause)
