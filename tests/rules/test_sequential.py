import numpy as np
import pytest
from networks import assert_mean, network, schedule

import fusion_sim as fs
from fusion_sim.rules.stages.cusum import Cusum, threshold_for

SEQUENTIAL = {"fusion.rules": ["sequential"], "fusion.design_windows": None}


def test_a_cusum_latches_is_capped_and_holds_through_silence():
    ratios = np.array([2, 2, 50, np.nan, -5, -2, 1.0])[:, None]
    _, scores, flags = Cusum(3.0, sensors=1).run(np.arange(len(ratios)), ratios)
    assert scores[:, 0].tolist() == [2, 4, 54, 6, 1, -1, 1]
    assert flags[:, 0].tolist() == [False, True, True, True, True, False, False]


def test_the_threshold_matches_the_known_run_length_of_a_normal_cusum():
    """For a shift of one standard deviation, h = 4 gives a mean run length of 335 (Page's chart)."""
    ratios = np.random.default_rng(0).normal(-0.5, 1, (1_000_000, 1))
    assert threshold_for(ratios, 335.4) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.compromised.std": 2.0},
        {"fusion.window": 8.0, "fusion.hop": 2.0},
        {"sensors.channel.loss": 0.5},
    ],
)
def test_the_false_alarm_interval_is_met(changes):
    quiet = {"adversary": {"kind": "none"}, "duration": 80_000.0, "fusion.false_alarm_interval": 200.0}
    summary = fs.run(network({**SEQUENTIAL, **quiet, **changes})).summary
    found, error = (
        summary["rules"]["sequential"]["time_between_false_alarms"],
        summary["design"]["sequential"]["interval_relative_error"],
    )
    assert abs(np.log(found["value"] / 200)) < 4 * np.hypot(found["count"] ** -0.5, error)


