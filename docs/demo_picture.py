"""Runs the `demo` scenario and draws images/demo.png, the README's picture. It prints the figures of each act."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import fusion_sim as fs
from fusion_sim.analysis.stages import Stage, stage_of
from fusion_sim.report.figures import style

PICTURE = Path(__file__).parent / "images" / "demo.png"
OUTCOMES = {
    "1. The paper's attack": "scalable matches optimal",
    "2. Faster": "both lose",
    "3. Steady bias": "isolation fails",
    "4. Collusion": "only memory sees it",
    "5. Jamming": "memory helps",
}
"""Of each act, by its title. tests/test_demo.py holds the scenario to them."""
ROLES = {
    "scalable": "the paper's pipeline",
    "optimal": "its benchmark",
    "guarded": "remembers X, and\nwhom to distrust",
}
LYING = "#c1272d"
HONEST = "#9a9a9a"
HEADROOM = 0.5
"""Above each rule's greatest error, for the numbers. Like the next, it is in the units of the error."""
FOOTROOM = 0.08
MISTAKES = (Stage.WRONG_SENSORS, Stage.MISSED)
NO_MISTAKE = "#6f8f9f"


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
    states = result.sensors.query("replication == 0 and rule == 'scalable'")[
        ["window", "sensor", "attacked", "jammed"]
    ]
    times = windows.drop_duplicates("window")[["window", "start", "middle", "end"]]
    return result.table("sensor_means").query("replication == 0").merge(states).merge(times)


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


def error_limits(rows: pd.DataFrame) -> tuple[float, float]:
    return rows["error"].min() - FOOTROOM, rows["error"].max() + HEADROOM


def draw_rule(ax: Axes, rule: str, rows: pd.DataFrame) -> None:
    """Each window's error, in the colour of the stage that let it through."""
    low, high = error_limits(rows)
    named_exactly = rows["isolated"] == rows["attacked"]
    stages = stage_of(rows["under_attack"] == 1, rows["alarm"] == 1, named_exactly, rows["gated"] != "")
    colours = [style.STAGE_COLOURS[stage] if stage in MISTAKES else NO_MISTAKE for stage in stages]
    ax.bar(rows["middle"], rows["error"], rows["end"] - rows["start"], color=colours, linewidth=0)
    ax.set(ylim=(low, high), yticks=[tick for tick in (-1, 0, 1) if low < tick < high])
    name_row(ax, rule, ROLES[rule])


def draw_key(figure: Figure) -> None:
    labels = ("it named the wrong sensors", "it missed the attack")
    key = [
        Patch(color=style.STAGE_COLOURS[stage], label=label)
        for stage, label in zip(MISTAKES, labels, strict=True)
    ]
    figure.legend(
        handles=[*key, Patch(color=NO_MISTAKE, label="neither")], loc="outside lower center", ncols=3
    )


def write_scores(ax: Axes, rule: str, scores: pd.DataFrame, acts: list[Act]) -> None:
    place = {"transform": ax.get_xaxis_transform(), "va": "top", "size": 7.5}
    ax.text(10, 0.96, "MSE", color=style.MUTED, **place)
    for act in acts:
        ax.text(act.middle, 0.96, f"{scores.loc[(act.title, rule), 'mse']:.3f}", ha="center", **place)


def draw(result: fs.Result, windows: pd.DataFrame, scores: pd.DataFrame, acts: list[Act]) -> Figure:
    by_rule = {rule: windows[windows["rule"] == rule] for rule in ROLES}
    sensors = sensor_windows(result, windows)

    # Each rule's panel is as tall as its errors need, so all have one scale and none is clipped.
    heights = [high - low for low, high in map(error_limits, by_rule.values())]
    figure = style.new_figure(height=5.2, width=7.6)
    axes = figure.subplots(2 + len(by_rule), sharex=True, height_ratios=[2.6, 1.0, *heights])
    figure.get_layout_engine().set(h_pad=0.02, hspace=0, rect=(0.005, 0.005, 0.99, 0.985))
    readings, targets, *errors = axes

    draw_readings(readings, sensors, windows)
    draw_targets(targets, sensors)
    for ax, (rule, rows) in zip(errors, by_rule.items(), strict=True):
        draw_rule(ax, rule, rows)
        write_scores(ax, rule, scores, acts)
    errors[0].set_title(
        "Each rule's error, estimate − X, in one run; its MSE over all four", color=style.MUTED, pad=3
    )

    for act in acts:
        place = {"transform": readings.get_xaxis_transform(), "ha": "center"}
        readings.text(act.middle, 1.18, act.title, weight="bold", size=8.5, **place)
        readings.text(act.middle, 1.05, OUTCOMES[act.title], size=7.5, **place)
        for ax in axes:
            ax.axvspan(act.start, act.end, color=style.ATTACK, alpha=0.6, linewidth=0, zorder=0)
    for ax in axes[:-1]:
        ax.spines["bottom"].set_visible(False)
        ax.tick_params(bottom=False)
    axes[-1].set(xlabel="Time (s)", xlim=(0, windows["end"].max()))
    draw_key(figure)
    return figure


def main() -> None:
    scenario = fs.load("demo")
    result = fs.run(scenario)
    windows = result.windows.eval("error = estimate - truth").eval("middle = (start + end) / 2")
    acts = find_acts(scenario)
    scores = score_acts(windows, acts)
    with style.look():
        draw(result, windows.query("replication == 0"), scores, acts).savefig(PICTURE)
    print(scores.round(3).to_string())


if __name__ == "__main__":
    main()
