"""The page of an audit."""

from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from fusion_sim.errors import InputError
from fusion_sim.report.content import Cell, Chart, Page, Table
from fusion_sim.report.figures.audit import attack_map, close_up, error_against_size, stealth_curve
from fusion_sim.report.figures.style import plain, rule_colour
from fusion_sim.report.wording import (
    counted,
    interval,
    listing,
    metric_title,
    number,
    percent,
    seconds,
    with_unit,
)
from fusion_sim.results.about import about_metric, about_rules
from fusion_sim.results.stored import Stored


def _goal(winners: pd.DataFrame, goal: str) -> pd.DataFrame:
    """A row for each rule, the safest first."""
    return winners[winners["goal"] == goal].sort_values("mse", kind="stable").set_index("rule", drop=False)


def _error_cell(winner: Any) -> Cell:
    if winner["unbounded"]:
        return Cell("unbounded")
    return Cell(number(winner["mse"]), interval(winner["mse_low"], winner["mse_high"]))


def ranking(result: Stored) -> Table:
    winners = result.table("audit")
    rules = about_rules(result.summary)
    stealth = _goal(winners, "stealth")
    rows = []
    for rule, damage in _goal(winners, "damage").iterrows():
        hidden = stealth.loc[rule]
        name = Cell(rule, "told of the attacks" if rules[rule].needs_truth else "", rule_colour(rule, rules))
        alarms = Cell(percent(hidden["alarm_rate"]), f"calm: {percent(hidden['calm_alarm_rate'])}")
        rows.append(
            [name, Cell(number(damage["calm_mse"])), _error_cell(damage), _error_cell(hidden), alarms]
        )
    caption = (
        "Mean squared errors, with 95% intervals, on seeds that the search never saw. Each is a lower bound on the "
        "rule's true worst case."
    )
    meanings = [
        ("Damage", "The most error that any attack within the budget caused."),
        ("Stealth", "The same, with alarms in no more than twice as many windows as without an attack."),
        ("Unbounded", "The error grows with the size of the attack, for as far as that was tried."),
    ]
    header = ["Rule", "No attack", "Damage", "Stealth", "Windows in alarm under stealth"]
    return Table("Each rule's worst case", header, rows, caption, meanings)


def _opening(result: Stored, winners: pd.DataFrame) -> list[str]:
    summary = result.summary
    time = "all the time" if summary["duty"] == 1 else f"{percent(summary['duty'])} of the time"
    sentences = [
        f"The attacker holds up to {summary['attacked']:,} of {counted(summary['sensors'], 'sensor')}, {time}."
    ]

    oracles = [rule for rule, about in about_rules(summary).items() if about.needs_truth]
    blind = winners[~winners["rule"].isin(oracles)]
    damage = _goal(blind, "damage")
    bounded = damage[damage["unbounded"] == 0]
    if len(bounded):
        best = bounded.iloc[0]
        sentences.append(
            f"The least worst-case error found is {number(best['mse'])}, for {best['rule']}: "
            f"{best['mse'] / best['calm_mse']:.1f} times its error without an attack."
        )
        rivals = list(bounded.index[1:][bounded["mse_low"].iloc[1:] <= best["mse_high"]])
        if rivals:
            sentences.append(f"Its interval overlaps that of {listing(rivals)}.")

    endless = list(damage.index[damage["unbounded"] == 1])
    if endless:
        sentences.append(f"The error of {listing(endless)} has no bound.")
    stealth = _goal(blind, "stealth")
    unseen = list(stealth.index[(stealth["unbounded"] == 1) & (stealth["calm_alarm_rate"] > 0)])
    if unseen:
        sentences.append(
            f"For {listing(unseen)} that is so even of attacks that hide among the false alarms."
        )
    return sentences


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

    blocks: list[Table | Chart] = [attack_map(surveyed, names), error_against_size(surveyed, about, label)]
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
    return Page(_opening(result, winners), blocks, facts)
