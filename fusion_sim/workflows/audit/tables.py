"""What an audit writes."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.audit.confirm import Finding
from fusion_sim.workflows.audit.goals import Goal
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.tactic import LENGTHS

FILES = ("audit.csv", "stealth.csv", "trials.csv", "close_ups.csv", "scenario.toml", "attacks")
_FEW_ALARMS = 30
_HEADING = "# Found by an audit. Running this file gives the figures of its row in audit.csv.\n"
_UNBOUNDED_HEADING = "# Found by an audit. The error grows without bound with this attack's size.\n"

Row = dict[str, Any]


class Setting(NamedTuple):
    """What stealth can do at one setting of a rule's alarms."""

    worst: Finding
    unresting: Finding


class Audited(NamedTuple):
    """All that was found of one rule."""

    goals: dict[Goal, Finding]
    exact: float | None
    """The true worst error under a white box, if it is known."""
    settings: list[Setting]
    """Its own first. Empty if it never alarms, or if stealth was no goal."""
    trials: list[Row]
    about: dict[str, Any]
    notes: dict[str, str | None]
    """Each with its subject."""


def _write(path: Path, columns: Iterable[str], rows: Iterable[Row]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _with_interval(name: str, estimate: Mapping[str, Any]) -> Row:
    return {name: estimate["value"], f"{name}_low": estimate["low"], f"{name}_high": estimate["high"]}


_OUTCOME = ("attack", "mse", "mse_low", "mse_high", "alarm_rate", "unbounded")
_LOOP = ("state_cost", "control_effort", "calm_state_cost", "calm_control_effort")
_CALM = ("calm_mse", "calm_alarm_rate")


def _outcome(finding: Finding) -> Row:
    """An error without a bound is ∞, and not whatever the largest size gave."""
    mse = dict.fromkeys(finding.mse, math.inf) if finding.unbounded else finding.mse
    return {
        "attack": finding.attack,
        **_with_interval("mse", mse),
        "alarm_rate": finding.alarm_rate,
        "unbounded": int(finding.unbounded),
        "calm_mse": finding.calm_mse,
        "calm_alarm_rate": finding.calm_alarm_rate,
    }


def _loop(finding: Finding) -> Row:
    """What the attack does to a plant in closed loop."""
    endless = {"state_cost": math.inf, "control_effort": math.inf} if finding.unbounded else {}
    return finding.loop | endless if finding.loop else {}


def _file_stems(rules: Iterable[str]) -> dict[str, str]:
    """A name for each rule's files that is safe on every system. One that had to be changed gets a number."""
    stems = {}
    for number, rule in enumerate(rules, 1):
        stem = re.sub(r"[^a-z0-9_]+", "_", rule.lower())[:40]
        stems[rule] = stem if stem == rule else f"{stem}-{number}"
    return stems


def _write_winners(folder: Path, audited: Mapping[str, Audited]) -> None:
    (folder / "attacks").mkdir()
    rows = []
    for rule, stem in _file_stems(audited).items():
        for goal, finding in audited[rule].goals.items():
            name = f"attacks/{stem}-{goal.name}.toml"
            heading = _UNBOUNDED_HEADING if finding.unbounded else _HEADING
            (folder / name).write_text(heading + finding.scenario, encoding="utf-8", newline="")
            exact = audited[rule].exact if goal.white_box and not finding.unbounded else None
            rows.append(
                {"rule": rule, "goal": goal.name, **_outcome(finding), "scenario": name, "exact": exact}
                | _loop(finding)
            )
    loop = _LOOP if any(_LOOP[0] in row for row in rows) else ()
    _write(folder / "audit.csv", ["rule", "goal", *_OUTCOME, "scenario", *_CALM, "exact", *loop], rows)


def _stealth_rows(audited: Mapping[str, Audited]) -> Iterator[Row]:
    for rule, found in audited.items():
        for number, setting in enumerate(found.settings):
            for among, finding in (("all", setting.worst), ("unresting", setting.unresting)):
                wait = _with_interval("time_between_false_alarms", finding.time_between_false_alarms)
                yield {
                    "rule": rule,
                    "own_setting": int(number == 0),
                    "among": among,
                    **wait,
                    **_outcome(finding),
                }


def _trial_rows(audited: Mapping[str, Audited]) -> Iterator[Row]:
    return ({"rule": rule, **row} for rule, found in audited.items() for row in found.trials)


def _close_up_rows(audited: Mapping[str, Audited]) -> Iterator[Row]:
    for rule, found in audited.items():
        for goal, finding in found.goals.items():
            for values in zip(*finding.close_up.values(), strict=True):
                yield {"rule": rule, "goal": goal.name, **dict(zip(finding.close_up, values, strict=True))}


def write_tables(folder: Path, scope: Scope, audited: Mapping[str, Audited]) -> None:
    _write_winners(folder, audited)
    waits = [f"time_between_false_alarms{end}" for end in ("", "_low", "_high")]
    _write(
        folder / "stealth.csv",
        ["rule", "own_setting", "among", *waits, *_OUTCOME, *_CALM],
        _stealth_rows(audited),
    )
    for name, rows in (("trials", _trial_rows(audited)), ("close_ups", _close_up_rows(audited))):
        listed = list(rows)
        _write(folder / f"{name}.csv", listed[0], listed)
    (folder / "scenario.toml").write_text(to_toml(to_data(scope.scenario)), encoding="utf-8", newline="")


def audit_notes(scope: Scope, audited: Mapping[str, Audited], failed: Mapping[str, str]) -> list[str]:
    """What a reader of the results should know."""
    scenario = scope.scenario
    duration = scope.seconds(scope.span)
    notes = [f"The audit of {rule} failed: {error}" for rule, error in failed.items()]
    starts = [outage.start for sensor in scenario.sensors for outage in sensor.channel.outages]
    if any(start >= duration for start in [*starts, *(sensor.phase for sensor in scenario.sensors)]):
        notes.append(
            f"Each run lasts {duration:g} s, so the outages and sensors that start later play no part."
        )
    if not scope.network.vulnerable.all():
        notes.append("Sensors without a compromised law were attacked only through their packets.")
    if scope.network.x_is_variance and any(
        goal.white_box for found in audited.values() for goal in found.goals
    ):
        notes.append("No white box attacks an unknown variance, so its rows hold the blind attacks.")

    windows = scope.replications(LENGTHS.confirming) * duration / scenario.fusion.step
    for rule, found in audited.items():
        notes += found.notes
        if any(finding.seed == scenario.seed for finding in found.goals.values()):
            notes.append(
                f"That the error of {rule} has no bound takes a rare window, which the fresh seed did not hold. "
                "So that row and its scenario have the seed of the search."
            )
        if found.settings and found.settings[0].worst.calm_alarm_rate * windows < _FEW_ALARMS:
            notes.append(
                f"{rule} alarms too seldom for its calm rate to be measured well, so its stealth is rough."
            )
        is_unbounded = any(finding.unbounded for goal, finding in found.goals.items() if not goal.white_box)
        if is_unbounded and not all(setting.worst.unbounded for setting in found.settings):
            notes.append(
                f"Where the stealthy error of {rule} has a bound, that is because one burst in {duration:g} s already "
                "raises too many alarms. In a longer run, a rarer one might stay hidden."
            )
    return list(dict.fromkeys(notes))
