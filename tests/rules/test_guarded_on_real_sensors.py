"""`guarded` where the model is not quite right, where links falter, and where the data cannot tell."""

import numpy as np
import pytest
from networks import NORMAL, WIDE, assert_rate, designed, network, schedule, windows

import fusion_sim as fs

CALM = {"kind": "none"}
LONG = {"duration": 160_000.0, "fusion.design_windows": 40_000, "output.sensors": False}
SLOW_X = {"source.dynamics.time_constant": 20_000.0}
ERROR = 0.5
"""Of a sensor's mean in `collusion`."""


def scenario(changes=None):
    usual = {"adversary": CALM, "fusion.rules": ["guarded"], "fusion.design_windows": 4000}
    return fs.load("collusion", {**usual, **(changes or {})})


def measured(changes):
    return fs.run(scenario({**LONG, **changes})).metrics.loc["guarded"].value


def decided(values, changes=None):
    rule = designed(scenario({"sensors.count": values.shape[1], **(changes or {})}))["guarded"]
    return rule.decide(windows(values))


def noise(count, sensors, seed=0):
    return np.random.default_rng(seed).normal(size=(count, sensors, 4))


def is_covered(made, truth):
    return made.abstained | (np.abs(made.estimate - truth) < 4 * np.sqrt(made.variance))


def live(changes, values, period=1.0, wobble=0.0):
    """Decide readings of shape (time, sensor) as real ones."""
    model = scenario({"sensors.count": values.shape[1], **changes})
    time = period * np.arange(len(values))[:, None] + wobble + 100
    center = fs.FusionCenter(model, start=100 - model.fusion.window)
    center.add(time, np.array(model.network.names)[None], values)
    return center.flush().iloc[2:-1]


# The model is never quite right.


@pytest.mark.parametrize(
    "network",
    [{}, {"sensors.period": 4.0}, {"sensors.count": 3, "fusion.max_attacked": 1}],
    ids=["like sensors", "single samples", "three"],
)
@pytest.mark.parametrize("std", [1.2, 2.0])
def test_more_noise_than_assumed_keeps_half_the_interval_and_an_honest_variance(network, std):
    found = measured(
        {
            **network,
            "sensors.noise": {"kind": "normal", "std": std},
            "fusion.assumes": {"sensors.noise": NORMAL},
        }
    )
    assert found["time_between_false_alarms"] > 1000
    assert found["variance_ratio"] == pytest.approx(1.0, abs=0.08)


@pytest.mark.parametrize("effect", [None, {"kind": "collude", "shift": 1.5}, {"kind": "bias", "size": 4.0}])
def test_frequent_attacks_keep_half_the_interval(effect):
    adversary = {"kind": "periodic", "period": 80.0, "duty": 0.5, **({"effect": effect} if effect else {})}
    assert measured({"adversary": adversary, "duration": 400_000.0})["time_between_false_alarms"] > 1000


@pytest.mark.parametrize(
    "wander",
    [
        {"std": 1.0, "time_constant": 400.0},
        {"std": 0.5, "time_constant": 8.0},
        {"std": 2.0, "time_constant": 200.0, "df": 4.0, "every": 4.0},
    ],
)
def test_the_threshold_and_the_variance_allow_for_a_wander(wander):
    found = measured({"sensors.wander": wander, "fusion.false_alarm_interval": 800.0})
    assert_rate(4.0 / found["time_between_false_alarms"], 4.0 / 800.0, 40_000, 40_000)
    assert found["variance_ratio"] == pytest.approx(1.0, abs=0.2)


def test_an_offset_well_beyond_the_wander_is_flagged_while_it_lasts():
    attack = schedule((400.0, 1200.0, "s3"), effect={"kind": "bias", "size": 10.0})
    changes = {
        "sensors.wander": {"std": 1.0, "time_constant": 400.0},
        "adversary": attack,
        "duration": 1600.0,
    }
    flagged = fs.run(scenario(changes)).windows["isolated"].str.contains("s3")
    assert flagged[101:300].all()
    assert not flagged[320:].any()


@pytest.mark.parametrize("where", ["fusion.offsets_last", "fusion.rules"])
def test_offsets_last_stands_for_a_wander(where):
    setting = 400.0 if where == "fusion.offsets_last" else [{"kind": "guarded", "offsets_last": 400.0}]
    assumed = {"sensors.wander": None, "sensors.noise": {"kind": "held", "held": 1.0, "jitter": 1.0}}
    world = {"sensors.wander": {"std": 1.0, "time_constant": 400.0}, "fusion.assumes": assumed}
    assert measured(world)["alarm_rate"] > 0.1
    assert measured({**world, where: setting})["alarm_rate"] < 0.02