def test_it_tracks_a_gauss_markov_source_as_a_kalman_filter_does():
    changes = {
        "source.dynamics": {"kind": "gauss-markov", "time_constant": 100.0},
        "sensors.compromised": None,
    }
    result = fs.run(network({**SEQUENTIAL, **changes, "adversary": {"kind": "none"}, "output.samples": True}))
    means = result.table("samples").value.to_numpy().reshape(-1, 8).mean(axis=1)
    rho, mean, variance, expected = np.exp(-2 / 100), 0.0, 3.0, []
    for reading in means:
        mean, variance = rho * mean, rho**2 * variance + 3 * (1 - rho**2)
        gain = variance / (variance + 1 / 8)
        mean, variance = mean + gain * (reading - mean), variance * (1 - gain)
        expected.append((mean, variance))
    assert result.windows[["estimate", "variance"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("prior", [fs.Normal(var=3), fs.Uniform(low=-1, high=1)])
def test_it_converges_on_a_constant_source(prior):
    changes = {
        "source": {"prior": prior, "dynamics": {"kind": "constant"}},
        "duration": 200.0,
        "replications": 60,
    }
    last = fs.run(network({**changes, "fusion.rules": ["sequential"]})).windows.query("window == 99")
    assert last.variance.max() < 1 / 400  # even with half of the 800 samples discounted
    assert_mean((last.estimate - last.truth) ** 2 / last.variance, 1)


def test_under_long_attacks_it_beats_scalable_and_then_trusts_again():
    adversary = schedule((1000.0, 9000.0, "s2"))
    changes = {"fusion.rules": ["sequential", "scalable"], "adversary": adversary, "duration": 10_000.0}
    result = fs.run(network({**changes, "fusion.window": 1.0, "sensors.compromised.std": 3.0}))
    metrics = result.metrics
    assert metrics.high["sequential", "mse_attacked"] < metrics.low["scalable", "mse_attacked"]
    assert metrics.value["sequential", "sensor_recall"] > 0.98
    assert metrics.value["sequential", "recovery_time"] < 40


def test_it_finds_more_than_k_sensors():
    changes = {"sensors.count": 9, "adversary": schedule((100.0, 2000.0, "s1", "s2", "s3"))}
    assert (
        fs.run(network({**changes, "fusion.rules": ["sequential"]})).metrics.value[
            "sequential", "misidentification_rate"
        ]
        < 0.15
    )


THERMOMETERS = {
    "source": {
        "prior": {"kind": "normal", "mean": 70.0, "std": 3.0},
        "dynamics": {"kind": "gauss-markov", "time_constant": 3000.0},
    },
    "sensors.noise.std": 0.5,
    "fusion.window": 4.0,
    "fusion.rules": ["sequential"],
}
COMPROMISED_LAWS = {
    "normal": {"kind": "normal", "std": 4.0},
    "student-t": {"kind": "student-t", "df": 3.0, "scale": 4.0},
    "smeared": {"kind": "normal+uniform", "std": 0.5, "low": -8.0, "high": 8.0},
}


def fed(levels, changes):
    """The decisions on sensors that read `levels`, given as (second, sensor), with their clean noise."""
    count = levels.shape[1]
    center = fs.FusionCenter(network({**THERMOMETERS, "sensors.count": count, **changes}))
    values = levels + np.random.default_rng(0).normal(0, 0.5, levels.shape)
    center.add(np.arange(len(levels))[:, None], [f"s{n + 1}" for n in range(count)], values)
    return center.flush()


@pytest.mark.parametrize("law", COMPROMISED_LAWS)
@pytest.mark.parametrize(("count", "most", "level"), [(5, 2, 200), (5, 2, 76), (2, 1, -1e6), (3, 3, 95)])
def test_it_follows_a_step_that_all_sensors_see(law, count, most, level):
    levels = np.full((120, count), 70.0)
    levels[40:80] = level
    made = fed(levels, {"sensors.compromised": COMPROMISED_LAWS[law], "fusion.max_attacked": most})
    assert np.abs(made.estimate - levels[::4, 0]).max() < 0.6
    assert not made.alarm.any()


def test_it_follows_a_step_through_errors_of_gain_but_not_a_majority_that_scatters():
    changes = {"sensors.compromised": COMPROMISED_LAWS["student-t"], "fusion.max_attacked": 2}
    levels = np.full((80, 7), 70.0)
    levels[40:] = 200 * np.linspace(0.97, 1.03, 7)
    assert np.abs(fed(levels, changes).estimate[10:] - 200).max() < 7
    levels[40:] = [70, 70, 100, 115, 130, 150, 175]
    made = fed(levels, changes)
    assert np.abs(made.estimate - 70).max() < 1
    assert made.isolated.iloc[-1] == "s3;s4;s5;s6;s7"


def test_it_follows_a_step_although_the_sensors_report_in_turn():
    levels = np.where(np.arange(400)[:, None] // 4 % 5 == np.arange(5), 70.0, np.nan)
    levels[100:] += 130
    made = fed(levels, {"fusion.max_attacked": 2})
    assert np.abs(made.estimate[30:] - 200).max() < 1
    assert not made.alarm[60:].any()


@pytest.mark.parametrize("law", ["normal", "smeared"])
@pytest.mark.parametrize(("count", "most"), [(8, 2), (4, 2), (2, 1), (3, 2)])
def test_no_shift_of_k_sensors_drags_it_far(law, count, most):
    shifts = np.repeat([0, 3, 10, 20, 30, 100, 1e3, -1e6, 0], 42)  # so that some change in mid-window
    levels = 70 + shifts[:, None] * (np.arange(count) < most)
    changes = {"sensors.compromised": COMPROMISED_LAWS[law], "fusion.max_attacked": most}
    made = fed(levels, changes)
    far = np.abs(shifts[::4]) >= 100
    assert np.abs(made.estimate[far] - 70).max() < 1
    assert (made.isolated[far].iloc[-9:] == ";".join(f"s{n + 1}" for n in range(most))).all()
    if count > 2 * most:  # Otherwise a shift within the prior's range is as likely as the truth.
        assert np.abs(made.estimate - 70).max() < 1


@pytest.mark.parametrize("law", COMPROMISED_LAWS)
def test_it_stays_within_the_readings_and_the_prior_mean_whatever_they_are(law):
    rng = np.random.default_rng(1)
    camps = rng.choice([70, 74, 90, 130, 200], size=(25, 5)).astype(float)
    levels = np.repeat(np.where(rng.random(camps.shape) < 0.2, np.nan, camps), 24, axis=0)
    made = fed(levels, {"sensors.compromised": COMPROMISED_LAWS[law], "fusion.max_attacked": 2})
    highest_yet = np.maximum.accumulate(np.nanmax(levels[::4], axis=1, initial=70))
    assert (made.estimate > 68).all()
    assert (made.estimate < highest_yet + 2).all()
