"""`replay` decides as `run` does, and copes with what real logs hold."""

import numpy as np
import pandas as pd
import pytest

from fusion_sim import replay, run

LAWS = {"noise": {"kind": "normal", "std": 1.0}, "compromised": {"kind": "normal", "std": 8.0}}
SCENARIO = {
    "duration": 400.0,
    "source": {"prior": {"kind": "normal", "std": 3.0}},
    "sensors": [{"name": "s", "count": 3, **LAWS}],
    "fusion": {"window": 4.0, "rules": ["bayes"], "design_windows": 1000, "alpha": 0.01},
}
ATTACK = {"kind": "schedule", "attacks": [{"start": 200.0, "end": 400.0, "sensors": ["s1"]}]}


@pytest.fixture
def frame():
    x = np.repeat(np.tile([-6.0, 6.0], 50), 4)
    return pd.DataFrame({"s1": x, "s2": x, "s3": x, "x": x}).rename_axis("time")


@pytest.mark.parametrize(
    ("hop", "rules"), [(4.0, ["optimal", "sequential"]), (2.0, ["scalable", "sequential"])]
)
def test_an_exported_run_replays_to_the_same_decisions(hop, rules):
    channel = {"loss": 0.2, "delay": {"kind": "exponential", "mean": 0.5}}
    changes = {"fusion.hop": hop, "fusion.rules": rules, "sensors.jitter": 0.5, "sensors.channel": channel}
    made = run(SCENARIO, {**changes, "adversary": ATTACK, "output.samples": True})
    again = replay(SCENARIO, made.folder / "samples.csv", changes).windows
    columns = ["window", "rule", "samples", "estimate", "alarm", "isolated"]
    pd.testing.assert_frame_equal(again[columns][: len(made.windows)], made.windows[columns])


@pytest.mark.parametrize(
    "effect",
    [
        None,
        {"kind": "bias", "size": 9.0},
        {"kind": "ramp", "rate": 1.0},
        {"kind": "gain", "factor": 3.0},
        {"kind": "stuck", "value": 20.0},
        {"kind": "replay", "lag": 4.0},
        {"kind": "collude", "shift": 9.0},
        {"kind": "noise", "law": {"kind": "normal", "std": 20.0}},
    ],
)
def test_an_overlay_is_caught_where_it_acts(frame, tmp_path, effect):
    frame.to_csv(log := tmp_path / "log.csv")
    windows = replay(SCENARIO, log, {"adversary": {**ATTACK, "effect": effect}}, attack=True).windows
    assert not windows["alarm"][:50].any()
    assert (windows["isolated"][50:] == "s1").mean() > 0.9


def test_a_reactive_overlay_hides_after_alarms(frame, tmp_path):
    frame.to_csv(log := tmp_path / "log.csv")
    adversary = {"kind": "reactive", "rest": 12.0, "effect": {"kind": "bias", "size": 9.0}}
    windows = replay(SCENARIO, log, {"adversary": adversary}, attack=True).windows
    assert 0.1 < windows["under_attack"].mean() < 0.5
    assert (windows["alarm"] == windows["under_attack"]).all()


def test_gaps_strays_a_silent_sensor_labels_and_truth(frame, tmp_path):
    frame = frame.assign(s3=np.nan, bad=frame.index < 8)
    frame.index = pd.Index([*range(200), *range(4200, 4399), 1_500_000_000], name="time")
    frame.to_csv(log := tmp_path / "log.csv")
    result = replay(SCENARIO, log, truth="x", label="bad")
    assert len(result.windows) == 100
    assert result.windows["under_attack"].sum() == 2
    assert result.metrics.loc[("bayes", "mse"), "value"] < 0.05
    assert result.table("faults")[["sensor", "kind"]].to_numpy().tolist() == [["s3", "silent"]]
    assert sum(result.summary["log"]["skipped"].values()) == 1