def test_where_most_sensors_spread_they_are_not_blamed_and_the_variance_grows():
    values = noise(200, 8)
    values[100:110] += np.linspace(-2.0, 2.0, 8)[:, None]
    made = decided(values)
    assert not made.flagged[100:110, 2:-2].any()
    assert made.variance[102:110].mean() > 2 * made.variance[50:100].mean()


def test_a_step_within_a_window_makes_no_sensor_noisy():
    values = noise(100, 8)
    values[50, :, 2:] += 4.0
    values[51:] += 4.0
    assert not decided(values).flagged[50:55].any()


def test_a_majority_that_breaks_off_within_a_window_is_not_x_moving():
    values = noise(100, 8)
    values[50, :6, 2:] += 40.0
    made = decided(values, SLOW_X)
    assert abs(made.estimate[50]) < ERROR
    assert made.flagged[50].tolist() == [True] * 6 + [False] * 2


def test_a_noisy_sensor_still_counts_for_what_it_is_worth():
    """Its scatter is ten times the usual, but that is still small beside the offset that each window has."""
    values = noise(2000, 2) * np.array([0.1, 1.0])[:, None] + noise(2000, 2, seed=1)[:, :, :1]
    alone = values.copy()
    alone[:, 1] = np.nan
    law = {"kind": "held", "held": 1.0, "jitter": 0.1}
    changes = {"source.dynamics": {"kind": "redraw"}, "fusion.max_attacked": 1, "sensors.noise": law}
    with_it, without_it = (decided(readings, changes) for readings in (values, alone))
    assert with_it.flagged[20:, 1].mean() > 0.9
    assert np.mean(with_it.estimate**2) < 0.85 * np.mean(without_it.estimate**2)


# Delivery is not a reading.


@pytest.mark.parametrize(("later_loss", "is_lossy"), [(0.85, True), (0.4, False), (0.0, False)])
def test_a_real_link_that_gets_worse_is_lossy_and_raises_no_alarm(later_loss, is_lossy):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(6000, 6))
    loss = np.full(values.shape, 0.4)
    loss[3000:, :2] = later_loss
    values[rng.random(values.shape) < loss] = np.nan
    rows = live({"sensors.channel": {"loss": 0.4}, "fusion.window": 15.0}, values)
    assert rows["alarm"].mean() < 0.03
    assert (rows["lossy"][210:] == ("s1;s2" if is_lossy else "")).mean() > 0.98


@pytest.mark.parametrize("window", [0.1, 1.0])
def test_stamps_that_wobble_across_the_edges_are_no_evidence(window):
    rng = np.random.default_rng(0)
    changes = {"sensors.period": 0.1, "fusion.window": window, "fusion.max_attacked": 1}
    rows = live(changes, rng.normal(size=(4000, 3)), period=0.1, wobble=rng.normal(0, 0.001, (4000, 1)))
    assert rows["samples"].nunique() > 2
    assert rows["alarm"].mean() < 0.03
    assert (rows["lossy"] == "").all()


def test_a_quarantined_sensor_is_no_evidence_and_comes_back_with_a_clean_record():
    sim = fs.Simulation(scenario({"duration": 800.0}))

    def operator():
        yield sim.env.timeout(100)
        sim.attack("s1", fs.Bias(size=8.0))
        yield sim.env.timeout(50)
        sim.quarantine("s1")
        yield sim.env.timeout(250)
        sim.release("s1")
        sim.restore("s1")

    sim.env.process(operator())
    flagged = sim.run().windows["isolated"].str.contains("s1")
    assert flagged[26:37].all()
    assert not flagged[38:110].any()


# When the data cannot tell.


@pytest.mark.parametrize("apart", [2.0, 3.0, 4.0, 400.0])
@pytest.mark.parametrize("ramp", [1, 200])
def test_the_variance_covers_both_sides_of_an_even_split(apart, ramp):
    """The misses come in runs of some ten windows, so one seed says little."""
    covered = []
    for seed in range(6):
        values = noise(500, 6, seed)
        values[:, :3] += apart * np.clip((np.arange(500) - 100) / ramp, 0, 1)[:, None, None]
        made = decided(values, {"fusion.max_attacked": 3})
        covered.append((is_covered(made, 0.0) & is_covered(made, apart))[320:])
    assert np.mean(covered) > 0.97


