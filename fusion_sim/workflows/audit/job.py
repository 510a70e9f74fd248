"""Find each rule's worst attack."""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.errors import InputError, WorkerError
from fusion_sim.results.summary import stamped
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import rule_of
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.plant import refuse_growth
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import printable
from fusion_sim.workflows.audit import steps
from fusion_sim.workflows.audit.confirm import Finding
from fusion_sim.workflows.audit.goals import GOALS, STEALTH, WHITE_BOX, Goal, goals_named
from fusion_sim.workflows.audit.steps import Budget, Step
from fusion_sim.workflows.audit.tables import FILES, Audited, Setting, audit_notes, write_tables
from fusion_sim.workflows.design import Brief
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.sweep.cache import Cache, digest
from fusion_sim.workflows.sweep.pool import check_pool, pool
from fusion_sim.workflows.sweep.task import RunTasks
from fusion_sim.workflows.worker import code_identity, pickled
from fusion_sim.worst_case import tactic, white_box
from fusion_sim.worst_case.scope import Scope

_OTHER_INTERVALS = (12, 120)
"""The other times between false alarms at which stealth is sought, in window lengths."""
_STAGES = 3


class _Order(NamedTuple):
    """A step that is wanted."""

    rule: str
    scenario: Scenario
    work: Callable[..., dict[str, Any]]
    arguments: dict[str, Any]
    optional: bool = False
    """Whether it is simply left out if the rule refuses it."""


class _Dispatcher:
    """Runs steps on the workers, except those that the cache holds, and keeps each as it finishes."""

    def __init__(self, budget: Budget, run: RunTasks, out: Path | None, progress: Progress) -> None:
        self._budget = budget
        self._run = run
        self._progress = progress
        self._code = code_identity()
        self._cache = Cache(out, self._code)
        self._stages = 0
        self.failed: dict[str, str] = {}
        """The error of each rule whose audit failed."""
        self.input_is_to_blame = True

    def _step(self, order: _Order) -> Step:
        data = pickled(to_data(order.scenario), "a Python object in the scenario")
        world = hashlib.sha256(data).hexdigest()
        return Step(
            order.work, order.arguments, pickled=data, budget=self._budget, world=world, code=self._code
        )

    def stage(self, title: str, orders: list[_Order]) -> list[tuple[_Order, dict[str, Any]]]:
        """Each order that was met, with what it found. Rules that have failed take no more part."""
        orders = [order for order in orders if order.rule not in self.failed]
        keys = [
            digest([to_data(order.scenario), self._budget, order.work.__name__, order.arguments])
            for order in orders
        ]
        found = [self._cache.get(key) for key in keys]
        missing = {number: self._step(order) for number, order in enumerate(orders) if found[number] is None}

        self._stages += 1
        title = f"{self._stages}/{_STAGES} {title}"
        if len(missing) < len(orders):
            title += f", reusing {len(orders) - len(missing):,} of {len(orders):,} steps"
        self._progress(title, 0.0)
        with closing(self._run(missing)) as running:
            for done, (number, outcome) in enumerate(running, 1):
                order = orders[number]
                found[number] = outcome.scored
                if outcome.scored:
                    self._cache.put(keys[number], outcome.scored)
                elif not (order.optional and outcome.bad_input):
                    self.failed.setdefault(order.rule, outcome.error)
                    self.input_is_to_blame &= outcome.bad_input
                self._progress(title, done / len(missing))
        pairs = zip(orders, found, strict=True)
        return [(order, one) for order, one in pairs if one and order.rule not in self.failed]


def _alone(scenario: Scenario, rule: str | Rule) -> Scenario:
    """The scenario with one rule and no attack, on the block engine."""
    changes = {"fusion.rules": [rule], "adversary": None, "engine": None, "replications": None}
    if scenario.control:
        changes["control.rule"] = None  # The rule under audit drives the plant.
    return change(scenario, {**changes, "name": "worst-attack", "description": None})


def _other_settings(scope: Scope, alone: Scenario) -> list[Scenario]:
    rule = rule_of(alone.rules[0])
    others = [rule.at_interval(scope.seconds(windows)) for windows in _OTHER_INTERVALS]
    return [_alone(alone, other) for other in others if other]


