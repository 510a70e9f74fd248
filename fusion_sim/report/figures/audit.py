"""The figures of an audit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fusion_sim.report.content import Chart
from fusion_sim.report.figures.layout import legend_above, log_scale, panels
from fusion_sim.report.figures.style import ATTACK, FAINT, INK, MUTED, plain, rule_colour, rule_marker
from fusion_sim.report.wording import number
from fusion_sim.results.about import AboutRule

Rules = Mapping[str, AboutRule]

_HEADROOM = 30.0
"""Errors are shown up to this many times the greatest bounded one, or the calm one."""
_SIZES_SHOWN = 1e7
_UNBOUNDED = "#4a0d1f"


def _key(rule: str, rules: Rules) -> tuple[Line2D, str]:
    return Line2D([], [], color=rule_colour(rule, rules), marker=rule_marker(rule, rules)), plain(rule, 24)


def _worst_by(trials: pd.DataFrame, key: str, names: list[str]) -> pd.DataFrame:
    """The greatest error, as (value of `key`, rule)."""
    errors = trials.assign(mse=trials["mse"].where(trials["unbounded"] == 0, math.inf))
    worst = errors.groupby([key, "rule"], sort=False)["mse"].max().unstack()
    return worst.reindex(index=trials[key].unique(), columns=names)


def attack_map(surveyed: pd.DataFrame, names: list[str]) -> Chart:
    attacks = surveyed[surveyed["method"] != "none"]
    calm = surveyed[surveyed["method"] == "none"].assign(method="no attack")
    blocks = [
        _worst_by(calm, "method", names),
        *(_worst_by(attacks, key, names) for key in ("method", "timing")),
    ]
    table = pd.concat(blocks)
    errors = table.to_numpy()

    def draw(ax: Axes) -> None:
        finite = errors[np.isfinite(errors)]
        scale = LogNorm(
            finite.min(), max(np.minimum(finite, 100 * finite.min()).max(), 2 * finite.min()), clip=True
        )
        shades = 0.75 * scale(np.where(np.isfinite(errors), errors, finite.min()))
        colours = colormaps["OrRd"](shades)
        colours[np.isinf(errors)] = to_rgba(_UNBOUNDED)
        colours[np.isnan(errors)] = to_rgba("white")
        ax.imshow(colours, aspect="auto")
        for (row, column), error in np.ndenumerate(errors):
            dark = np.isinf(error) or shades[row, column] > 0.6
            text = "unbounded" if np.isinf(error) and len(names) <= 8 else number(error, 2)
            ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color="white" if dark else INK)
        for edge in np.cumsum([len(block) for block in blocks[:-1]]):
            ax.axhline(edge - 0.5, color="white", linewidth=3)
        ax.set_yticks(range(len(table)), [plain(name) for name in table.index])
        ax.set_xticks(
            range(len(names)), [plain(name, 16) for name in names], rotation=0 if len(names) <= 8 else 45
        )
        ax.xaxis.tick_top()
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)

    caption = (
        "The greatest mean squared error that the survey found: by method, over all sizes and timings, and then by "
        "timing. Each is the highest of many short trials, so it runs high. Quote the table above."
    )
    return Chart("attack_map", "Which attack hurts which rule", caption, draw, height=0.7 + 0.2 * len(table))


def error_against_size(surveyed: pd.DataFrame, rules: Rules, label: str) -> Chart:
    attacks = surveyed[surveyed["method"] != "none"]
    method = attacks["method"].iloc[0]
    lies = attacks[(attacks["method"] == method) & (attacks["size"] > 0)]
    lies = lies[lies["size"] <= _SIZES_SHOWN * lies["size"].min()]

    def draw(ax: Axes) -> None:
        entries = []
        bounded = [surveyed.loc[surveyed["method"] == "none", "mse"].max()]
        for rule, own in lies.groupby("rule", sort=False):
            worst = own.groupby("size")["mse"].max()
            ax.plot(worst, color=rule_colour(rule, rules), marker=rule_marker(rule, rules), markersize=3)
            entries.append(_key(rule, rules))
            if not own["unbounded"].any():
                bounded.append(worst.max())
        ax.set_xscale("log")
        ax.set_ylim(lies["mse"].min() / 1.3, min(_HEADROOM * max(bounded), 1.3 * lies["mse"].max()))
        log_scale(ax, "y")
        ax.set(xlabel=f"Size of the {method}", ylabel=label)
        ax.grid()
        legend_above(ax, entries)

    caption = (
        "At each size, the survey's worst timing. A curve that leaves at the top has no bound, or a far one."
    )
    return Chart("error_against_size", "Error against the size of the lie", caption, draw)


def error_against_stay(trials: pd.DataFrame, rules: Rules, label: str) -> list[Chart]:
    """None for a result whose trials do not tell their stay, or in which the attacker could not move."""
    if "stay" not in trials or trials["stay"].nunique() < 2:
        return []
    attacks = trials.dropna(subset="stay")
    stays = sorted(attacks.loc[attacks["surveyed"] == 1, "stay"].unique())
    # The best of hundreds of short trials is mostly luck, so of the search only the longer ones count.
    attacks = attacks.query("surveyed == 1 or white_box == 1 or replications > 1").sort_values("replications")
    attacks = attacks.drop_duplicates(["rule", "attack"], keep="last").sort_index()
    worst = (
        attacks["mse"].where(attacks["unbounded"] == 0, math.inf).groupby(attacks["rule"]).transform("max")
    )
    bounded = attacks[worst < _HEADROOM * worst.min()]
    if bounded.empty:
        return []

    def draw(ax: Axes) -> None:
        for rule, own in bounded.groupby("rule", sort=False):
            look: dict[str, Any] = {"color": rule_colour(rule, rules), "marker": rule_marker(rule, rules)}
            blind = own[own["white_box"] == 0]
            ax.plot([blind.loc[blind["stay"] >= stay, "mse"].max() for stay in stays], **look)
            if own["white_box"].any():
                ax.plot(
                    [own.loc[own["stay"] >= stay, "mse"].max() for stay in stays], "--", mfc="white", **look
                )
        ax.set_xticks(range(len(stays)), ["for good" if stay == math.inf else f"{stay:g}" for stay in stays])
        ax.set(xlabel="The least time for which the attacker keeps a team (s)", ylabel=label)
        log_scale(ax, "y")
        ax.grid()
        entries = [_key(rule, rules) for rule in bounded["rule"].unique()]
        entries.append((Line2D([], [], color=MUTED), "blind"))
        if bounded["white_box"].any():
            entries.append((Line2D([], [], color=MUTED, linestyle="--"), "white box"))
        legend_above(ax, entries)

    caption = (
        "The worst of the trials that kept a team so long. They are short, and few had a long stay, so this is only a "
        "sketch; an audit with --stay searches and confirms one point of it. "
        f"Rules with over {_HEADROOM:g} times the error of the best are left out."
    )
    return [Chart("error_against_stay", "How fast must the attacker move?", caption, draw)]


def stealth_curve(stealth: pd.DataFrame, rules: Rules, label: str) -> Chart:
    measured = stealth.dropna(subset="time_between_false_alarms").sort_values("time_between_false_alarms")

    def draw(ax: Axes) -> None:
        above = ax.inset_axes((0, 0.86, 1, 0.14))
        below = ax.inset_axes((0, 0, 1, 0.83), sharex=above)
        ax.set_axis_off()
        names = list(measured["rule"].unique())
        for place, rule in enumerate(names):
            own = measured[measured["rule"] == rule]
            look: dict[str, Any] = {"color": rule_colour(rule, rules), "marker": rule_marker(rule, rules)}
            worst = own[own["among"] == "all"]
            endless = worst[worst["unbounded"] == 1]
            above.plot(
                endless["time_between_false_alarms"], np.full(len(endless), place), linestyle="", **look
            )
            _plot_bounded(below, worst, look)
            if len(endless):
                _plot_bounded(
                    below, own[own["among"] == "unresting"], {**look, "linestyle": "--", "mfc": "white"}
                )

        above.set_ylim(-1, len(names))
        above.set_yticks([(len(names) - 1) / 2], ["unbounded"])
        above.tick_params(labelbottom=False, bottom=False, which="both")
        above.set_facecolor("#f4f4f4")
        above.spines["bottom"].set_visible(False)
        below.set(xlabel="Measured time between false alarms (s)", ylabel=label, xscale="log")
        log_scale(below, "y")
        below.grid()
        entries = [_key(rule, rules) for rule in names]
        if measured["unbounded"].any():
            entries.append((Line2D([], [], color=MUTED, linestyle="--"), "without rare bursts"))
        legend_above(above, entries)

    caption = (
        "The most error with no more than twice the calm alarm rate, at each rule's own setting and at others, "
        "on fresh seeds and with 95% intervals. Where rare, huge bursts make it unbounded, the dashed line shows "
        "the worst attack that never rests."
    )
    return Chart("stealth", "What stays hidden", caption, draw)


def _plot_bounded(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    bounded = rows[rows["unbounded"] == 0]
    ax.plot(bounded["time_between_false_alarms"], bounded["mse"], **look)
    ax.vlines(
        bounded["time_between_false_alarms"], bounded["mse_low"], bounded["mse_high"], color=look["color"]
    )


def _close_up(ax: Axes, windows: pd.DataFrame, colour: str) -> None:
    time = windows["end"].to_numpy()
    hop = np.median(np.diff(time))
    along_top = ax.get_xaxis_transform()
    attacked = time[windows["under_attack"] == 1]
    ax.bar(
        attacked, 1.0, width=hop, color=ATTACK, linewidth=0, antialiased=False, transform=along_top, zorder=0
    )
    alarms = time[windows["alarm"] == 1]
    ax.plot(alarms, np.full(len(alarms), 0.96), "|", color=INK, markersize=5, transform=along_top)
    ax.axhline(0, color=FAINT, linewidth=0.6)
    ax.plot(time, windows["calm_error"], color=MUTED, linewidth=0.7)
    ax.plot(time, windows["error"], color=colour)
    ax.margins(x=0.01, y=0.2)
    ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    ax.set_xlabel("Time (s)")


def close_up(windows: pd.DataFrame, winners: pd.DataFrame, rules: Rules, name: str, label: str) -> Chart:
    """Of one rule's `winners`. Goals with the same attack share a panel."""
    rule = winners["rule"].iloc[0]
    attacks = [
        (", ".join(goals["goal"]), goals.iloc[0]) for _, goals in winners.groupby("attack", sort=False)
    ]

    columns = min(len(attacks), 2)
    rows = math.ceil(len(attacks) / columns)

    def draw(ax: Axes) -> None:
        colour = rule_colour(rule, rules)
        axes = panels(ax, rows, columns, gaps=(0.75, 0.6))
        for panel, (goals, winner) in zip(axes, attacks, strict=False):
            _close_up(panel, windows[windows["goal"] == winner["goal"]], colour)
            panel.set_title(plain(goals, 48) + (", at one size" if winner["unbounded"] else ""), loc="center")
        for unused in axes[len(attacks) :]:
            unused.set_axis_off()
        for panel in axes[::columns]:
            panel.set_ylabel(label)
        entries = [
            (Line2D([], [], color=colour), "attacked"),
            (Line2D([], [], color=MUTED, linewidth=0.7), "same samples, no attack"),
            (Patch(color=ATTACK), "attack on"),
            (Line2D([], [], color=INK, marker="|", linestyle=""), "alarm"),
        ]
        legend_above(axes[0], entries, lift=0.22)

    caption = " ".join(f"For {goals}: {winner['attack']} ({winner['scenario']})" for goals, winner in attacks)
    return Chart(name, f"Close-up: {rule}", caption, draw, height=0.3 + 2 * rows)