@pytest.mark.parametrize("sensors", [5, 6])
@pytest.mark.parametrize("seed", range(3))
def test_faults_that_move_among_a_minority_never_take_the_estimate_along(sensors, seed):
    """A sensor that was noisy or outvoted a moment ago must count again, or two others could outvote the rest."""
    rng = np.random.default_rng(seed)
    values = noise(3000, sensors, seed)
    for spell in np.split(values[20:], np.cumsum(rng.integers(1, 5, 1100))):
        pair = rng.choice(sensors, 2, replace=False)
        spell[:, pair] *= rng.choice([1.0, 1e4])
        spell[:, pair] += rng.choice([0.0, 1e4, 1e6])
    made = decided(values, {"fusion.max_attacked": 2})
    assert np.abs(made.estimate).max() < 6 * ERROR


@pytest.mark.parametrize(
    ("death", "apart"),
    [
        *[(death, 10) for death in ("stuck", "flickers", "keeps its noise", "climbs", "falls silent")],
        *[("stuck", 1), ("flickers", 1), ("keeps its noise", 2)],
    ],
)
def test_once_all_have_died_one_by_one_it_is_never_sure_and_wrong(death, apart):
    rng = np.random.default_rng(1)
    values = noise(600, 6)
    for sensor in range(6):
        dead = values[100 + apart * sensor :, sensor]
        climb = np.minimum(np.arange(len(dead)) * 1.0, 100.0)[:, None]
        if death == "falls silent" and sensor < 5:
            dead[:] = np.nan
        elif death in ("climbs", "falls silent"):
            dead += climb * (1 + sensor / 5)
        else:
            dead[:] = (
                -37
                + {"stuck": 0, "flickers": rng.choice([-9, 0, 9], dead.shape), "keeps its noise": dead}[death]
            )
    made = decided(values, {**SLOW_X, "fusion.max_attacked": 3})
    assert is_covered(made, 0.0)[120 + 6 * apart :].all()


def test_coarse_sensors_that_end_on_a_rail_one_by_one_give_no_answer():
    values = noise(300, 4)
    for sensor in range(4):
        values[100 + 20 * sensor :, sensor] = 122.153
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    made = decided(values, {"fusion.repeats_are_faults": False, "fusion.max_attacked": 2})
    assert not made.abstained[:160].any()
    assert made.abstained[162:].all()


def test_the_last_sensor_is_followed_through_a_jump_with_a_variance_that_covers_it():
    values = noise(200, 4)
    values[100:, 1:] = np.nan
    values[110:, 0] += 20.0
    made = decided(values, {**SLOW_X, "fusion.max_attacked": 1})
    assert np.abs(made.estimate[112:] - 20.0).max() < 3 * ERROR
    assert is_covered(made, 0.0).all()


@pytest.mark.parametrize("rule", ["guarded", "wary", "bayes", "median", "kalman"])
def test_every_rule_abstains_below_the_quorum(rule):
    values = np.random.default_rng(0).normal(size=(400, 4))
    values[200:, 2:] = np.nan
    values[300:, 1] = np.nan
    rows = live({"fusion.rules": [rule], "fusion.quorum": 2, "fusion.max_attacked": 1}, values)
    assert rows["abstained"][rows["start"] < 400].mean() < 0.05
    assert rows["abstained"][rows["start"] >= 400].all()


def test_flagged_sensors_do_not_count_toward_the_quorum():
    attack = schedule((400.0, 800.0, "s1", "s2"), effect={"kind": "bias", "size": 9.0})
    result = fs.run(scenario({"adversary": attack, "fusion.quorum": 7, "duration": 800.0}))
    assert result.windows["abstained"][:100].mean() < 0.05
    assert result.windows["abstained"][100:].all()
    assert any("fusion.quorum" in note for note in result.summary["notes"])


def test_a_quorum_above_the_number_of_sensors_is_refused():
    with pytest.raises(fs.InputError, match=r"fusion\.quorum: 9 .* 8 sensors"):
        scenario({"fusion.quorum": 9})


