"""Runs the `demo` scenario and draws images/demo.png, the README's picture. It prints the figures of each act."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fusion_sim as fs
from fusion_sim.report.figures import style
from fusion_sim.results.about import about_rules

PICTURE = Path(__file__).parent / "images" / "demo.png"
OUTCOMES = {
    "1. A loud lie": "both tests alarm",
    "2. A quiet collusion": "guarded sees it, chi2 seldom",
    "3. Fast hopping": "guarded loses its lead",
    "4. Jamming": "only guarded alarms",
}
"""Of each act, by its title. tests/test_demo.py holds the scenario to them."""
ROLES = {
    "kalman": "no defence",
    "median-memory": "the fair rival",
    "chi2": "tests each\nwindow alone",
    "guarded": "adds up evidence\nover time",
    "informed": "told who\nis attacked",
}
ALARMING = ("chi2", "guarded")
"""`informed` is told of the attacks, so its alarms say nothing."""
LYING = "#c1272d"
HONEST = "#9a9a9a"
HEADROOM = 0.42
"""Above each rule's greatest error, for the numbers. Like the next two, it is in the units of the error."""
FOOTROOM = 0.08
ALARM_ROOM = 0.24


class Act(NamedTuple):
    title: str
    start: float
    end: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def find_acts(scenario: fs.Scenario) -> list[Act]:
    """An act is a run of attacks with no calm between them."""
    starts = {attack.start for attack in scenario.adversary.attacks}
    ends = {attack.end for attack in scenario.adversary.attacks}
    return [Act(*act) for act in zip(OUTCOMES, sorted(starts - ends), sorted(ends - starts), strict=True)]


def score_acts(windows: pd.DataFrame, acts: list[Act]) -> pd.DataFrame:
    """For each act and rule, the mean squared error and the share of windows in alarm."""
    windows = windows.assign(act="calm", mse=windows["error"] ** 2)
    for act in acts:
        windows.loc[windows["start"].between(act.start, act.end, inclusive="left"), "act"] = act.title
    return windows.groupby(["act", "rule"])[["mse", "alarm"]].mean()


