"""`calibrate` gives back the parameters behind a log, and says when it cannot."""

import numpy as np
import pandas as pd
import pytest

from fusion_sim import Held, InputError, calibrate, replay, run

WINDOWS = 1500
GAINS = np.array([0.5, 1.0, 2.0])
QUICK = {"fusion.rules": ["bayes"], "fusion.design_windows": 500}


def wide(samples=4, windows=400):
    rng = np.random.default_rng(1)
    x = np.repeat(rng.normal(20, 3, windows), samples)
    return pd.DataFrame(x[:, None] + rng.normal(size=(len(x), 4)), columns=list("abcd")), x


@pytest.mark.slow
@pytest.mark.parametrize(("held", "truth"), [(0.0, None), (0.7, None), (0.7, "truth")])
def test_recovers_a_simulation(held, truth):
    noise = {"kind": "held", "held": held, "jitter": 1.0}
    source = {
        "prior": {"kind": "normal", "mean": 20.0, "std": 3.0},
        "dynamics": {"kind": "gauss-markov", "time_constant": 20.0},
    }
    sensors = [
        {"name": f"s{n}", "gain": gain, "noise": noise, "channel": {"loss": 0.1}}
        for n, gain in enumerate(GAINS.tolist())
    ]
    fusion = {"window": 5.0, "rules": ["naive"]}
    made = run(
        {"duration": 5.0 * WINDOWS, "source": source, "sensors": sensors, "fusion": fusion},
        {"output.samples": True},
    )
    found = calibrate(made.folder / "samples.csv", 5, truth=truth)
    fit = found.sensors
    error = WINDOWS**-0.5
    assert (abs(fit["gain"] - GAINS) < 4 * fit["gain_error"]).all()
    assert (abs(fit["offset"]) < 4 * fit["offset_error"]).all()
    assert np.allclose(fit["jitter"], 1, atol=4 * error / 7**0.5)
    assert np.allclose(fit["held"][:2], held, atol=4 * error)
    assert np.allclose(fit["loss"], 0.1, atol=4 * 0.3 * error / 5**0.5)
    assert {sensor.noise.kind for sensor in found.scenario.sensors} == {"held" if held else "normal"}
    assert found.scenario.source.dynamics.time_constant == pytest.approx(20, rel=4 * 3 * error)
    assert found.alarm_rate == pytest.approx(0.05, abs=4 * 0.26 * error)
    assert not found.warnings


@pytest.mark.slow
def test_recovers_a_random_walk_and_heavy_tails(save):
    rng = np.random.default_rng(0)
    law = Held(held=1, held_df=4, jitter=0.05, wander=True)
    values = rng.normal(0, 5, (WINDOWS, 1, 1)) + law.sample(rng, (WINDOWS, 5, 10))
    fit = calibrate(
        save(pd.DataFrame(values.transpose(0, 2, 1).reshape(-1, 5), columns=list("abcde"))), 10
    ).sensors
    assert fit["wander"].all()
    assert np.allclose(fit["jitter"], 0.05, rtol=4 / (2 * 9 * WINDOWS) ** 0.5)
    assert np.allclose(fit["held"], 1, atol=4 * 1.5 / WINDOWS**0.5)
    assert fit["held_df"].between(3, 6).all()


def test_only_a_plain_fit_is_misled_by_outliers_unless_they_are_labelled(save):
    frame, _ = wide()
    frame.loc[:159, "a"] += 10
    robust, plain = (calibrate(save(frame), 4, plain=plain).sensors.loc["a"] for plain in (False, True))
    assert robust["outliers"] == pytest.approx(0.1, abs=0.01)
    assert robust["held"] == 0
    assert plain["held"] > 2
    labelled = calibrate(save(frame.assign(bad=frame.index < 160)), 4, plain=True, label="bad")
    assert labelled.sensors.loc["a", "held"] == 0


def test_leaves_out_constant_and_unrelated_sensors(save):
    frame, _ = wide(samples=1)
    found = calibrate(save(frame.assign(flat=3.0, other=np.random.default_rng(2).normal(size=len(frame)))), 1)
    assert list(found.sensors.index) == list("abcd")
    assert found.warnings == ["Left out, as constant: flat.", "Left out, as unrelated to the others: other."]
    with pytest.raises(InputError, match="fewer than 8 windows"):
        calibrate(save(frame), 100)


def test_two_rounded_sensors_with_awkward_names_replay_and_run(save):
    log = save(wide()[0][["a", "b"]].round().rename(columns={"a": "+5V", "b": "x;y"}))
    scenario = calibrate(log, 4).scenario
    assert replay(scenario, log, QUICK).summary["samples"]["used"] == 3200
    assert run(scenario, {**QUICK, "duration": 40.0}).summary["windows"] == 10


def test_a_wild_reading_is_left_out_of_the_fit_and_flagged_in_the_replay(save):
    frame, x = wide()
    frame.loc[41, "b"] = 1e6
    frame.loc[7, "c"] = np.nan
    log = save(frame)
    result = replay(calibrate(log, 4).scenario, log, QUICK)
    assert result.windows.loc[10, "isolated"] == "b"
    assert abs(result.windows.loc[10, "estimate"] - x[41]) < 1.2
    assert result.table("faults")["size"].max() == pytest.approx(1e6 / 4, rel=1e-3)


def test_a_slow_reference_sets_the_scale_and_a_wrong_clock_is_noticed(save):
    frame, x = wide(samples=20, windows=200)
    log = save(2 * frame + 1)
    reference = save(pd.DataFrame({"x": x})[::20], "reference.csv")
    fit = calibrate(log, 4, reference=reference).sensors
    assert (abs(fit["gain"] - 2) < 4 * fit["gain_error"]).all()
    with pytest.raises(InputError, match="-40 s more"):
        calibrate(log, 4, reference=reference, reference_shift=40)


def test_replaces_only_its_own_unedited_file(save, tmp_path):
    log = save(wide(windows=50)[0])
    out = tmp_path / "fit.toml"
    calibrate(log, 4, out)
    calibrate(log, 2, out)
    edited = out.read_text("utf-8") + "# mine\n"
    out.write_text(edited, "utf-8")
    for path in (out, log):
        with pytest.raises(InputError, match="--force"):
            calibrate(log, 4, path)
    assert out.read_text("utf-8") == edited
    calibrate(log, 4, out, force=True)
    assert "# mine" not in out.read_text("utf-8")
