"""The page of an audit."""

from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from fusion_sim.errors import InputError
from fusion_sim.report.content import Cell, Chart, Page, Table
from fusion_sim.report.figures.audit import (
    attack_map,
    close_up,
    error_against_size,
    error_against_stay,
    stealth_curve,
)
from fusion_sim.report.figures.style import plain, rule_colour
from fusion_sim.report.wording import counted, metric_title, number, percent, seconds, with_unit
from fusion_sim.results.about import about_metric, about_rules
from fusion_sim.results.stored import Stored
from fusion_sim.text import listing

_TITLES = {
    "damage": "Blind",
    "stealth": "Blind, hidden",
    "white_box": "White box",
    "white_box_stealth": "White box, hidden",
}
_ATTACKERS = {
    "damage": "a blind attacker",
    "stealth": "a blind attacker who stays hidden",
    "white_box": "a white box",
    "white_box_stealth": "a white box that stays hidden",
}
_MEANINGS = [
    (
        "Blind",
        "The goal damage. Its plan is fixed: it knows X, but not the others' readings, nor the rule's state.",
    ),
    ("White box", "The goal white_box. It sees X, each window's honest readings and the rule's state."),
    ("Hidden", "The goals of stealth: alarms in no more than twice as many windows as without an attack."),
    (
        "Exact",
        "The true worst case, on the same samples. It is known for estimates that rise with every reading.",
    ),
    ("Unbounded", "The error grows with the size of the attack, for as far as that was tried."),
]
_CLEAR_LEAD = 1.25
"""A search can fall short by a tenth or more, and by more on one rule than on another. A smaller lead shows nothing."""


def _error_cell(winner: Any) -> Cell:
    if winner["unbounded"]:
        return Cell("unbounded")
    # An older result has no such column.
    exact = winner.get("exact")
    if pd.notna(exact):
        return Cell(f"{number(winner['mse'])} (exact: {number(exact)})")
    margin = (winner["mse_high"] - winner["mse_low"]) / 2 / winner["mse"]
    return Cell(f"≥ {number(winner['mse'])}", f"measured to ±{margin:.0%}" if pd.notna(margin) else "")


def ranking(result: Stored) -> Table:
    winners = result.table("audit")
    rules = about_rules(result.summary)
    rows = []
    for rule, own in winners.groupby("rule", sort=False):
        name = Cell(rule, "told of the attacks" if rules[rule].needs_truth else "", rule_colour(rule, rules))
        calm = own.iloc[0]
        alarms = f"alarms: {percent(calm['calm_alarm_rate'])}" if calm["calm_alarm_rate"] else ""
        rows.append(
            [name, Cell(number(calm["calm_mse"]), alarms), *(_error_cell(row) for _, row in own.iterrows())]
        )
    caption = (
        "The mean squared error of the worst attack found, on seeds that the search never saw. It is a lower bound on "
        "the rule's worst case. The ± is the 95% interval of that one attack's error, and says nothing of worse ones."
    )
    header = ["Rule", "No attack", *(_TITLES[goal] for goal in winners["goal"].unique())]
    return Table("The worst attack found on each rule", header, rows, caption, _MEANINGS)


def opening(result: Stored) -> list[str]:
    summary = result.summary
    time = "all the time" if summary["duty"] == 1 else f"{percent(summary['duty'])} of the time"
    sentences = [
        f"The attacker holds up to {summary['attacked']:,} of {counted(summary['sensors'], 'sensor')}, {time}."
    ]
    if "stay" in summary:
        stay = "for good" if summary["stay"] is None else f"for at least {seconds(summary['stay'])}"
        sentences.append(f"It keeps a team {stay}.")
    return sentences


def _finding(goal: str, winners: pd.DataFrame) -> str:
    """Which rule held best, if the lead is too wide to be the search's doing."""
    ranked = winners.sort_values("mse", kind="stable")
    bounded = ranked[ranked["unbounded"] == 0]
    parts = []
    if len(bounded):
        best = bounded.iloc[0]
        is_close = (bounded["mse"] < _CLEAR_LEAD * best["mse"]) | (bounded["mse_low"] <= best["mse_high"])
        close = [f"{row.rule} ({number(row.mse)})" for row in bounded[is_close].itertuples()]
        if len(close) > 1:
            parts.append(f"{listing(close)} had the least error found, and are too close to rank")
        elif len(ranked) > 1:
            parts.append(f"the least error found is that of {best['rule']}, {number(best['mse'])}")
        else:
            parts.append(
                f"{best['rule']} had {best['mse'] / best['calm_mse']:.1f} times its error without attack"
            )
    endless = list(ranked.loc[ranked["unbounded"] == 1, "rule"])
    if endless:
        parts.append(f"the error of {listing(endless)} has no bound")
    return f"Against {_ATTACKERS[goal]}, {'; '.join(parts)}."


def _loop_findings(winners: pd.DataFrame) -> list[str]:
    """In closed loop: how far each rule's worst attack takes the plant. The search itself is for the error."""
    if "state_cost" not in winners:
        return []
    worst = winners.sort_values("state_cost", kind="stable").groupby("rule", sort=False).tail(1)
    parts = []
    for row in worst.itertuples():
        end = "beyond all bounds" if row.unbounded else f"to {number(row.state_cost)}"
        parts.append(f"from {number(row.calm_state_cost)} {end} under {row.rule}")
    return [
        f"With each rule in the loop, these attacks take the mean square of X {listing(parts, len(parts))}."
    ]


def findings(result: Stored) -> list[str]:
    """One for each goal. The oracles are set aside."""
    winners = result.table("audit")
    oracles = [rule for rule, about in about_rules(result.summary).items() if about.needs_truth]
    rivals = winners[~winners["rule"].isin(oracles)]
    return [
        *(_finding(goal, own) for goal, own in rivals.groupby("goal", sort=False)),
        *_loop_findings(rivals),
    ]


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary = result.summary
    about = about_rules(summary)
    if replication:
        raise InputError("an audit's figures follow no one replication")
    for rule in rules or ():
        if rule not in about:
            raise InputError(f"this audit has no rule {rule!r}; it has {listing(list(about))}")
    names = rules or list(about)

    def shown(name: str) -> pd.DataFrame:
        table = result.table(name)
        return table[table["rule"].isin(names)]

    winners = shown("audit")
    trials = shown("trials")
    surveyed = trials[trials["surveyed"] == 1]
    stealth = shown("stealth")
    windows = shown("close_ups")
    label = plain(metric_title(about_metric("mse"), summary["unit"]))

    blocks: list[Table | Chart] = [
        *error_against_stay(trials, about, label),
        attack_map(surveyed, names),
        error_against_size(surveyed, about, label),
    ]
    if stealth["time_between_false_alarms"].notna().any():
        blocks.append(stealth_curve(stealth, about, label))
    for rule, own in winners.groupby("rule", sort=False):
        name = "close_up_" + PurePosixPath(own["scenario"].iloc[0]).name.rpartition("-")[0]
        error_label = plain(with_unit("Error", summary["unit"]))
        blocks.append(close_up(windows[windows["rule"] == rule], own, about, name, error_label))

    facts = [
        ("Trials", f"{len(trials):,}"),
        ("Seed of the search", str(summary["seed"])),
        ("Fresh seed", str(summary["fresh_seed"])),
        (
            "Each figure rests on",
            f"{counted(summary['replications'], 'run')} of {seconds(summary['duration'])}",
        ),
    ]
    if "white_box_replications" in summary:
        facts.append(("A white box's rests on", counted(summary["white_box_replications"], "run")))
    return Page(opening(result), blocks, facts, findings=findings(result))
