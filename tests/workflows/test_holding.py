"""`hold`: the last reading of a sensor that reports only on change stands in for it."""

import numpy as np
import pandas as pd
import pytest
from networks import network

import fusion_sim as fs
from fusion_sim.calibration.holding import with_stand_ins
from fusion_sim.logs.reader import layout_with, read_logs


def scenario(rules, **changes):
    return network({"adversary": {"kind": "none"}, "fusion.rules": rules, **changes})


def saved(tmp_path, rows):
    path = tmp_path / "log.csv"
    pd.DataFrame(rows, columns=["time", "sensor", "value"]).to_csv(path, index=False)
    return path


def test_a_reading_stands_for_one_sample_until_the_limit(tmp_path):
    log = saved(tmp_path, [(0, "s1", 5.0), (1, "s1", 8.0), (1.5, "s1", np.nan), (1000, "s1", 0.0)])
    windows = fs.replay(scenario(["naive"]), log, hold=500).windows.set_index("window")
    # One sample of variance 1, under a prior of variance 3.
    assert windows.estimate[1:251].to_numpy() == pytest.approx(8 * 3 / 4)
    assert windows.variance[1:251].to_numpy() == pytest.approx(3 / 4)
    assert windows.samples[1:251].sum() == windows.abstained[1:251].sum() == 0
    assert windows.index[250:].tolist() == [250, 500]


def test_held_readings_do_not_shrink_the_variance_of_a_rule_with_memory(tmp_path):
    log = saved(tmp_path, [(0, "s1", 2.0), (0, "s2", 2.0), (160, "s1", 2.0)])
    still = scenario(["kalman"], **{"source.dynamics": {"kind": "constant"}})
    windows = fs.replay(still, log, hold=1000).windows
    assert windows.variance[:-1].to_numpy() == pytest.approx(1 / (1 / 3 + 2))
    assert windows.variance.iloc[-1] == pytest.approx(1 / (1 / 3 + 3))


def test_a_fit_sees_the_readings_that_a_replay_holds(tmp_path):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 400, 80)).round(2)
    path = saved(tmp_path, zip(times, rng.choice(["s1", "s2"], 80), rng.normal(size=80), strict=True))
    held = with_stand_ins(read_logs(path, layout_with(None, {"hold": 7})), window=2.0)
    window = (held.time - held.time[0]) // 2_000_000_000
    means = pd.Series(held.value).groupby([window, held.sensor]).mean().groupby(level=0).median()
    windows = fs.replay(scenario(["median"]), path, hold=7).windows.query("abstained == 0")
    assert windows.window.tolist() == means.index.tolist()
    assert windows.estimate.to_numpy() == pytest.approx(means)


def test_a_fitted_scenario_keeps_the_hold_and_follows_x_through_its_rests(tmp_path):
    time = np.arange(0, 40_000, 10)
    x = 50 + np.clip(4 * np.sin(time / 1000), -3, 3)
    readings = pd.DataFrame(
        {name: (x + shift).round(1) for name, shift in zip("abc", (0, 0.02, -0.03), strict=True)}
    )
    readings.where(readings.diff() != 0).set_index(time).rename_axis("time").to_csv(
        log := tmp_path / "log.csv"
    )
    fitted = fs.calibrate(log, 50, until=20_000, hold=3000).scenario
    windows = fs.replay(fitted, log, {"fusion.rules": ["bayes"], "fusion.design_windows": 500}).windows
    resting = windows[windows.samples == 0]
    assert len(resting) > 300
    assert np.abs(resting.estimate - np.interp(resting.start + 25, time, x)).max() < 0.1
    assert not resting.alarm.any()


def test_a_hold_that_reaches_no_window_is_refused(tmp_path):
    with pytest.raises(fs.InputError, match="does not reach the next window"):
        fs.replay(scenario(["naive"]), saved(tmp_path, [(0, "s1", 1.0)]), hold=1)
