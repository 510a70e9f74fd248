"""The rules on two public recordings of ranges: the error of each, and how much faster than life it is replayed.

python benchmarks/tracks.py DATA_FOLDER

It needs `uwb-walks/` (Hanyang University, cucudasluv/UWB-dataset) and `berlin-gnss/` (smartLoc, TU Chemnitz, as
TUC-ProAut/libRSF has it). All that is particular to a recording is here: the product reads only a plain long log.
"""

import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import fusion_sim as fs

STUDY = runpy.run_path(str(fs.examples()["ranges_spoofing.py"]))
walk = STUDY["walk"]
white_acceleration = STUDY["white_acceleration"]
THREE_SIGMA = STUDY["THREE_SIGMA"]
RULES = ["kalman", "innovation", "guarded", {"kind": "bayes", "memory": True}]
EARTH_TURN = 7.2921151467e-5 / 299_792_458.0
"""Radians for each metre that a signal travels."""
GLONASS = 4
ANCHOR = "east,north,up"


def normal(std: float, mean: float = 0.0) -> dict:
    return {"kind": "normal", "std": std, "mean": mean}


def rows_of(path: Path, kind: str, names: list[str]) -> pd.DataFrame:
    rows = [
        line.split()[1 : 1 + len(names)] for line in path.read_text().splitlines() if line.startswith(kind)
    ]
    return pd.DataFrame(np.array(rows, dtype=float), columns=names)


def drive(folder: Path) -> tuple[dict, pd.DataFrame, pd.DataFrame]:
    """The same for the Berlin drive, in metres east, north and up from its start."""
    columns = ["time", "range", "variance", "x", "y", "z", "satellite", "system", "elevation", "strength"]
    ranges = rows_of(next(folder.glob("*_Input.txt")), "pseudorange3", columns)
    track = rows_of(next(folder.glob("*_GT.txt")), "point3", ["time", "x", "y", "z"])
    origin = track[["x", "y", "z"]].iloc[0].to_numpy()
    up = origin / np.linalg.norm(origin)
    east = np.cross([0.0, 0.0, 1.0], up) / np.hypot(*up[:2])
    axes = np.array([east, np.cross(up, east), up])

    def local(table: pd.DataFrame) -> dict:
        return dict(
            zip(("east", "north", "up"), axes @ (table[["x", "y", "z"]] - origin).to_numpy().T, strict=True)
        )

    log = pd.DataFrame(
        {
            "time": ranges["time"].round(3),
            "sensor": "sat" + ranges["satellite"].astype(int).astype(str),
            "value": ranges["range"] - EARTH_TURN * (ranges["x"] * origin[1] - ranges["y"] * origin[0]),
            "recorded": np.sqrt(ranges["variance"]),
            "weighted": np.sqrt(4 + 300_000 * 10 ** (-ranges["strength"] / 10)),
            **local(ranges),
        }
    )

    # X is the position, the level speed, the clock, its drift, and GLONASS's offset.
    transition = np.eye(8)
    noise = np.diag([0, 0, 0.2 * 0.1, 0, 0, 0, 0, 0.0])
    for pair, variance in (([0, 3], 1.0), ([1, 4], 1.0), ([5, 6], 0.1)):
        transition[np.ix_(pair, pair)], noise[np.ix_(pair, pair)] = white_acceleration(0.2, variance)
    sensors = []
    for name, rows in log.groupby("sensor"):
        is_glonass = ranges.loc[rows.index[0], "system"] == GLONASS
        place = {"of": ["east", "north", "up"], "to": rows[["east", "north", "up"]].iloc[0].tolist()}
        gain = [0.0] * 5 + [1.0, 0.0, float(is_glonass)]
        laws = {"noise": normal(10.0), "compromised": normal(np.hypot(10.0, 40.0), mean=30.0)}
        sensors.append({"name": name, "range": place, "gain": gain, "period": 0.2, **laws})
    scenario = {
        "source": {
            "names": ["east", "north", "up", "east_speed", "north_speed", "clock", "drift", "glonass"],
            "prior": {
                "kind": "multivariate-normal",
                "mean": [0.0] * 8,
                "cov": [1e6] * 3 + [100.0] * 2 + [1e12, 1e4, 1e4],
            },
            "dynamics": {"kind": "linear", "transition": transition, "noise": noise},
        },
        "sensors": sensors,
        "fusion": {
            "window": 0.2,
            "alpha": THREE_SIGMA,
            "max_attacked": len(sensors),
            "attack_probability": 0.99,
        },
    }
    return scenario, log, pd.DataFrame({"time": track["time"], **local(track)})


