"""The figures of a frontier."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fusion_sim.analysis.metrics.error import NORMAL_95
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.layout import legend_above, log_scale, panels
from fusion_sim.report.figures.marks import bounds
from fusion_sim.report.figures.style import INK, plain, rule_colour, rule_marker
from fusion_sim.rules.optimal import Optimal
from fusion_sim.spec import kind_of

_BETA, _Q = "Misidentification rate β", "Degradation q"
SOLVED = kind_of(Optimal)
"""The rule whose frontier it is."""
_OPTIMAL = rule_colour(SOLVED)
_INFEASIBLE: dict[str, Any] = {"color": "#e8e8e8", "linewidth": 0}
_ATTAINABLE: dict[str, Any] = {"color": _OPTIMAL, "alpha": 0.13, "linewidth": 0}
_DENSE = 8
"""With fewer points than this, a straight line between them is no guide to the frontier."""
_PANELS = 6


def _frontier(ax: Axes, solved: pd.DataFrame, colour: Any, marker: str = "s") -> Artist:
    line = "-" if len(solved) >= _DENSE else ""
    ax.errorbar(
        solved["beta"], solved["q"], NORMAL_95 * solved["q_error"], fmt="none", color=colour, linewidth=0.8
    )
    return ax.plot(solved["beta"], solved["q"], marker + line, color=colour, markersize=3)[0]


def curves(points: pd.DataFrame) -> list[Chart]:
    groups = list(points[points["feasible"] == 1].groupby("alpha"))

    def draw(ax: Axes) -> None:
        shades = colormaps["Oranges"](np.linspace(1.0, 0.42, len(groups)))
        entries = [
            (_frontier(ax, solved, shade if groups[1:] else _OPTIMAL, "so^Dv"[n % 5]), f"α = {alpha:g}")
            for n, ((alpha, solved), shade) in enumerate(zip(groups, shades, strict=True))
        ]
        ax.set(xlabel=_BETA, ylabel=_Q)
        ax.grid()
        legend_above(ax, entries, columns=6)

    caption = (
        "The least q that a rule can have within each α and β. Each point is solved, and has a 95% bar for its "
        "numerical error, often smaller than the marker."
    )
    return [Chart("frontier", "The (q, β) curves", caption, draw, 3.8)] if groups else []


def region(points: pd.DataFrame, others: pd.DataFrame, names: Sequence[str]) -> Chart:
    """`names` are those of all the other rules, shown or not."""
    every = points["alpha"].unique()
    alphas = every[np.unique(np.linspace(0, len(every) - 1, _PANELS).round().astype(int))]
    placed = others.dropna(subset=[name for name in ("beta", "q") if name in others])
    columns = min(len(alphas), 2)
    rows = -(-len(alphas) // columns)

    def look(rule: str) -> dict[str, Any]:
        return {"color": rule_colour(rule, names), "marker": rule_marker(rule, names), "linestyle": ""}

    def fill(ax: Axes, alpha: float) -> None:
        curve, marked = points[points["alpha"] == alpha], placed[placed["alpha"] == alpha]
        solved, least = curve[curve["feasible"] == 1], curve["beta_min"].iloc[0]
        spans = [
            frame.filter(regex=f"^{name}(_low|_high)?$").to_numpy(float)
            for name in ("beta", "q")
            for frame in (curve, marked)
        ]
        start, (low, high) = bounds(*spans[:2], np.array([least, 1.0]))[0], bounds(*spans[2:], np.ones(1))
        left, bottom, top = (
            max(start - 0.15 * (1 - start), 0.0),
            low - 0.08 * (high - low),
            high + 0.12 * (high - low),
        )
        ax.axvspan(0, least, **_INFEASIBLE)
        if len(solved):
            beta, q = np.append(solved["beta"], 1.0), np.append(solved["q"], solved["q"].iloc[-1])
            ax.fill_between(beta, q, top, step=None if len(solved) >= _DENSE else "post", **_ATTAINABLE)
            _frontier(ax, solved, _OPTIMAL)
        refused = curve["beta"][curve["feasible"] == 0]
        ax.plot(refused, np.full(len(refused), bottom), "x", color=INK, clip_on=not len(refused))
        for row in marked.itertuples():
            ax.plot(
                [row.beta_low, row.beta_high],
                [row.q] * 2,
                [row.beta] * 2,
                [row.q_low, row.q_high],
                color=look(row.rule)["color"],
                linewidth=0.8,
            )
            ax.plot(row.beta, row.q, **look(row.rule))
        ax.set(xlim=(left, 1), ylim=(bottom, top))
        ax.set_title(f"α = {alpha:g}", pad=3)

    entries: list[tuple[Artist, str]] = [(Patch(**_INFEASIBLE), "β below β*(α)")]
    if points["feasible"].any():
        entries += [
            (Patch(**_ATTAINABLE), "attainable"),
            (Line2D([], [], markersize=3, **look(SOLVED)), SOLVED),
        ]
    if not points["feasible"].all():
        entries.append((Line2D([], [], color=INK, marker="x", linestyle=""), "infeasible β"))
    entries += [(Line2D([], [], **look(rule)), plain(rule, 16)) for rule in dict.fromkeys(placed["rule"])]

    def draw(ax: Axes) -> None:
        for number, panel in enumerate(panels(ax, rows, columns, (0.5, 0.5))):
            if number >= len(alphas):
                panel.set_axis_off()
                continue
            fill(panel, alphas[number])
            panel.set(
                xlabel=_BETA if number + columns >= len(alphas) else "", ylabel="" if number % columns else _Q
            )
        legend_above(ax, entries, 0.22, 4 if len(entries) > 6 else 6)

    caption = (
        "Any (β, q) on or above the solved points can be met, and no rule reaches into the grey. Other rules are "
        "points with 95% bars; the table gives their error, which q does not capture. Each panel has its own scale."
    )
    if points[points["feasible"] == 1].groupby("alpha").size().reindex(every, fill_value=0).min() < _DENSE:
        caption += " With so few solved points, some of the white may be attainable too."
    if len(alphas) < len(every):
        caption += f" These are {len(alphas)} of the {len(every)} values of α."
    top = 0.32 + 0.18 * (1 if len(entries) <= 6 else -(-len(entries) // 4))
    return Chart(
        "region", "The performance region", caption, draw, 0.9 + top + 2.2 * rows, (0.65, 0.45, 0.2, top)
    )


def least_beta(limits: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        alpha, least = limits["alpha"], limits["beta_min"]
        ax.fill_between(alpha, 0, least, zorder=0, **_INFEASIBLE)
        ax.errorbar(
            alpha, least, NORMAL_95 * limits["beta_min_error"], fmt="s-", color=_OPTIMAL, markersize=3
        )
        ax.set(
            xlim=(alpha.min() / 1.1, 1.1),
            xlabel="False-alarm rate α",
            ylabel="Least misidentification rate β*(α)",
        )
        ax.set_ylim(bottom=0)
        log_scale(ax, "x", 10)
        ax.grid()

    caption = "No rule has its false-alarm and misidentification rates in the grey. Bars are 95% numerical intervals."
    return Chart("beta_min", "The limit β*(α)", caption, draw, 3.0)
