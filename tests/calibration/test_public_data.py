"""The public logs, as they are."""

import runpy
from pathlib import Path

import pytest

from fusion_sim import calibrate, replay
from fusion_sim.calibration import draft

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "public_data.py"))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not DATA.is_dir(), reason="the public logs are not beside the checkout"),
]

# This log is worth 11 independent windows, so the fit widens its laws on purpose. That takes its alarms from 18 of
# 359 windows to 7 or 8, by the design's seed, and 2% is 7.2 of them. The bound is half of what is measured.
LEAST_ALARM_RATE = {"telosb-events": 0.01}


@pytest.mark.parametrize("name", BENCHMARK["calibrations"](DATA))
def test_calibrates_and_replays(name):
    logs, options = BENCHMARK["calibrations"](DATA)[name]
    found = calibrate(logs, **options)
    assert LEAST_ALARM_RATE.get(name, 0.02) < found.alarm_rate < 0.1
    changes = {"fusion.rules": ["scalable", "median"], "fusion.design_windows": 300}
    assert replay(found.scenario, logs, changes).windows["estimate"].notna().all()
    if name == "epa-collocation":
        assert found.sensors["gain"].agg(["min", "max"]).tolist() == pytest.approx([0.37, 0.94], abs=0.01)


def test_only_the_widening_keeps_the_telosb_fit_below_alpha(monkeypatch):
    monkeypatch.setattr(draft, "_predictive", lambda fit: fit.sensors)
    logs, options = BENCHMARK["calibrations"](DATA)["telosb-events"]
    assert calibrate(logs, **options).alarm_rate == pytest.approx(0.05, abs=0.015)


def test_the_published_baselines_are_reproduced():
    scores = BENCHMARK["Intel"](DATA).baselines()
    assert scores["displacement"].tolist() == pytest.approx([2.41, 0.218, 0.218, 0.202], abs=5e-4)
    assert scores["f1, with spikes as clean"].dropna().tolist() == pytest.approx([0.65, 0.86], abs=0.005)


@pytest.fixture(scope="module")
def intel():
    logs, options = BENCHMARK["calibrations"](DATA)["intel-faults"]
    return calibrate(logs, **options).scenario


@pytest.mark.parametrize(("faults", "displacement"), [("mixed", 0.22), ("drift", 0.50), ("bias", 0.22)])
def test_the_default_answer_on_the_intel_faults(intel, faults, displacement):
    rules = [intel.rules[0], *(["bayes"] if faults == "mixed" else [])]
    for _, scores in BENCHMARK["Intel"](DATA, faults).rules(intel, {"fusion.rules": rules}).iterrows():
        assert scores["f1"] >= 0.95
        assert max(scores["flagged in clean logs"], scores["unlabelled flagged"]) <= 0.02
        assert scores["displacement"] <= min(displacement, 0.218 if faults == "mixed" else 1)


def test_on_the_raw_motes_the_healthy_are_not_blamed_and_the_dead_are_not_believed():
    found = BENCHMARK["raw_motes"](DATA, rules=("guarded",)).loc["guarded"]
    assert found["alarms, 03-10 to 03-17"] <= 0.1
    assert found["answers sure and wrong"] <= 0.05
    assert found["abstentions after"] < 0.6  # Some mote is sound for the first 40%.


def test_a_scenario_written_by_hand_finds_the_telosb_event():
    noise = {"kind": "held", "held": 0.3, "jitter": 0.05}
    scenario = {
        "source": {"prior": {"kind": "normal", "mean": 27.0, "std": 3.0}},
        "sensors": [
            {"name": "mote", "count": 2, "noise": noise, "compromised": {"kind": "normal", "std": 5.0}}
        ],
        "fusion": {"window": 12.0, "rules": ["bayes"], "design_windows": 2000},
    }
    log = DATA / "telosb-events" / "data.csv"
    windows = replay(scenario, log, label="label", **BENCHMARK["MOTES"]).windows
    event = windows["under_attack"] == 1
    assert windows["alarm"][event].any()
    assert windows["alarm"][: event.idxmax()].mean() < 0.05