def _searches(goals: list[Goal], scope: Scope, rule: Rule, settled: list[str]) -> list[list[str]]:
    """The searches that a rule needs for these goals, as steps, the longest first.

    A white box can do all that a blind attacker can, so its goals take the blind searches too. A rule that never alarms
    can be attacked at will. The `settled` goals need no search, since a blind attack has no bound already.
    """
    wanted = {goal if rule.raises_alarms else goal._replace(hidden=False) for goal in goals}
    kinds = {(goal.white_box, goal.hidden) for goal in wanted} | {(False, goal.hidden) for goal in wanted}
    if scope.network.x_is_variance:
        kinds = {(False, hidden) for _, hidden in kinds}
    kinds -= {(GOALS[name].white_box, GOALS[name].hidden) for name in settled}
    needed = [goal for goal in reversed(GOALS.values()) if (goal.white_box, goal.hidden) in kinds]
    # The two white-box searches share many trials, so they are one step.
    white_boxes = [goal.name for goal in needed if goal.white_box]
    return list(filter(None, [white_boxes, *([goal.name] for goal in needed if not goal.white_box)]))


def _search(scope: Scope, goals: list[Goal], dispatcher: _Dispatcher) -> dict[str, Audited]:
    scenarios = {rule_of(entry).name: _alone(scope.scenario, entry) for entry in scope.scenario.rules}

    orders = [_Order(rule, scenario, steps.walk_the_axes, {}) for rule, scenario in scenarios.items()]
    surveys = {done.rule: found for done, found in dispatcher.stage("Trying every kind of attack", orders)}

    orders = []
    for rule, survey in surveys.items():
        given = {key: survey[key] for key in ("liars", "unbounded", "trials")}
        needed = _searches(goals, scope, rule_of(scenarios[rule].rules[0]), survey["settled"])
        orders += [_Order(rule, scenarios[rule], steps.seek, {"goals": names, **given}) for names in needed]
    searched: dict[str, dict[Goal, dict[str, Any]]] = {}
    for done, found in dispatcher.stage("Searching and confirming", orders):
        searched.setdefault(done.rule, {}).update(
            {GOALS[name]: one for name, one in found["by_goal"].items()}
        )
        surveys[done.rule]["rows"] += found["rows"]

    # Stealth at other rates of false alarms.
    orders = []
    for rule, by_goal in searched.items():
        if STEALTH in goals and STEALTH in by_goal:
            given = {key: surveys[rule][key] for key in ("liars", "unbounded")} | {
                "leads": by_goal[STEALTH]["leads"]
            }
            orders += [
                _Order(rule, other, steps.seek_stealth_briefly, given, optional=True)
                for other in _other_settings(scope, scenarios[rule])
            ]
    others = dispatcher.stage("Trying other alarm thresholds", orders)

    return {
        rule: _audited(goals, surveys[rule], by_goal, [found for done, found in others if done.rule == rule])
        for rule, by_goal in searched.items()
        if rule not in dispatcher.failed
    }


def _audited(
    goals: list[Goal],
    survey: dict[str, Any],
    searched: dict[Goal, dict[str, Any]],
    others: list[dict[str, Any]],
) -> Audited:
    """Each goal gets the worst of all the attacks found that it admits."""
    findings = {
        goal: Finding(*found["finding"])
        for goal, found in sorted(searched.items(), key=lambda item: item[0][1:])
    }
    can_alarm = any(goal.hidden for goal in searched)

    def worst(goal: Goal) -> Finding:
        admitting = goal if can_alarm else goal._replace(hidden=False)
        admitted = (finding for other, finding in findings.items() if admitting.admits(other))
        return max(admitted, key=lambda finding: finding.harm)

    settings = [searched[STEALTH], *others] if STEALTH in goals and STEALTH in searched else []
    return Audited(
        goals={goal: worst(goal) for goal in goals},
        exact=searched.get(WHITE_BOX, {}).get("exact"),
        settings=[Setting(Finding(*found["finding"]), Finding(*found["unresting"])) for found in settings],
        trials=survey["rows"],
        about=survey["about"],
        notes=survey["notes"],
    )


