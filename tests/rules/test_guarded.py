"""`guarded`: its worst error, its cost without attacks, and what it makes of channels, jumps and dead sensors."""

import itertools

import numpy as np
import pytest
from networks import LOSSY, NORMAL, WIDE, assert_rate, designed, schedule, windows

import fusion_sim as fs
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate

CALM = {"adversary": {"kind": "none"}}


def scenario(changes=None):
    usual = {"fusion.rules": ["guarded"], "fusion.design_windows": 4000, "fusion.false_alarm_interval": 400.0}
    return fs.load("collusion", {**CALM, **usual, **(changes or {})})


@pytest.fixture(scope="module")
def scores():
    """The rule's metrics under an adversary, on one design."""
    base = scenario()
    design = Design(base, base.rules)

    def under(adversary, duration=16_000.0):
        attacked = change(base, {"adversary": adversary, "duration": duration})
        metrics = simulate(attacked, design=design).summary["rules"]["guarded"]
        return {name: metric["value"] for name, metric in metrics.items()}

    return under


class RandomPairs(fs.Adversary):
    def __init__(self, shift, dwell):
        self.effect = fs.Collude(shift=shift)
        self.dwell = dwell

    def moves(self, view):
        for turn in itertools.count(1):
            pair = view.rng.choice(view.sensors, 2, replace=False).tolist()
            yield fs.Move(until=turn * self.dwell, sensors=pair, effect=self.effect)


@pytest.mark.parametrize(
    ("dwell", "shifts", "published"),
    [
        (1e6, [0.4, 0.5, 0.6, 2.5, 1e6], 0.036),
        (32.0, [1.0, 1.25, 1e6], 0.051),
        (4.0, [1.25, 1.5, 1e6], 0.080),
    ],
)
def test_the_worst_error_under_collusion_is_the_published_one(scores, dwell, shifts, published):
    """The shifts are around the worst one of benchmarks/guarded.py. Each error is good to 2%."""
    attacks = [RandomPairs(shift, dwell) for shift in shifts]
    assert max(scores(attack, 40_000.0)["mse"] for attack in attacks) == pytest.approx(published, rel=0.06)


def test_the_error_without_an_attack_is_the_published_one(scores):
    assert scores({"kind": "none"}, 160_000.0)["mse"] == pytest.approx(0.0255, rel=0.025)


UNLIKE = [
    {"name": "fine", "count": 2, "gain": -2.0, "offset": 5.0, "noise": {"kind": "normal", "std": 0.5}},
    {"name": "crude", "count": 3, "period": 0.5, "noise": {"kind": "normal", "std": 3.0}},
    {"name": "slow", "period": 30.0, "noise": {"kind": "normal", "std": 0.2}},
    {"name": "blind", "gain": 0.0, "noise": NORMAL},
]
NETWORKS = {
    "like": {},
    "unlike": {"sensors": UNLIKE},
    "lossy": {"sensors.channel": {**LOSSY, "burst": {"mean_good": 200.0, "mean_bad": 20.0}}},
    "sliding": {"fusion.hop": 1.0, "duration": 4000.0, "fusion.false_alarm_interval": 100.0},
    "redrawn": {"source.dynamics": {"kind": "redraw"}},
    "three": {"sensors.count": 3, "fusion.max_attacked": 1, "fusion.window": 1.0, "duration": 4000.0},
    "many": {"sensors.count": 60, "fusion.max_attacked": 10, "duration": 4000.0},
}


@pytest.mark.parametrize("name", NETWORKS)
def test_without_attacks_it_is_close_to_the_kalman_filter(name):
    calm = scenario({"fusion.rules": ["guarded", "kalman"], **NETWORKS[name]})
    summary = fs.run(calm).summary
    guarded, kalman = summary["rules"]["guarded"], summary["rules"]["kalman"]
    assert guarded["mse"]["value"] < 1.1 * kalman["mse"]["value"]
    assert guarded["mean_variance"]["value"] == pytest.approx(kalman["mean_variance"]["value"], rel=0.1)

    hop = calm.fusion.step
    measured = hop / guarded["time_between_false_alarms"]["value"]
    assert_rate(measured, hop / calm.fusion.alarm_interval, calm.window_count, 4000)


def test_it_makes_no_use_of_the_compromised_law():
    batch = windows(np.random.default_rng(0).standard_t(2, size=(200, 8, 4)))
    made = []
    for compromised in ({}, {"compromised": WIDE}):
        sensors = [{"name": "s", "count": 8, "noise": NORMAL, **compromised}]
        made.append(designed(scenario({"sensors": sensors}))["guarded"].decide(batch))
    assert made[0].flagged.any()
    assert (made[0].estimate == made[1].estimate).all()
    assert (made[0].flagged == made[1].flagged).all()


@pytest.mark.parametrize(
    "effect",
    [
        None,
        {"kind": "bias", "size": 1.2},
        {"kind": "noise", "law": {"kind": "normal", "std": 2.5}},
        {"kind": "stuck"},
        {"kind": "jam"},
        {"kind": "jam", "loss": 0.5},
        {"kind": "forge", "copies": 1},
    ],
)
def test_each_kind_of_attack_is_flagged_without_flicker(effect):
    changes = {"adversary": schedule((400.0, 1200.0, "s3"), effect=effect), "duration": 1600.0}
    table = fs.run(scenario(changes)).table("sensors")
    flagged = table[table["sensor"] == "s3"]["flagged"].to_numpy().astype(bool)
    assert flagged[110:300].all()
    assert flagged[315:].mean() < 0.2


