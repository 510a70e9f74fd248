"""How many anchors must be spoofed, and how slowly, to lead a tag a metre away unseen?

Give it the folder of Hanyang University's outdoor UWB runs (cucudasluv/UWB-dataset, Apache-2.0), in which four anchors
on one vehicle range a tag. Without one, it records a walk in the bundled `uwb`. The spoofed anchors agree on a false
position that walks up to 3 m away. An attempt succeeds if a rule's estimate gets a metre from where the honest ranges
put it, before any alarm that they do not raise. Each attempt draws its anchors and its direction at random, so an
attacker who chooses them can do better.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import fusion_sim as fs

THREE_SIGMA = 0.0027
TAG_HEIGHT = 1.0
WALK_OFF = 3.0
REST = 8.0
RULES = [
    "innovation",
    {"kind": "innovation", "name": "cusum", "test": "cusum", "design_windows": 8000},
    {"kind": "guarded", "false_alarm_interval": 0.1 / THREE_SIGMA, "design_windows": 1000},
]


def white_acceleration(step, variance):
    """A and Q of a position and its speed, which gains this variance a second."""
    noise = variance * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
    return np.array([[1.0, step], [0.0, 1.0]]), noise


def walk(folder):
    """The scenario, the log and the true track of one recorded run."""
    anchors = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("A*.csv"))}
    ranges = pd.concat(anchors, names=["sensor"]).reset_index()
    first = ranges["field.stamp"].min()
    log = ranges[["sensor"]].assign(
        time=(ranges["field.stamp"] - first) / 1e9, value=ranges["field.distanceFromTag"]
    )
    track = pd.read_csv(folder / "trajectory.csv").query("abs(z) < 0.5")
    truth = pd.DataFrame(
        {"time": (track["timestamp"] - first) / 1e9, "east": track["x"], "north": track["y"]}
    )

    transition, noise = (np.kron(part, np.eye(2)) for part in white_acceleration(0.1, 0.5))
    laws = {"noise": fs.Normal(std=0.1), "compromised": fs.Normal(std=3.0)}
    sensors = []
    for name, rows in anchors.items():
        east, north, up = rows[["field.x", "field.y", "field.z"]].iloc[0]
        place = {"of": ["east", "north"], "to": [east, north], "height": up - TAG_HEIGHT}
        sensors.append({"name": name, "range": place, "period": 0.1, **laws})
    source = {
        "names": ["east", "north", "east_speed", "north_speed"],
        "prior": fs.MultivariateNormal(mean=[*truth[["east", "north"]].iloc[0], 0.0, 0.0], cov=1.0),
        "dynamics": {"kind": "linear", "transition": transition, "noise": noise},
    }
    return {"source": source, "sensors": sensors, "fusion": {"window": 0.1, "alpha": THREE_SIGMA}}, log, truth


def recordings(study, scratch):
    """Each is a scenario and a log."""
    if study.data is None:
        changes = {
            "adversary": None,
            "replications": 1,
            "fusion.alpha": THREE_SIGMA,
            "fusion.rules": ["kalman"],
        }
        scenario = fs.load(
            "uwb", {**changes, "duration": 60.0 if study.quick else 600.0, "output.samples": True}
        )
        yield scenario, fs.run(scenario, out=scratch / "walk", report=False).folder / "samples.csv"
        return
    folders = sorted(path.parent for path in study.data.rglob("trajectory.csv"))
    if not folders:
        raise fs.InputError(f"{study.data} holds no run with a trajectory.csv")
    for number, folder in enumerate(folders[:1] if study.quick else folders):
        scenario, log, _ = walk(folder)
        log.to_csv(scratch / f"{number}.csv", index=False)
        yield fs.load(scenario), scratch / f"{number}.csv"


def attacks(names, spoofed, speed, duration, rng):
    length = WALK_OFF / speed
    for start in np.arange(REST * (1 + rng.random()), duration - length, length + REST).round(1):
        heading = rng.uniform(0, 2 * np.pi)
        effect = fs.Collude(rate=[speed * np.cos(heading), speed * np.sin(heading), 0.0, 0.0])
        sensors = rng.choice(names, spoofed, replace=False).tolist()
        yield fs.Attack(sensors=sensors, start=float(start), end=float(start + length), effect=effect)


def outcomes(honest, attacked, schedule):
    """For each attempt and rule, whether it led the estimate a metre away before any new alarm."""
    position = ["estimate_east", "estimate_north"]
    far = np.linalg.norm(attacked[position] - honest[position], axis=1) >= 1
    rows = honest[["rule", "start"]].assign(far=far, seen=attacked["alarm"] > honest["alarm"])
    for attack in schedule:
        for rule, own in rows[rows["start"].between(attack.start, attack.end, "left")].groupby(
            "rule", sort=False
        ):
            yield rule, (own["far"] & ~own["seen"].cummax()).any()


def attempts(study, scratch):
    rng = np.random.default_rng(0)
    speeds = (0.3, 10.0) if study.quick else (0.1, 0.3, 1.0, 3.0, 10.0)
    for scenario, log in recordings(study, scratch):
        scenario = fs.load(
            scenario, {"fusion.rules": RULES[:1] if study.quick else RULES, "output.sensors": False}
        )
        honest = fs.replay(scenario, log).windows
        names = scenario.network.names
        for spoofed in range(1, len(names) + 1):
            for speed in speeds:
                schedule = list(attacks(names, spoofed, speed, honest["end"].max(), rng))
                attacked = fs.replay(
                    scenario, log, {"adversary": fs.Schedule(attacks=schedule)}, attack=True
                ).windows
                yield from ((rule, spoofed, speed, led) for rule, led in outcomes(honest, attacked, schedule))


def summarised(rows):
    attempted = pd.DataFrame(rows, columns=["rule", "spoofed", "speed", "led"])
    table = attempted.groupby(["rule", "spoofed", "speed"], sort=False)["led"].agg(["sum", "size", "mean"])
    table.columns = ["successes", "attempts", "share"]
    intervals = [
        stats.binomtest(*counts).proportion_ci() for counts in table[["successes", "attempts"]].to_numpy()
    ]
    table[["share_low", "share_high"]] = intervals
    return table.reset_index()


def draw(study, table):
    rules = table["rule"].unique()
    axes = study.panels(1, len(rules), sharey=True)
    for ax, rule in zip(axes, rules, strict=True):
        for spoofed, rows in table[table["rule"] == rule].groupby("spoofed"):
            (line,) = ax.plot(
                rows["speed"], rows["share"], marker="osD^v<"[spoofed - 1], label=f"{spoofed} spoofed"
            )
            ax.fill_between(
                rows["speed"], rows["share_low"], rows["share_high"], color=line.get_color(), alpha=0.12, lw=0
            )
        ax.set(xscale="log", title=rule, xlabel="Speed of the false position (m/s)", ylim=(-0.02, 1.02))
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("Led a metre away unseen")
    axes[0].yaxis.set_major_formatter("{x:.0%}")
    study.legend()


def findings(table, where):
    sentences = [where]
    anchors = table["spoofed"].max()
    for rule, own in table.groupby("rule", sort=False):
        single = own[own["spoofed"] == 1].sum(numeric_only=True)
        mostly = own[own["share"] > 0.5]
        text = f"Against {rule}, one anchor succeeds in {single['successes']:.0f} of {single['attempts']:.0f} attempts"
        if len(mostly):
            fewest = mostly["spoofed"].min()
            fastest = mostly.loc[mostly["spoofed"] == fewest, "speed"].max()
            text += f", and it takes {fewest} of {anchors} to succeed in most, at up to {fastest:.1f} m/s"
        sentences.append(f"{text}.")
    sentences.append(
        "This does not rank the rules: their false alarms on these ranges may differ, and a share near a half may "
        "lie on either side of it."
    )
    yield " ".join(sentences)
    shares = table.pivot(index=["rule", "spoofed"], columns="speed", values="share")
    yield f"The shares, of {table['attempts'].min()} to {table['attempts'].max()} attempts each:"
    yield shares.to_string(float_format="{:.0%}".format)


if __name__ == "__main__":
    with (
        fs.Study(__file__, __doc__, data="the recorded runs") as study,
        tempfile.TemporaryDirectory() as scratch,
    ):
        table = summarised(attempts(study, Path(scratch)))
        draw(study, table)
        study.finish(
            table,
            *findings(
                table, "This is on the recorded runs." if study.data else "This is on a simulated walk."
            ),
        )
