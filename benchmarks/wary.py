"""The audited worst errors of `wary` over those of the median with memory, on networks that it was not designed on.

It takes about six minutes. Give it the first words of some networks to audit only those.
"""

import math
import sys

import pandas as pd

import fusion_sim as fs

EFFORT = 0.4
RULES = ["wary", {"kind": "median", "memory": True}]
LIAR = {"compromised": {"kind": "normal", "std": 5.0}}
UNLIKE = [
    {**LIAR, "name": "fine", "count": 2, "noise": {"kind": "normal", "std": 0.3}},
    {**LIAR, "name": "crude", "count": 6, "noise": {"kind": "normal", "std": 1.0}},
]
NETWORKS = {
    "3 of 7 sensors": {"sensors.count": 7, "fusion.max_attacked": 3},
    "1 of 3 sensors": {"sensors.count": 3, "fusion.max_attacked": 1},
    "8 of 40 sensors": {"sensors.count": 40, "fusion.max_attacked": 8},
    "two precise sensors": {"sensors": UNLIKE},
    "20% loss": {"sensors.channel": {"loss": 0.2}},
    "fast X, 20 s": {"source.dynamics.time_constant": 20.0},
    "slow X, 5,000 s": {"source.dynamics.time_constant": 5000.0},
    "more noise than assumed": {"sensors.noise.std": 1.5, "fusion.assumes": {"sensors.noise.std": 1.0}},
    "less noise than assumed": {"fusion.assumes": {"sensors.noise.std": 1.5}},
}


def ratios(changes: dict) -> pd.Series:
    """By goal, and then for a blind attacker who keeps one team.

    The hidden goals are left out. The median never alarms, so they can only lower a ratio.
    """
    scenario = fs.load("collusion", {"fusion.rules": RULES, "fusion.design_windows": 20_000, **changes})
    free = fs.audit(scenario, effort=EFFORT, goals="damage,white_box").table("audit")
    staying = fs.audit(scenario, effort=EFFORT, goals="damage", stay=math.inf).table("audit")
    calm = free.drop_duplicates("rule").eval("mse = calm_mse")
    table = pd.concat([calm.assign(goal="no attack"), free, staying.assign(goal="staying")])
    errors = table.pivot(index="goal", columns="rule", values="mse").loc[table["goal"].unique()]
    return errors["wary"] / errors["median"]


if __name__ == "__main__":
    chosen = [name for name in NETWORKS if name.startswith(tuple(sys.argv[1:]) or "")]
    for name in chosen:
        found = ratios(NETWORKS[name])
        if name == chosen[0]:
            print(f"{'':25}", *(f"{goal:>18}" for goal in found.index))
        print(f"{name:25}", *(f"{ratio:18.2f}" for ratio in found), flush=True)