def test_silence_that_the_channel_explains_is_no_evidence():
    outages = [{"start": 400.0, "end": 600.0, "every": 800.0}]
    sensors = [
        {"name": "s", "count": 5, "noise": NORMAL},
        {"name": "away", "noise": NORMAL, "channel": {"outages": outages}},
        {"name": "late", "noise": NORMAL, "phase": 900.0},
        {"name": "slow", "noise": NORMAL, "period": 100.0},
    ]
    jam = schedule((2000.0, 3000.0, "slow"), (2300.0, 2700.0, "away"), effect={"kind": "jam"})
    table = fs.run(scenario({"sensors": sensors, "adversary": jam, "duration": 3000.0})).table("sensors")
    chance = table.pivot(index="window", columns="sensor", values="attack_probability")
    assert (chance.loc[100:149, "away"] < 0.1).all()
    assert (chance.loc[:220, "late"] < 0.1).all()
    assert (chance.loc[:499, "slow"] < 0.5).mean() > 0.95
    assert (chance.loc[577:674, "away"] > 0.99).all()
    assert (chance.loc[560:, "slow"] > 0.9).all()


def test_a_flood_gets_no_extra_weight(scores):
    lie = {"kind": "collude", "shift": 0.4}
    errors = [
        scores({"kind": "periodic", "period": 1e6, "duty": 1.0, "effect": effect}, 4000.0)["mse"]
        for effect in (lie, [lie, {"kind": "forge", "copies": 50}])
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_floods_that_move_on_do_not_take_the_votes_of_a_small_network():
    lie = {"kind": "collude", "shift": 2.6}
    errors = []
    for effect in (lie, [lie, {"kind": "forge", "copies": 8}]):
        adversary = {"kind": "periodic", "period": 4.0, "duty": 1.0, "effect": effect}
        changes = {
            "sensors.count": 5,
            "adversary": adversary,
            "duration": 4000.0,
            "fusion.design_windows": 500,
        }
        errors.append(fs.run(scenario(changes)).metrics.value["guarded", "mse"])
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


@pytest.fixture(scope="module")
def rule():
    return designed(scenario())["guarded"]


def decided(rule, values):
    rule.start(None)
    return rule.decide(windows(values))


@pytest.mark.parametrize("jump", [3.0, -40.0, 1e9])
@pytest.mark.parametrize("liars", [0, 2])
def test_it_follows_a_jump_that_the_sensors_agree_on(rule, jump, liars):
    values = np.random.default_rng(1).normal(size=(100, 8, 4))
    values[50:] += jump
    values[49, :, 2:] += jump
    values[20:, :liars] -= 7.0
    made = decided(rule, values)
    assert np.abs(made.estimate[50:] - jump).max() < 1.0
    assert abs(made.estimate[60:].mean() - jump) < 0.1
    assert made.flagged[49:, liars:].mean() < 0.03


@pytest.mark.parametrize("jitter", [0.0, 1.0])
def test_sensors_that_die_one_after_another_stay_flagged(rule, jitter):
    rng = np.random.default_rng(2)
    values = rng.normal(size=(400, 8, 4))
    for sensor in range(7):
        dead = values[40 * (sensor + 1) :, sensor]
        dead[:] = 122.15 + jitter * rng.normal(size=dead.shape)
    made = decided(rule, values)
    assert np.abs(made.estimate).max() < 2.0
    assert made.flagged[285:, :7].all()
    assert made.flagged[285:, 7].mean() < 0.1
    # The last of them is one against one. If it still varies, it could be the right one, and the variance says so.
    assert (made.variance[285:] > 100**2 / 2 if jitter else made.variance[285:] < 1).all()


def few(sensors, adversary):
    laws = {"noise": NORMAL, "compromised": WIDE}
    changes = {
        "sensors": [{**laws, **sensor} for sensor in sensors],
        "adversary": adversary,
        "duration": 2400.0,
    }
    table = fs.run(scenario({**changes, "fusion.design_windows": 400})).windows
    return (table["estimate"] - table["truth"]).abs()


def test_precise_liars_cannot_drag_it_far_from_the_majority():
    sensors = [
        {"name": "fine", "count": 2, "noise": {"kind": "normal", "std": 0.3}},
        {"name": "s", "count": 3},
    ]
    attack = schedule((400.0, 2400.0, "fine1", "fine2"), effect={"kind": "ramp", "rate": 0.02})
    error = few(sensors, attack)
    assert error.max() < 3.0
    assert error[300:].mean() < 0.5


def test_released_sensors_vote_again_at_once():
    attacks = [
        {"start": 80.0, "end": 320.0, "sensors": ["s1", "s2"], "effect": {"kind": "bias", "size": 15.0}},
        {"start": 320.0, "end": 2400.0, "sensors": ["s3", "s4"], "effect": {"kind": "bias", "size": 1e6}},
    ]
    assert few([{"name": "s", "count": 5}], {"kind": "schedule", "attacks": attacks}).max() < 2.0


def test_slow_honest_sensors_outvote_fast_liars():
    slow = [{"name": f"slow{number}", "period": 24.0, "phase": 4.0 * number} for number in range(6)]
    attack = schedule((0.0, 2400.0, "s1", "s2"), effect={"kind": "bias", "size": 100.0})
    assert few([{"name": "s", "count": 2}, *slow], attack)[20:].max() < 4.0


def test_too_much_state_is_refused():
    with pytest.raises(fs.InputError, match=r"lengthen fusion\.hop"):
        fs.check(scenario({"sensors.count": 5000, "fusion.hop": 0.004, "duration": 8.0}))
