"""The figures of docs/validation.md on five public sets of logs, with the baselines that they are compared with.

python benchmarks/public_data.py DATA_FOLDER
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fusion_sim
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs

SPLIT = "2004-03-03"
SAMPLES = 10
FAULTS = ("mixed", "drift", "bias")
ALARMING = {"fusion.rules": ["guarded", "bayes", "sequential"]}
MOTES = {"sensor": "mote_id", "value": "temperature"}
ANEMOMETERS = [f"Spd{height}m{side}" for height in (80, 60, 40) for side in "NS"]


def calibrations(data: Path) -> dict[str, tuple[list[Path], dict[str, Any]]]:
    """Each set's logs, and the arguments that calibrate them."""
    ozone = {"time": "Date (LST),Time (LST)", "value": "Value", "where": {"Param": "O3"}}
    reference = data / "epa-collocation" / "airnowtech_example_reference_data.csv"
    mast = {"window": 600, "sensors": ANEMOMETERS, "date_order": "dmy"}
    return {
        "intel-faults": ([data / "intel-faults" / "clean"], {"window": 300, "until": SPLIT, **MOTES}),
        "telosb-events": (
            [data / "telosb-events" / "data.csv"],
            {"window": 12, "sensors": ["1", "2"], "label": "label", **MOTES},
        ),
        "epa-collocation": (
            sorted(reference.parent.glob("toco*")),
            {"window": 3600, "value": "O3 (ppb)", "reference": reference, "reference_layout": ozone},
        ),
        "met-mast, TOA5": ([data / "met-mast" / "campbell_scientific_demo_data1.csv"], mast),
        "met-mast, Windographer": ([data / "met-mast" / "windographer_demo_data1.txt"], mast),
    }


def rms(values: np.ndarray, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(values**2, axis=axis))


class Intel:
    """The motes' readings, read without the product and corrected to their median, as (window, sample, mote)."""

    def __init__(self, data: Path, faults: str = "mixed") -> None:
        self.folders = [data / "intel-faults" / name for name in ("clean", f"injected_{faults}")]
        clean, faulty = (
            pd.concat(pd.read_csv(file, quotechar="'") for file in folder.iterdir()).pivot(
                index="timestamp", columns="mote_id"
            )
            for folder in self.folders
        )
        early = clean.index < SPLIT
        readings = clean["temperature"].to_numpy()
        self.motes = [str(mote) for mote in clean["temperature"].columns]
        median = np.median(readings[early], axis=1)
        gain, offset = np.polyfit(median, readings[early], 1)
        self.deviation = ((readings[early] - offset) / gain - median[:, None]).std(axis=0)
        shape = (-1, SAMPLES, len(gain))
        self.training, self.clean, self.faulty = (
            ((frame["temperature"].to_numpy()[rows] - offset) / gain).reshape(shape)
            for frame, rows in ((clean, early), (clean, ~early), (faulty, ~early))
        )
        self.labels = (faulty["has_fault_type"].to_numpy()[~early] > 0).reshape(shape)

    def score(self, estimates: list[np.ndarray], flags: list[np.ndarray] | None = None) -> dict[str, float]:
        """Each list is for the clean logs and then the faulty ones. Flags are (window, mote)."""
        found = {"displacement": rms(estimates[1] - estimates[0])}
        if flags:
            due = self.labels.mean(axis=1) >= 0.5
            touched = self.labels.any(axis=1)
            # A window with a few labelled spikes is neither faulty nor clean, so it is left out.
            scored = flags[1] & (due | ~touched)
            found["f1"] = 2 * (scored & due).sum() / (scored.sum() + due.sum())
            found["f1, with spikes as clean"] = 2 * (flags[1] & due).sum() / (flags[1].sum() + due.sum())
            found["flagged in clean logs"] = flags[0].mean()
            found["unlabelled flagged"] = flags[1][~touched].mean()
        return found

    def baselines(self) -> pd.DataFrame:
        logs = [self.clean, self.faulty]
        medians = [np.median(log, axis=2).mean(axis=1) for log in logs]
        residuals = [(log - np.median(log, axis=2, keepdims=True)) / self.deviation for log in logs]
        usual, *steps = (rms(np.diff(log, axis=1), axis=1) for log in (self.training, *logs))
        off_or_jumpy = [
            (abs(residual.mean(axis=1)) > 6) | (step > np.percentile(usual, 99.5, axis=0))
            for residual, step in zip(residuals, steps, strict=True)
        ]
        healthy = np.nanmean(np.where(self.labels, np.nan, self.faulty), axis=2).mean(axis=1)
        rows = {
            "mean": self.score([log.mean(axis=(1, 2)) for log in logs]),
            "median, residual": self.score(medians, [rms(residual, axis=1) > 5 for residual in residuals]),
            "median, residual or step": self.score(medians, off_or_jumpy),
            "mean of the healthy": self.score([self.clean.mean(axis=(1, 2)), healthy]),
        }
        return pd.DataFrame(rows).T

    def rules(self, scenario: fusion_sim.Scenario, changes: dict[str, Any] | None = None) -> pd.DataFrame:
        """The rules' scores. Estimates are put on the baselines' scale, as found on the training days."""
        results = [fusion_sim.replay(scenario, folder, changes, start=SPLIT) for folder in self.folders]
        training = fusion_sim.replay(scenario, self.folders[0], {"fusion.rules": ["median"]}, until=SPLIT)
        slope = np.polyfit(training.windows["estimate"], np.median(self.training, axis=2).mean(axis=1), 1)[0]
        tables = [result.windows for result in results]
        rows = {}
        for rule in tables[0]["rule"].unique():
            own = [table[table["rule"] == rule] for table in tables]
            flags = [
                np.array([[mote in names.split(";") for mote in self.motes] for names in table["isolated"]])
                for table in own
            ]
            estimates = [slope * table["estimate"].to_numpy() for table in own]
            rows[rule] = self.score(estimates, flags if own[0]["alarm"].notna().any() else None)
        return pd.DataFrame(rows).T


