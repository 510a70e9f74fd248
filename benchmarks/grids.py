"""The IEEE test networks as scenarios, in DC form: `python benchmarks/grids.py CASE K` prints one.

The networks' branches come from PYPOWER, which has them from MATPOWER and the University of Washington's Power Systems
Test Case Archive.
"""

import importlib
import sys
from typing import NamedTuple

import numpy as np

import fusion_sim as fs
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data

CASES = (14, 30, 57, 118, 300)
ANGLE_STD = 0.1
NOISE_STD = 0.01
ATTACKED_STD = 0.2


class Meters(NamedTuple):
    """H for the angles at `buses`, which leave out the reference."""

    buses: list[int]
    flows: np.ndarray
    injections: np.ndarray


def meters_of(case: int) -> Meters:
    """A branch of reactance x carries (θ_from − θ_to)/x, and a bus injects what its branches carry away.

    Resistance, line charging and the transformers' taps are left out.
    """
    from pypower.idx_brch import BR_X, F_BUS, T_BUS
    from pypower.idx_bus import BUS_I, BUS_TYPE, REF

    if case not in CASES:
        raise ValueError(f"the case must be one of {CASES}")
    network = getattr(importlib.import_module(f"pypower.case{case}"), f"case{case}")()
    buses = network["bus"][:, BUS_I].astype(int)
    branches = network["branch"]
    incidence = (branches[:, [F_BUS]] == buses).astype(float) - (branches[:, [T_BUS]] == buses)
    flows = incidence / branches[:, [BR_X]]
    injections = incidence.T @ flows
    free = network["bus"][:, BUS_TYPE] != REF
    return Meters(
        buses=buses[free].tolist(), flows=flows[:, free] + 0.0, injections=injections[:, free] + 0.0
    )


def scenario_of(case: int, most: int) -> fs.Scenario:
    """A meter on every branch and bus, one sample a window, and up to `most` meters attacked as the model expects."""
    meters = meters_of(case)
    laws = {
        "noise": {"kind": "normal", "std": NOISE_STD},
        "compromised": {"kind": "normal", "std": ATTACKED_STD},
    }
    return fs.load(
        {
            "name": f"ieee{case}",
            "duration": 1000.0,
            "source": {
                "prior": {
                    "kind": "multivariate-normal",
                    "mean": [0.0] * len(meters.buses),
                    "cov": ANGLE_STD**2,
                },
                "names": [f"bus{bus}" for bus in meters.buses],
                "unit": "rad",
            },
            "sensors": [
                {"name": "flow", "gains": meters.flows, **laws},
                {"name": "injection", "gains": meters.injections, **laws},
            ],
            "adversary": {"kind": "iid"},
            "fusion": {
                "window": 1.0,
                "max_attacked": most,
                "rules": ["naive", "chi2", "lav", "bayes", "oracle"],
            },
        }
    )


if __name__ == "__main__":
    print(to_toml(to_data(scenario_of(int(sys.argv[1]), int(sys.argv[2])))), end="")
