"""The steps of one rule's audit, as a worker runs them. What each is given and gives back is plain data."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from fusion_sim.attacks.leverage import Team
from fusion_sim.results.summary import strict
from fusion_sim.scenario.editing import change, from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.streams import Streams
from fusion_sim.text import subject_of
from fusion_sim.workflows.audit.confirm import Confirmation, Finding
from fusion_sim.workflows.audit.goals import GOALS, WHITE_BOX, WHITE_BOX_STEALTH, Goal
from fusion_sim.workflows.audit.trial_rows import trial_rows
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.sweep.task import TaskOutcome, outcome_of, unpickled
from fusion_sim.worst_case import search, stealth, white_box
from fusion_sim.worst_case.exact import exact_white_box
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.survey import survey
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.trials import Arena, Trial, Winner

_KEPT_DESIGNS = 4


class Budget(NamedTuple):
    """The arguments of a `Scope`, besides its scenario."""

    attacked: int
    duty: float
    effort: float
    stay: float | None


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
        """`known` are blind trials, in the lists that JSON makes of them."""
        listed = TypeAdapter(list[tuple[tuple[Tactic | None, float], Trial]]).validate_python(known)
        return Arena(self.scope, self.design.scenario, self.design.rules[0], dict(listed))

    @cached_property
    def fresh(self) -> Confirmation:
        return Confirmation(self.scope, self._design(fresh_seed(self.scope.scenario.seed)))

    def confirmed(self, winner: Winner, hidden: bool) -> Finding:
        """An error without a bound needs no fresh figure. If it takes a rare window, the search's own seed shows it."""
        confirmation = self.fresh
        if winner.growth and not confirmation.shows_no_bound(winner):
            confirmation = Confirmation(self.scope, self.design)
        return confirmation.finding(confirmation.hidden(winner) if hidden else winner)


def walk_the_axes(bench: Bench) -> dict[str, Any]:
    arena = bench.arena([])
    liars = survey(arena)
    is_unbounded = search.unbounded_in_survey(arena, liars) is not None
    hides = (
        is_unbounded and stealth.hidden_without_bound(arena, stealth.AlarmAllowance(arena), liars) is not None
    )
    notes = arena.rule.design_notes()
    return {
        "liars": liars,
        "unbounded": is_unbounded,
        "settled": [
            goal.name for goal, settled in ((WHITE_BOX, is_unbounded), (WHITE_BOX_STEALTH, hides)) if settled
        ],
        "trials": list(arena.trials.items()),
        "rows": trial_rows(arena, liars),
        "about": strict(arena.rule.described()),
        "notes": {note: subject_of(note) for note in notes},
    }


def _stealth_findings(bench: Bench, found: stealth.Stealthy) -> dict[str, Any]:
    unresting = bench.confirmed(found.unresting, hidden=True)
    # The winner may have had to retreat until the runner-up is ahead.
    findings = (bench.confirmed(found.winner, hidden=True), unresting)
    return {
        "finding": max(findings, key=lambda finding: finding.harm),
        "unresting": unresting,
        "leads": [winner.attack for winner in found if winner.attack and not winner.growth],
    }


def _found(bench: Bench, arena: Arena, goal: Goal, liars: Team, unbounded: bool) -> dict[str, Any]:
    if goal.white_box:
        winner = (white_box.most_stealthy if goal.hidden else white_box.most_damage)(arena, liars)
        exact = exact_white_box(bench.fresh.arena, white_box.LENGTHS.confirming)
        return {"finding": bench.confirmed(winner, goal.hidden), "exact": exact}
    if goal.hidden:
        return _stealth_findings(bench, stealth.most_stealthy(arena, liars, unbounded))
    return {"finding": bench.confirmed(search.most_damage(arena, liars), hidden=False)}


def seek(
    bench: Bench, goals: list[str], liars: list[int], unbounded: bool, trials: list[Any]
) -> dict[str, Any]:
    """Search for some goals, given the `trials` of the survey. Each search has the trials of those before it."""
    arena = bench.arena(trials)
    by_goal = {goal: _found(bench, arena, GOALS[goal], tuple(liars), unbounded) for goal in goals}
    return {"by_goal": by_goal, "rows": trial_rows(arena, tuple(liars))[len(trials) :]}


def seek_stealth_briefly(bench: Bench, liars: list[int], unbounded: bool, leads: list[Any]) -> dict[str, Any]:
    """For another setting of a rule, given the attacks that won against its own."""
    tactics = TypeAdapter(list[Tactic]).validate_python(leads)
    return _stealth_findings(bench, stealth.most_stealthy(bench.arena([]), tuple(liars), unbounded, tactics))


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

    def run(self, kept: dict[str, Any]) -> TaskOutcome:
        # A step that fails may leave its rules in any state.
        designs = kept.pop("audit", {})

        def found() -> dict[str, Any]:
            bench = Bench(from_data(unpickled(self.pickled)), self.budget, designs, self.world)
            plain = json.loads(json.dumps(self.work(bench, **self.arguments)))
            kept["audit"] = designs
            return plain

        return outcome_of(found)

    def crashed(self, cause: str) -> TaskOutcome:
        return TaskOutcome(scored=None, error=cause)
