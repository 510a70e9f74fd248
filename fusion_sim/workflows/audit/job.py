"""Find each rule's worst attack."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.errors import InputError
from fusion_sim.results.summary import stamped
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import rule_of
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import printable
from fusion_sim.workflows.audit import steps
from fusion_sim.workflows.audit.confirm import CONFIRMING, Finding
from fusion_sim.workflows.audit.steps import Budget, Step
from fusion_sim.workflows.audit.tables import FILES, Audited, Setting, audit_notes, write_tables
from fusion_sim.workflows.design import Brief
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.sweep.cache import Cache, digest
from fusion_sim.workflows.sweep.pool import check_pool, pool
from fusion_sim.workflows.sweep.task import RunTasks
from fusion_sim.workflows.worker import code_identity, pickled
from fusion_sim.worst_case.methods import suitable
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.trials import Trial

_OTHER_INTERVALS = (12, 120)
"""The other times between false alarms at which stealth is sought, in window lengths."""
_STAGES = 4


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
                self._progress(title, done / len(missing))
        pairs = zip(orders, found, strict=True)
        return [(order, one) for order, one in pairs if one and order.rule not in self.failed]


def _alone(scenario: Scenario, rule: str | Rule) -> Scenario:
    """The scenario with one rule and no attack, on the block engine."""
    changes = {"fusion.rules": [rule], "adversary": None, "engine": None, "replications": None}
    return change(scenario, {**changes, "name": "worst-attack", "description": None})


def _other_settings(scope: Scope, alone: Scenario) -> list[Scenario]:
    rule = rule_of(alone.rules[0])
    others = [rule.at_interval(scope.seconds(windows)) for windows in _OTHER_INTERVALS]
    return [_alone(alone, other) for other in others if other]


def _search(scope: Scope, dispatcher: _Dispatcher) -> dict[str, Audited]:
    scenarios = {rule_of(entry).name: _alone(scope.scenario, entry) for entry in scope.scenario.rules}
    methods = [method.name for method in suitable(scope)]

    def order(rule: str, work: Callable[..., dict[str, Any]], **arguments: Any) -> _Order:
        return _Order(rule, scenarios[rule], work, arguments)

    # Who to attack.
    orders = [order(rule, steps.pick_team) for rule in scenarios]
    picked = {done.rule: found for done, found in dispatcher.stage("Choosing whom to attack", orders)}

    # Every method and timing.
    trials = {rule: list(found["trials"]) for rule, found in picked.items()}
    orders = [
        order(rule, steps.survey_method, method=method, liars=found["liars"])
        for rule, found in picked.items()
        for method in methods
    ]
    for done, found in dispatcher.stage("Trying every kind of attack", orders):
        trials[done.rule] += found["trials"]

    # The two goals. A rule that never alarms can be attacked at will.
    orders = [order(rule, steps.seek_damage, trials=trials[rule]) for rule in picked]
    alarming = [rule for rule in picked if rule_of(scenarios[rule].rules[0]).raises_alarms]
    orders += [order(rule, steps.seek_stealth, trials=trials[rule]) for rule in alarming]
    goals = {
        (done.rule, done.work): found for done, found in dispatcher.stage("Refining and confirming", orders)
    }

    # Stealth at other rates of false alarms.
    orders = []
    for rule in alarming:
        if rule not in dispatcher.failed:
            best = list(dict.fromkeys([methods[0], *goals[rule, steps.seek_stealth]["methods"]]))
            arguments = {"methods": best, "liars": picked[rule]["liars"]}
            orders += [
                _Order(rule, other, steps.seek_stealth_briefly, arguments, optional=True)
                for other in _other_settings(scope, scenarios[rule])
            ]
    others = dispatcher.stage("Trying other alarm thresholds", orders)

    audited = {}
    for rule in (rule for rule in picked if rule not in dispatcher.failed):
        damage = goals[rule, steps.seek_damage]
        stealth = goals.get((rule, steps.seek_stealth), damage)
        settings = (
            [stealth, *(found for done, found in others if done.rule == rule)] if rule in alarming else []
        )
        audited[rule] = Audited(
            damage=Finding(*damage["finding"]),
            stealth=Finding(*stealth["finding"]),
            settings=[
                Setting(Finding(*found["finding"]), Finding(*found["unresting"])) for found in settings
            ],
            trials=list(dict.fromkeys(map(Trial.from_data, damage["trials"] + stealth["trials"]))),
            about=picked[rule]["about"],
            notes=picked[rule]["notes"],
        )
    return audited


def run_audit(
    scope: Scope,
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None,
    report: bool | None,
    progress: Progress,
) -> Result:
    """`audit`, without a warning about rules that failed."""
    check_pool(jobs, scheduler)
    scenario = scope.scenario
    Brief(scenario, scenario.rules)  # It refuses what a rule cannot run on.
    budget = Budget(attacked=int(scope.attacked), duty=float(scope.duty), effort=float(scope.effort))

    def work(folder: Path) -> dict[str, Any]:
        with pool(jobs, scheduler) as run:
            dispatcher = _Dispatcher(budget, run, None if out is None else Path(out), progress)
            audited = _search(scope, dispatcher)
        if not audited:
            raise InputError("\n".join(f"{rule}: {error}" for rule, error in dispatcher.failed.items()))

        write_tables(folder, scope, audited)
        content = {
            "name": scenario.name,
            "description": scenario.description,
            "unit": scenario.source.unit,
            "seed": scenario.seed,
            "fresh_seed": steps.fresh_seed(scenario.seed),
            **budget._asdict(),
            "sensors": len(scope.network.names),
            "duration": scope.seconds(scope.span),
            "replications": scope.replications(CONFIRMING),
            "rule_names": list(audited),
            "about_rules": {rule: found.about for rule, found in audited.items()},
            "failed": [{"rule": rule, "error": error} for rule, error in dispatcher.failed.items()],
            "notes": audit_notes(scope, audited, dispatcher.failed),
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
    scope = Scope(load(scenario, changes), attacked, duty, effort)
    result = run_audit(scope, jobs, scheduler, out, report, progress)
    for failure in result.summary["failed"]:
        warnings.warn(printable(f"The audit of {failure['rule']} failed: {failure['error']}"), stacklevel=2)
    return result
