"""The figures of docs/validation.md: each rule's worst error against a colluding pair, and `guarded` on other networks.

The pair is picked at random, and the shifts run from 0 to a million. It takes about three minutes.
"""

import itertools

import numpy as np
import pandas as pd

import fusion_sim as fs
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate

SHIFTS = (0.7, 1.0, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 12.0, 16.0, 30.0, 2e6)
"""In standard errors of a sensor's mean."""
DWELLS = {"stays": 10**6, "every 8": 8, "every 1": 1}
RULES = [
    "guarded",
    "median",
    {"kind": "median", "name": "median+memory", "memory": True},
    "informed",
    "kalman",
]
BASE = {"adversary": None, "fusion.rules": RULES, "fusion.design_windows": 10_000}
NOISE = {"noise": {"kind": "normal", "std": 1.0}, "compromised": {"kind": "normal", "std": 5.0}}
UNLIKE = [
    {**NOISE, "name": "fine", "count": 3, "gain": 2.0},
    {**NOISE, "name": "crude", "count": 5, "gain": 0.7, "period": 0.5},
]
NETWORKS = {
    "3 sensors, K = 1": {"sensors.count": 3, "fusion.max_attacked": 1},
    "40 sensors, K = 8": {"sensors.count": 40, "fusion.max_attacked": 8, "duration": 4000.0},
    "one sample a window": {"fusion.window": 1.0, "duration": 4000.0},
    "unlike gains and rates": {"sensors": UNLIKE},
    "30% loss": {"sensors.channel": {"loss": 0.3}},
    "X redrawn each window": {"source.dynamics": {"kind": "redraw"}},
    "X nearly constant": {"source.dynamics.time_constant": 20_000.0},
    "Student noise, 3 df": {"sensors.noise": {"kind": "student-t", "df": 3.0, "scale": 1.0}},
}


class RandomTeams(fs.Adversary):
    """K sensors collude, and are drawn afresh after so many windows."""

    def __init__(self, count: int, shift: float, dwell: int) -> None:
        self.count = count
        self.effect = fs.Collude(shift=shift)
        self.dwell = dwell

    def moves(self, view):
        for turn in itertools.count(1):
            team = view.rng.choice(view.sensors, self.count, replace=False).tolist()
            yield fs.Move(until=turn * self.dwell * view.window, sensors=team, effect=self.effect)


def worst_errors(changes: dict, shifts: tuple[float, ...]) -> pd.DataFrame:
    """For each rule: its error without an attack, and its worst for each dwell, with the variance ratio there."""
    scenario = fs.load("collusion", {**BASE, **changes})
    design = Design(scenario, scenario.rules)
    error = 1 / np.sqrt(scenario.fusion.window)

    def scores(adversary: fs.Adversary) -> pd.DataFrame:
        rules = simulate(change(scenario, {"adversary": adversary}), design=design).summary["rules"]
        rows = {
            rule: {key: found[key]["value"] for key in ("mse", "variance_ratio")}
            for rule, found in rules.items()
        }
        return pd.DataFrame(rows, dtype=float).T

    columns = {"no attack": scores(fs.NoAdversary())}
    for name, dwell in DWELLS.items():
        teams = (RandomTeams(scenario.fusion.max_attacked, shift * error, dwell) for shift in shifts)
        columns[name] = pd.concat(map(scores, teams)).groupby(level=0, sort=False).max()
    return pd.concat(columns, axis=1).swaplevel(axis=1)


if __name__ == "__main__":
    main = worst_errors({"duration": 40_000.0}, SHIFTS)
    print(main["mse"].to_string(float_format="{:.3g}".format), end="\n\n")
    print(
        "The greatest ratio of guarded's error to its variance",
        main["variance_ratio"].loc["guarded"],
        sep="\n",
    )
    print("\nguarded over kalman with no attack; then its worst error over that of the median with memory")
    for name, changes in NETWORKS.items():
        errors = worst_errors(changes, (1.0, 2.0, 3.0, 4.5, 8.0, 2e6))["mse"]
        rival = errors.loc["median+memory"].copy()
        rival["no attack"] = errors.loc["kalman", "no attack"]
        print(f"{name:25}", *(f"{ratio:6.2f}" for ratio in errors.loc["guarded"] / rival), flush=True)
