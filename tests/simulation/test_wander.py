"""A sensor's wander: in the simulated world, in the model of the rules, and as `calibrate` fits it."""

import numpy as np
import pytest
from networks import NORMAL, WIDE, assert_rate, network
from scipy import stats

import fusion_sim as fs

QUIET = {"kind": "normal", "std": 0.01}


def scenario(wander, changes=None, noise=NORMAL):
    sensors = [{"name": "s", "count": 6, "noise": noise, "compromised": WIDE, "wander": wander}]
    usual = {
        "sensors": sensors,
        "adversary": {"kind": "none"},
        "fusion.rules": ["naive"],
        "fusion.window": 4.0,
    }
    return network({**usual, **(changes or {})})


def errors(wander, changes=None):
    """As (time, sensor)."""
    run = fs.run(scenario(wander, {"duration": 20_000.0, "output.samples": True, **(changes or {})}, QUIET))
    samples = run.table("samples")
    return (
        samples.assign(error=samples["value"] - samples["truth"])
        .pivot(index="time", columns="sensor", values="error")
        .to_numpy()
    )


def test_it_is_a_gauss_markov_process_of_each_sensors_own():
    error = errors({"std": 2.0, "time_constant": 10.0})
    # 6,000 independent stretches put each moment within 2%.
    assert error.std() == pytest.approx(2.0, rel=0.04)
    assert np.mean(error[10:] * error[:-10]) / 4 == pytest.approx(np.exp(-1), abs=0.04)
    assert abs(np.corrcoef(error.T)[np.triu_indices(6, 1)]).max() < 0.1


def test_with_degrees_of_freedom_its_values_follow_students_law():
    error = errors({"std": 2.0, "time_constant": 2.0, "df": 3.0})
    assert stats.kstest(error[::20].ravel() / 2, stats.t(3).cdf).pvalue > 0.001


def test_both_engines_draw_the_same_one():
    wander = {"std": 2.0, "time_constant": 10.0, "every": 4.0}
    blocks, packets = (
        errors(wander, {"engine": engine, "duration": 200.0}) for engine in ("blocks", "packets")
    )
    np.testing.assert_array_equal(blocks, packets)


@pytest.mark.parametrize("time_constant", [1.0, 6.0, 100.0])
def test_a_rule_without_memory_keeps_its_level_and_an_honest_variance(time_constant):
    changes = {
        "fusion.rules": ["bayes", "naive", "kalman"],
        "duration": 160_000.0,
        "fusion.design_windows": 20_000,
    }
    result = fs.run(scenario({"std": 1.0, "time_constant": time_constant}, changes))
    independent = 40_000 / max(time_constant / 4, 1)
    assert_rate(result.metrics.value["bayes", "false_alarm_rate"], 0.05, independent, 20_000)
    assert result.metrics.value["naive", "variance_ratio"] == pytest.approx(
        1.0, abs=4 * np.sqrt(2 / independent)
    )
    assert any("the memory of kalman takes them as new" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    "wander", [None, {"std": 0.6, "time_constant": 80.0}, {"std": 2.0, "time_constant": 400.0}]
)
def test_calibrate_recovers_it(wander, tmp_path):
    changes = {"duration": 60_000.0, "output.samples": True, "source.prior": {"kind": "normal", "std": 10.0}}
    fs.run(scenario(wander, changes), out=tmp_path, report=False)
    fitted = [
        sensor.wander for sensor in fs.calibrate(tmp_path / "samples.csv", 4, plain=True).scenario.sensors
    ]
    if wander is None:
        assert fitted == [None] * 6
        return
    # 75 independent stretches or more, for each of 6 sensors.
    assert np.mean([one.std for one in fitted]) == pytest.approx(wander["std"], rel=0.15)
    assert np.mean([one.time_constant for one in fitted]) == pytest.approx(wander["time_constant"], rel=0.3)


def test_a_vector_x_takes_one_and_an_unknown_variance_does_not():
    changes = {
        "sensors.wander": {"std": 1.0, "time_constant": 5.0},
        "adversary": None,
        "fusion.rules": ["naive"],
    }
    assert fs.run("position", changes).metrics.value["naive", "variance_ratio"] == pytest.approx(1.0, abs=0.2)
    prior = {"kind": "inverse-chi2", "df": 8.0, "scale": 1.0}
    with pytest.raises(fs.InputError, match=r"sensors\.s\.wander"):
        scenario({"std": 1.0, "time_constant": 5.0}, {"source.prior": prior})