def test_it_stays_with_two_of_five_when_a_group_of_three_leaps_and_says_what_it_makes_of_the_groups():
    groups = [["s1", "s2", "s3"], ["s4"], ["s5"]]
    changes = {
        **SLOW_X,
        "sensors": [{"name": "s", "count": 5, "noise": NORMAL, "compromised": WIDE}],
        "fusion.max_attacked": None,
        "fusion.subsets": [{"sensors": group, "probability": 0.05} for group in groups],
        "fusion.rules": ["guarded", "sequential", "chi2", "bayes"],
        "adversary": schedule((200.0, 800.0, *groups[0]), effect={"kind": "bias", "size": 50.0}),
        "duration": 800.0,
    }
    result = fs.run(scenario(changes))
    during = result.windows.query("rule == 'guarded' and start >= 200")
    assert (during["estimate"] - during["truth"]).abs().max() < 2 * ERROR
    assert (during["isolated"] == "s1;s2;s3").mean() > 0.95
    assert any(
        "subsets are not used by guarded, sequential, chi2," in note for note in result.summary["notes"]
    )
    with pytest.warns(UserWarning, match="subsets are not used"):
        fs.FusionCenter(scenario(changes))


def test_a_bare_majority_that_leaps_is_not_followed_while_the_others_stay():
    values = noise(100, 9)
    values[50:, :5] += 30.0
    made = decided(values, SLOW_X)
    assert np.abs(made.estimate).max() < ERROR
    assert is_covered(made, 30.0)[50:].all()


def test_a_small_step_of_a_steady_x_is_not_blamed_on_the_sensors_for_long():
    values = noise(400, 8)
    values[200:] += 1.2 * ERROR
    made = decided(values, {"source.dynamics": {"kind": "constant"}})
    assert abs(made.estimate[260:] - 1.2 * ERROR).max() < ERROR / 3
    assert made.alarm[260:].mean() < 0.1


def test_k_sensors_that_leap_are_not_followed_while_one_stays_and_the_rest_are_silent():
    values = noise(100, 8)
    values[20:, 3:] = np.nan
    values[50:, :2] += 30.0
    assert np.abs(decided(values, SLOW_X).estimate).max() < 2 * ERROR


def test_a_steady_x_is_followed_through_a_jump_at_once():
    values = noise(100, 8)
    values[50:] += 8.0
    made = decided(values, SLOW_X)
    assert np.abs(made.estimate[50:] - 8.0).max() < ERROR
    assert not made.alarm[50:55].any()


def test_the_old_votes_of_slow_sensors_do_not_outvote_a_fast_one():
    precise = {"kind": "normal", "std": 0.05}
    sensors = [
        {"name": "fast", "noise": precise},
        {"name": "slow", "count": 4, "period": 80.0, "noise": precise},
    ]
    found = measured({"sensors": sensors, "duration": 16_000.0, "fusion.design_windows": 4000})
    assert found["mse"] < 1.2 * 0.05**2 / 4
    assert found["variance_ratio"] > 0.5


def test_under_heavy_tails_a_window_in_which_most_sensors_break_off_counts_for_little():
    law = {"kind": "held", "held": 0.5, "held_df": 2.5, "jitter": 0.02, "jitter_df": 1.5, "wander": True}
    values = 0.02 * np.random.default_rng(0).normal(size=(100, 8, 10)).cumsum(axis=2)
    values[50, :7, 5:] += 20.0
    made = decided(values, {"sensors.noise": law, "fusion.window": 10.0})
    assert abs(made.estimate[50]) < ERROR


def test_a_coarse_sensor_may_repeat_itself_but_not_for_long():
    values = np.round(np.random.default_rng(0).normal(size=(1500, 4)))
    values[1400:, 0] = 0.0
    center = fs.FusionCenter(network({"fusion.window": 1.0, "fusion.rules": ["guarded"]}))
    center.add(np.arange(1500.0)[:, None], np.array(["s1", "s2", "s3", "s4"]), values)
    isolated = center.flush()["isolated"]
    assert (isolated[100:1400] != "").mean() < 0.03
    assert isolated[1420:].str.contains("s1").all()


def test_offsets_last_makes_the_held_offset_wander_and_adds_no_error():
    noise = {"kind": "held", "held": 0.7, "jitter": 1.0}
    model = scenario({"sensors.noise": noise, "fusion.offsets_last": 400.0})
    (sensor,) = model.assumed_by(fs.Guarded()).sensors
    assert (sensor.noise.held, sensor.wander.std, sensor.wander.time_constant) == (0.0, 0.7, 400.0)
    assert model.assumed_by(fs.Guarded()).network.lasting.correlation == pytest.approx(np.exp(-4 / 400))