def name_row(ax: Axes, name: str, role: str) -> None:
    place = {"xy": (0, 0.5), "xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(name, xytext=(-104, 4), weight="bold", **place)
    ax.annotate(role, xytext=(-104, 1), color=style.MUTED, size=7.5, va="top", **place)


def sensor_windows(result: fs.Result, windows: pd.DataFrame) -> pd.DataFrame:
    """For each window and sensor: its times, its `mean` reading, and whether it was `attacked` or `jammed`."""
    states = result.sensors.drop_duplicates(["window", "sensor"])[["window", "sensor", "attacked", "jammed"]]
    times = windows.drop_duplicates("window")[["window", "start", "middle", "end"]]
    return result.table("sensor_means").merge(states).merge(times)


def draw_readings(ax: Axes, sensors: pd.DataFrame, windows: pd.DataFrame) -> None:
    lying = sensors["attacked"] == 1
    ax.scatter("middle", "mean", data=sensors[~lying], s=2, linewidth=0, color=HONEST, label="honest")
    ax.scatter("middle", "mean", data=sensors[lying], s=3, linewidth=0, color=LYING, label="lying")
    truth = windows.groupby("middle")["truth"].first()
    ax.plot(truth, color=style.INK, linewidth=0.8, label="the true X")
    ax.legend(loc="upper right", ncols=3, markerscale=3, handlelength=1, columnspacing=1.2, borderaxespad=0)
    ax.locator_params(axis="y", integer=True, nbins=5)
    name_row(ax, "Readings", "each sensor's mean\nin each window")


def spans(rows: pd.DataFrame) -> list[tuple[float, float]]:
    """The start and the length of each row's window."""
    return list(zip(rows["start"], rows["end"] - rows["start"], strict=True))


def draw_targets(ax: Axes, sensors: pd.DataFrame) -> None:
    names = sensors["sensor"].unique()
    for row, name in enumerate(names):
        attacked = sensors[(sensors["sensor"] == name) & (sensors["attacked"] == 1)]
        colours = [style.MUTED if jammed else LYING for jammed in attacked["jammed"]]
        ax.broken_barh(spans(attacked), (row - 0.4, 0.8), facecolors=colours, antialiased=False)
    ax.set_ylim(len(names) - 0.3, -0.7)
    ax.set_yticks([0, len(names) - 1], [names[0], names[-1]])
    name_row(ax, "Attacked", "lying or jammed")


def error_limits(rule: str, rows: pd.DataFrame) -> tuple[float, float]:
    below = FOOTROOM + (ALARM_ROOM if rule in ALARMING else 0)
    return rows["error"].min() - below, rows["error"].max() + HEADROOM


def draw_rule(ax: Axes, rule: str, rows: pd.DataFrame, colour: str) -> None:
    low, high = error_limits(rule, rows)
    ax.fill_between("middle", "error", data=rows, step="mid", color=colour, linewidth=0)
    ax.axhline(0, color=colour, linewidth=0.4)
    ax.set(ylim=(low, high), yticks=[tick for tick in (0, 0.5, 1, 1.5) if tick < high - FOOTROOM])
    ax.yaxis.set_major_formatter("{x:g}")
    name_row(ax, rule, ROLES[rule])
    if rule in ALARMING:
        alarms = spans(rows[rows["alarm"] == 1])
        ax.broken_barh(alarms, (low + FOOTROOM, ALARM_ROOM / 2), color=style.INK, lw=0, antialiased=False)
        ax.text(rows["start"].min() + 10, low + FOOTROOM, "alarms", size=7)


def write_scores(ax: Axes, rule: str, scores: pd.DataFrame, acts: list[Act]) -> None:
    place = {"transform": ax.get_xaxis_transform(), "va": "top", "size": 7.5}
    ax.text(10, 0.96, "MSE", color=style.MUTED, **place)
    for act in acts:
        ax.text(act.middle, 0.96, f"{scores.loc[(act.title, rule), 'mse']:.3f}", ha="center", **place)


def draw(result: fs.Result, windows: pd.DataFrame, scores: pd.DataFrame, acts: list[Act]) -> Figure:
    by_rule = {rule: windows[windows["rule"] == rule] for rule in ROLES}
    sensors = sensor_windows(result, windows)

    # Each rule's panel is as tall as its errors need, so all have one scale and none is clipped.
    heights = [high - low for low, high in (error_limits(rule, rows) for rule, rows in by_rule.items())]
    figure = style.new_figure(height=6.2, width=7.6)
    axes = figure.subplots(2 + len(by_rule), sharex=True, height_ratios=[2.9, 1.0, *heights])
    figure.get_layout_engine().set(h_pad=0.02, hspace=0, rect=(0.005, 0.005, 0.99, 0.985))
    readings, targets, *errors = axes

    draw_readings(readings, sensors, windows)
    draw_targets(targets, sensors)
    for ax, (rule, rows) in zip(errors, by_rule.items(), strict=True):
        draw_rule(ax, rule, rows, style.rule_colour(rule, about_rules(result.summary)))
        write_scores(ax, rule, scores, acts)
    errors[0].set_title("Each rule's error, estimate − X, on one scale", color=style.MUTED, pad=3)

    for act in acts:
        place = {"transform": readings.get_xaxis_transform(), "ha": "center"}
        readings.text(act.middle, 1.18, act.title, weight="bold", size=9.5, **place)
        readings.text(act.middle, 1.05, OUTCOMES[act.title], size=7.5, **place)
        for ax in axes:
            ax.axvspan(act.start, act.end, color=style.ATTACK, alpha=0.6, linewidth=0, zorder=0)
    for ax in axes[:-1]:
        ax.spines["bottom"].set_visible(False)
        ax.tick_params(bottom=False)
    axes[-1].set(xlabel="Time (s)", xlim=(0, windows["end"].max()))
    return figure


def main() -> None:
    scenario = fs.load("demo")
    result = fs.run(scenario)
    windows = result.windows.eval("error = estimate - truth").eval("middle = (start + end) / 2")
    acts = find_acts(scenario)
    scores = score_acts(windows, acts)
    with style.look():
        draw(result, windows, scores, acts).savefig(PICTURE)
    print(scores.round(3).to_string())


if __name__ == "__main__":
    main()
