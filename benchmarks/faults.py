"""The figures of docs/validation.md: the rows of `faults.csv` against the labelled faults of the Intel Lab logs.

python benchmarks/faults.py DATA_FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from public_data import FAULTS, calibrations

import fusion_sim

SPIKES = 1
KINDS = {SPIKES: "noisy", 2: "noisy", 4: "stuck", 8: "offset"}
"""For each label. The readings that the set calls biased are constant."""
PERIOD = 30
SPIKE_GAP = 3600
"""Spikes are labelled one by one. Those within so many seconds of each other are one fault."""


def labelled(folder: Path) -> pd.DataFrame:
    """A row for each labelled fault."""
    log = pd.concat((pd.read_csv(file, quotechar="'") for file in folder.iterdir()), ignore_index=True)
    log = log[log["has_fault_type"] > 0]
    label = log["has_fault_type"]
    time = (pd.to_datetime(log["timestamp"]) - pd.Timestamp(0)).dt.total_seconds()
    begins = (time.diff() > np.where(label == SPIKES, SPIKE_GAP, PERIOD)) | (label.diff() != 0)
    begins |= log["mote_id"].diff() != 0
    readings = pd.DataFrame({"sensor": log["mote_id"].astype(str), "kind": label.map(KINDS), "time": time})
    return readings.groupby(begins.cumsum()).agg(
        sensor=("sensor", "first"), kind=("kind", "first"), start=("time", "min"), end=("time", "max")
    )


def score(rows: pd.DataFrame, truth: pd.DataFrame) -> dict[str, int]:
    pairs = truth.reset_index(names="fault").merge(
        rows.reset_index(names="row"), on="sensor", suffixes=("", "_row")
    )
    pairs = pairs[(pairs["start_row"] <= pairs["end"]) & (pairs["end_row"] > pairs["start"])]
    single = pairs[~pairs["fault"].duplicated(keep=False)]
    return {
        "labelled": len(truth),
        "rows": len(rows),
        "found": pairs["fault"].nunique(),
        "as one row": len(single),
        "of the right kind": int((single["kind"] == single["kind_row"]).sum()),
        "rows with no label": len(rows) - pairs["row"].nunique(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds intel-faults")
    data = parser.parse_args().data
    logs, options = calibrations(data)["intel-faults"]
    scenario = fusion_sim.calibrate(logs, **options).scenario
    scores = {}
    for name in FAULTS:
        folder = data / "intel-faults" / f"injected_{name}"
        result = fusion_sim.replay(scenario, folder)
        flags = result.sensors.pivot(index="window", columns=["rule", "sensor"], values="flagged")
        for rule, rows in result.table("faults").groupby("rule"):
            runs = int((np.diff(flags[rule], axis=0, prepend=0) == 1).sum())
            scores[name, rule] = {"runs of flags": runs, **score(rows, labelled(folder))}
    print(pd.DataFrame(scores).T.to_string())


if __name__ == "__main__":
    main()