def decided(scenario: dict, log: pd.DataFrame, rule: str | dict, **options: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(Path(folder, "log.csv"), index=False)
        return fs.replay(scenario, Path(folder, "log.csv"), {"fusion.rules": [rule]}, **options).windows


def scored(scenario: dict, log: pd.DataFrame, truth: pd.DataFrame, rule: str | dict, **options: str) -> dict:
    """The RMS error at the truth's times, over its components."""
    began = time.perf_counter()
    rows = decided(scenario, log, rule, **options)
    seconds = time.perf_counter() - began
    truth = truth[truth["time"].between(rows["start"].min(), rows["start"].max())].set_index("time")

    def at_truth(part: str) -> np.ndarray:
        return np.array([np.interp(truth.index, rows["start"], rows[f"{part}_{axis}"]) for axis in truth]).T

    errors = at_truth("estimate") - truth.to_numpy()
    distances = np.linalg.norm(errors, axis=1)
    return {
        "rule": rows["rule"].iloc[0],
        "error": np.sqrt(np.mean(distances**2)),
        "level": np.sqrt(np.mean(errors[:, 0] ** 2 + errors[:, 1] ** 2)),
        "worst": distances.max(),
        "in band": np.mean(errors**2 <= 1.96**2 * at_truth("variance")),
        "alarms": rows["alarm"].mean(),
        "times life": np.ptp(log["time"]) / seconds,
    }


def walks(data: Path, rules: list = RULES) -> pd.DataFrame:
    runs = {path.name: walk(path) for path in sorted((data / "uwb-walks").iterdir()) if path.is_dir()}
    return pd.DataFrame({"run": name, **scored(*run, rule)} for name, run in runs.items() for rule in rules)


def with_odometry(folder: Path, scenario: dict, log: pd.DataFrame) -> tuple[dict, pd.DataFrame]:
    """The speed becomes a known input. Odometry gives only changes of heading, so the first is fitted to the track
    that the ranges alone give in the first minute.
    """
    odometry = rows_of(next(folder.glob("*_Input.txt")), "odom3", ["time", "speed", *"abcd", "turn"])
    steps = np.diff(odometry["time"], append=odometry["time"].iloc[-1])
    turns = (odometry["turn"] * steps).to_numpy()
    velocity = odometry["speed"].to_numpy() * np.exp(1j * (turns.cumsum() - turns / 2))

    start = decided(scenario, log[log["time"] < 60], RULES[-1], anchor=ANCHOR, std="weighted")
    seen = (start["estimate_east"] + 1j * start["estimate_north"]).to_numpy()
    reckoned = np.interp(start["start"], odometry["time"], (velocity * steps).cumsum())
    velocity = velocity * np.exp(1j * np.angle(np.vdot(reckoned - reckoned.mean(), seen)))
    inputs = {"time": odometry["time"].round(3), "east_speed": velocity.real, "north_speed": velocity.imag}

    # The speeds of X are now the odometry's errors.
    dynamics = dict(
        scenario["source"]["dynamics"],
        input=0.2 * np.eye(8, 2),
        noise=scenario["source"]["dynamics"]["noise"].copy(),
    )
    for pair in ([0, 3], [1, 4]):
        dynamics["noise"][np.ix_(pair, pair)] = white_acceleration(0.2, 0.01)[1]
    return {**scenario, "source": {**scenario["source"], "dynamics": dynamics}}, log.merge(
        pd.DataFrame(inputs), on="time"
    )


def drives(data: Path, rules: list = RULES) -> pd.DataFrame:
    scenario, log, truth = drive(data / "berlin-gnss")
    runs = {
        "as recorded": (scenario, log, {"std": "recorded"}),
        "weighted": (scenario, log, {"std": "weighted"}),
        "with odometry": (
            *with_odometry(data / "berlin-gnss", scenario, log),
            {"std": "weighted", "input": "east_speed,north_speed"},
        ),
    }
    return pd.DataFrame(
        {"run": name, **scored(model, rows, truth, rule, anchor=ANCHOR, **options)}
        for name, (model, rows, options) in runs.items()
        for rule in rules
    )


if __name__ == "__main__":
    table = walks(Path(sys.argv[1]))
    print(
        table.round(3).to_string(index=False),
        table.groupby("rule")["error"].mean().round(3).to_string(),
        sep="\n\n",
    )
    print(drives(Path(sys.argv[1])).round(3).to_string(index=False))
