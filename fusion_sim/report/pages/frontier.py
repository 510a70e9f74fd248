"""The page of a frontier."""

from typing import Any

import pandas as pd

from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.analysis.metrics.error import NORMAL_95
from fusion_sim.errors import InputError
from fusion_sim.report.content import Cell, Page, Table
from fusion_sim.report.figures.frontier import SOLVED, curves, least_beta, region
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.pages.scores import metric_cell
from fusion_sim.report.wording import MISSING, computed, counted, number
from fusion_sim.results.about import AboutMetric
from fusion_sim.results.scoreboard import estimate_in
from fusion_sim.results.stored import Stored
from fusion_sim.text import listing

_ALL_LISTED = 5
"""A curve of more points than this is listed by its two ends."""


def _others(result: Stored) -> pd.DataFrame:
    return result.table("rules") if result.has("rules") else pd.DataFrame(columns=["rule", "alpha", "q"])


def _measured(row: Any, name: str) -> Cell:
    """A column of `rules.csv` with its interval, as a plain number like the frontier's own."""
    return metric_cell(AboutMetric(name=name, title=name), estimate_in(row._asdict(), name))


def _with_error(value: float, error: float) -> str:
    return " ".join(computed(value, error))


def ranking(result: Stored) -> Table:
    others = _others(result)
    rows = []
    for alpha, curve in result.table("frontier").groupby("alpha"):
        if len(curve) > _ALL_LISTED:
            solved = curve.index[curve["feasible"] == 1]
            curve = curve.loc[curve.index.isin([curve.index[0], *solved[:1], curve.index[-1]])]
        for point in curve.itertuples():
            q = Cell(*computed(point.q, point.q_error)) if point.feasible else Cell("infeasible")
            least = Cell(*computed(point.beta_min, point.beta_min_error))
            name = Cell(SOLVED, colour=rule_colour(SOLVED))
            rows.append([name, Cell(f"{alpha:g}"), least, Cell(f"{point.beta:.4g}"), q, Cell(MISSING)])
        for row in others[others["alpha"] == alpha].sort_values("q", kind="stable").itertuples():
            name = Cell(row.rule, colour=rule_colour(row.rule, others["rule"]))
            rows.append(
                [name, Cell(f"{alpha:g}"), Cell(MISSING), *(_measured(row, n) for n in ("beta", "q", "mse"))]
            )
    header = ["Rule", "α", "β*(α)", "β", METRICS["q"].title, METRICS["mse"].title][: 6 if len(others) else 5]
    caption = f"Intervals are 95%. The {SOLVED} rule is solved; of a long curve only the ends are listed, "
    caption += "and frontier.csv has every point."
    if len(others):
        caption += " The other rules, in order of q, are measured on windows whose attacks follow the prior."
    meanings = [
        ("α", "The false-alarm rate allowed. α = 1 lifts the limit, which gives (q, β)-security."),
        ("β", f"The misidentification rate: allowed for {SOLVED}, and measured for the others."),
        ("β*(α)", "The least β that any rule can meet at this α."),
        *((METRICS[metric].title, METRICS[metric].meaning) for metric in ("q", "mse")[: len(header) - 4]),
    ]
    return Table(
        "The frontier and the rules", header, [row[: len(header)] for row in rows], caption, meanings
    )


def _opening(points: pd.DataFrame, others: pd.DataFrame) -> list[str]:
    alpha = points["alpha"].min()
    curve = points[points["alpha"] == alpha]
    solved = curve[curve["feasible"] == 1]
    least = _with_error(*curve.iloc[0][["beta_min", "beta_min_error"]])
    sentences = [
        f"With false alarms held to α = {alpha:g}, no rule can have a misidentification rate below β* = {least}."
    ]
    if len(solved):
        ends = solved.iloc[sorted({0, len(solved) - 1})].itertuples()
        found = listing([f"{_with_error(end.q, end.q_error)} at β = {end.beta:.4g}" for end in ends])
        sentences.append(f"The least degradation q at that α is {found}.")
    last = points.iloc[-1]
    if last["alpha"] > alpha:
        sentences.append(
            f"At α = {last['alpha']:g}, β* is {_with_error(last['beta_min'], last['beta_min_error'])}."
        )
    infeasible = int((points["feasible"] == 0).sum())
    if infeasible:
        verb = "is" if infeasible == 1 else "are"
        sentences.append(
            f"Of {counted(len(points), 'point')} asked for, {infeasible} {verb} infeasible: β is below β*(α)."
        )
    beaten = [
        f"{row.rule} (q = {number(row.q)}, mean squared error {number(row.mse)})"
        for row in others[others["alpha"] == alpha].itertuples()
        if (
            (solved["beta"] <= row.beta_low) & (solved["q"] + NORMAL_95 * solved["q_error"] < row.q_low)
        ).any()
    ]
    if beaten:
        sentences.append(
            f"At α = {alpha:g}, the {SOLVED} rule has a clearly lower q, at no higher β, than {listing(beaten)}."
        )
    return sentences


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary = result.summary
    points = result.table("frontier")
    others = _others(result)
    names = list(dict.fromkeys(others["rule"]))
    if replication:
        raise InputError("a frontier has no replications")
    if rules is not None:
        known = [SOLVED, *names]
        for rule in rules:
            if rule not in known:
                raise InputError(f"this frontier has no rule {rule!r}; it has {listing(known)}")
        others = others[others["rule"].isin(rules)]
    facts = [("Seed", str(summary["seed"]))] if "seed" in summary else []
    facts += [
        ("Attack hypotheses", f"{summary['hypotheses']:,}"),
        ("Windows in the design sample", f"{summary['design_windows']:,}"),
        ("Attack-free cost", number(summary["attack_free_cost"], 4)),
    ]
    charts = [*curves(points), region(points, others, names), least_beta(result.table("beta_min"))]
    return Page(_opening(points, others), charts, facts)