def run_audit(
    scope: Scope,
    goals: list[Goal],
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None,
    report: bool | None,
    progress: Progress,
) -> Result:
    """`audit`, without a warning about rules that failed."""
    check_pool(jobs, scheduler)
    scenario = scope.scenario
    refuse_growth(change(scenario, {"duration": scope.seconds(scope.span), "adversary": None}))
    Brief(scenario, scenario.rules)  # It refuses what a rule cannot run on.
    stay = scope.stay_seconds and float(scope.stay_seconds)
    budget = Budget(
        attacked=int(scope.attacked), duty=float(scope.duty), effort=float(scope.effort), stay=stay
    )

    def work(folder: Path) -> dict[str, Any]:
        with pool(jobs, scheduler) as run:
            dispatcher = _Dispatcher(budget, run, None if out is None else Path(out), progress)
            audited = _search(scope, goals, dispatcher)
        if not audited:
            failure = InputError if dispatcher.input_is_to_blame else WorkerError
            raise failure("\n".join(f"{rule}: {error}" for rule, error in dispatcher.failed.items()))

        write_tables(folder, scope, audited)
        content = {
            "name": scenario.name,
            "description": scenario.description,
            "unit": scenario.source.unit,
            "seed": scenario.seed,
            "fresh_seed": steps.fresh_seed(scenario.seed),
            **budget._asdict(),
            "stay": None if scope.stay >= scope.span else scope.seconds(scope.stay),
            "window": scenario.fusion.window,
            "goals": [goal.name for goal in goals],
            "sensors": len(scope.network.names),
            "duration": scope.seconds(scope.span),
            "replications": scope.replications(tactic.LENGTHS.confirming),
            "white_box_replications": scope.replications(white_box.LENGTHS.confirming),
            "rule_names": list(audited),
            "about_rules": {rule: found.about for rule, found in audited.items()},
            "failed": [{"rule": rule, "error": error} for rule, error in dispatcher.failed.items()],
            "notes": audit_notes(scope, audited, dispatcher.failed),
            "note_subjects": {
                note: on for found in audited.values() for note, on in found.notes.items() if on
            },
        }
        return stamped("audit", content)

    return produce(out, report, FILES, work, progress)


def audit(
    scenario: ScenarioLike,
    changes: Mapping[str, Any] | None = None,
    *,
    attacked: int | None = None,
    duty: float = 1.0,
    effort: float = 1.0,
    goals: str | Iterable[str] | None = None,
    stay: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    report: bool | None = None,
    progress: Progress = silent,
) -> Result:
    """Find each rule's worst attack, into the table `audit`. The scenario's own adversary is not used.

    A rule whose audit fails raises a warning, and is listed in `summary["failed"]`.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    changes
        New values at dotted keys.
    attacked
        The most sensors that are attacked in any one window. By default, K.
    duty
        The greatest share of the time under attack.
    effort
        A factor on the windows behind every trial and figure. Less is quicker, and rougher.
    goals
        Some of "damage" and "stealth", which are blind, and "white_box" and "white_box_stealth". By default, all.
    stay
        The least seconds for which the attacker must keep a team; `math.inf` for good. By default, one window.
    jobs
        How many local processes search. By default, one a core. No result depends on it.
    scheduler
        The address of a Dask scheduler, whose workers then search.
    out
        The result folder. An audit into the same one reuses the steps that are finished and unchanged. Without one,
        a temporary folder lives as long as the `Result`.
    report
        Whether to draw the report. By default, only if there is an `out`.
    progress
        Is called with the name of the stage, and the share of it that is done.
    """
    scope = Scope(load(scenario, changes), attacked, duty, effort, stay)
    result = run_audit(scope, goals_named(goals), jobs, scheduler, out, report, progress)
    for failure in result.summary["failed"]:
        warnings.warn(printable(f"The audit of {failure['rule']} failed: {failure['error']}"), stacklevel=2)
    return result