def clean_alarms(result: fusion_sim.Result) -> pd.Series:
    """Each rule's share of alarms, among the windows that hold readings and no labelled ones."""
    windows = result.windows
    return windows[(windows["samples"] > 0) & (windows["under_attack"] != 1)].groupby("rule")["alarm"].mean()


def alarm_rates(data: Path) -> pd.DataFrame:
    """The share of windows with an alarm, on the unlabelled windows of each calibration log and in simulation."""
    rows = {}
    for name, (logs, options) in calibrations(data).items():
        found = fusion_sim.calibrate(logs, **options)
        kept = {key: options[key] for key in ("until", "label") if key in options}
        real = clean_alarms(fusion_sim.replay(found.scenario, logs, ALARMING, **kept))
        simulated = fusion_sim.run(found.scenario, ALARMING).windows.groupby("rule")["alarm"].mean()
        rows[name] = {
            "persistence": found.sensors["persistence"].median(),
            **real.to_dict(),
            **simulated.add_suffix(", simulated").to_dict(),
        }
    return pd.DataFrame(rows).T


def unseen_alarm_rates(data: Path) -> pd.DataFrame:
    """The same on the rest of each log, after a calibration on its first third, half or two thirds."""
    sets = calibrations(data)
    del sets["met-mast, Windographer"]  # It has the same readings as the other file.
    air = sets["epa-collocation"][0]
    sets["epa-collocation, temperature"] = (air, {"window": 1800, "value": "TEMP (°C)"})
    rows = {}
    for name, (logs, options) in sets.items():
        layout = {key: value for key, value in options.items() if key in LogLayout.model_fields}
        log = read_logs(logs, LogLayout(**layout))
        for share in (1 / 3, 1 / 2, 2 / 3):
            time = int(log.time[int(share * len(log.time))])
            split = str(pd.Timestamp(time)) if log.dated else time / 1e9
            found = fusion_sim.calibrate(logs, **{**options, "until": split})
            later = fusion_sim.replay(found.scenario, logs, ALARMING, start=split, label=options.get("label"))
            rows[name, f"{share:.0%}"] = {
                "held out": found.held_out_rate,
                **clean_alarms(later).to_dict(),
            }
    return pd.DataFrame(rows).T


def raw_motes(data: Path, window: float = 300, rules: tuple[str, ...] = ("guarded", "bayes")) -> pd.DataFrame:
    """Fitted before 03-10: the alarms of the healthy week that follows, and the answers while the motes die."""
    logs = data / "intel-raw"
    scenario = fusion_sim.calibrate(logs, window, until="2004-03-10", sensor="4", value="5").scenario
    windows = fusion_sim.replay(scenario, logs, {"fusion.rules": list(rules)}, start="2004-03-10").windows
    is_healthy = windows["start"] < pd.Timestamp("2004-03-17").timestamp()
    later = windows[~is_healthy]
    answers = later[later["abstained"] == 0]
    reach = 3 * np.sqrt(answers["variance"])
    is_wrong = (answers["estimate"] - reach > 45) | (answers["estimate"] + reach < 10)
    columns = {
        "alarms, 03-10 to 03-17": windows[is_healthy].groupby("rule")["alarm"].mean(),
        "abstentions after": later.groupby("rule")["abstained"].mean(),
        "answers sure and wrong": is_wrong.groupby(answers["rule"]).mean(),
    }
    return pd.DataFrame(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the five sets")
    data = parser.parse_args().data
    logs, options = calibrations(data)["intel-faults"]
    scenario = fusion_sim.calibrate(logs, **options).scenario
    for faults in FAULTS:
        intel = Intel(data, faults)
        scores = pd.concat([intel.baselines(), intel.rules(scenario)])
        print(f"intel-faults, {faults}, from {SPLIT} on")
        print(scores.round(4).to_string(na_rep=""), end="\n\n", flush=True)
    raw = pd.concat({window: raw_motes(data, window) for window in (120, 300, 1800)})
    print("intel-raw, by the window", raw.round(3).to_string(), sep="\n", flush=True)
    print("Alarm rates", alarm_rates(data).round(3).to_string(), sep="\n", flush=True)
    print("Alarm rates on unseen stretches", unseen_alarm_rates(data).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
