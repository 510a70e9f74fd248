"""An episode is credited with its own alarms, and with no others."""

import numpy as np
import pytest
from networks import assert_rate, network, schedule

import fusion_sim as fs

LOUD = {"kind": "bias", "size": 8.0}
NOTHING = {"kind": "bias", "size": 0.0}
ROUNDS = 300
BASE = {
    "sensors.count": 6,
    "sensors.compromised.std": 2.5,
    "fusion.window": 4.0,
    "fusion.max_attacked": 2,
    "fusion.alpha": 0.01,
    "fusion.false_alarm_interval": 400.0,
    "fusion.design_windows": 6000,
    "fusion.rules": ["bayes", "sequential"],
    "source.dynamics": {"kind": "gauss-markov", "time_constant": 4000.0, "every": 16.0},
    "duration": 100.0 * ROUNDS,
}


def repeated(*attacks, **changes):
    """The result of (start, end, sensor, effect) attacks that come again every 100 s."""
    entries = [
        {"start": start + 100.0 * turn, "end": end + 100.0 * turn, "sensors": [sensor], "effect": effect}
        for turn in range(ROUNDS)
        for start, end, sensor, effect in attacks
    ]
    return fs.run(network({**BASE, "adversary": {"kind": "schedule", "attacks": entries}, **changes}))


def detected(result, sensor):
    return result.episodes.query("sensors == @sensor").groupby("rule").detected.mean()


@pytest.mark.parametrize("hop", [4.0, 2.0])
@pytest.mark.slow
def test_an_attack_that_does_nothing_is_not_detected_beside_a_loud_one(hop):
    idle = (42, 54, "s2", NOTHING)
    alone = detected(repeated(idle, **{"fusion.hop": hop}), "s2")
    between = detected(
        repeated((22, 42, "s1", LOUD), idle, (54, 60, "s3", LOUD), **{"fusion.hop": hop}), "s2"
    )
    assert (alone < 0.1).all()
    assert (between <= alone).all()  # The samples are the same, and it has fewer windows to itself.


def test_a_real_attack_just_after_a_loud_one_is_detected_at_once():
    result = repeated((22, 42, "s1", LOUD), (42, 54, "s2", LOUD))
    second = result.episodes.query("sensors == 's2'").groupby("rule")
    assert (second.detected.mean() == 1).all()
    assert (second.detection_delay.median() == 2).all()  # by the window that both share


def test_an_episode_on_a_sensor_that_is_still_flagged_is_left_out():
    result = repeated((20, 40, "s1", LOUD), (44, 52, "s1", NOTHING))
    second = result.episodes.query("episode % 2 == 1").groupby("rule")
    assert second.inherited.mean()["bayes"] == 0
    assert second.inherited.mean()["sequential"] > 0.8
    assert second.detected.sum().max() < 0.05 * ROUNDS
    assert any("too close" in note and "for sequential" in note for note in result.summary["notes"])


@pytest.mark.parametrize("hop", [4.0, 2.0])
def test_chance_alone_gives_the_detection_share_of_an_attack_that_does_nothing(hop):
    frequent = {"fusion.alpha": 0.05, "fusion.false_alarm_interval": 100.0, "fusion.hop": hop}
    metrics = repeated((41, 63, "s2", NOTHING), **frequent).metrics
    for rule in ("bayes", "sequential"):
        chance = metrics.value[rule, "undetected_share_by_chance"]
        assert 0.5 < chance < 0.9
        assert_rate(
            metrics.value[rule, "undetected_share"], chance, metrics["count"][rule, "undetected_share"]
        )


def test_chance_leaves_out_the_false_alarms_on_the_sensor_that_was_just_left():
    changes = {
        "sensors.count": 2,
        "adversary": {"kind": "periodic", "period": 30.0, "duty": 1 / 3, "size": 1, "effect": NOTHING},
        "fusion.rules": [{"kind": "sequential", "false_alarm_interval": 40.0}],
        "duration": 30.0 * 2000,
    }
    found = fs.run(network(changes)).metrics.loc["sequential"]
    chance = found.value["undetected_share_by_chance"]
    assert_rate(found.value["undetected_share"], chance, found["count"]["undetected_share"])


def test_with_no_calm_time_chance_goes_by_the_design():
    adversary = {"kind": "periodic", "period": 6.0, "duty": 1.0, "size": 1}
    metrics = fs.run(network({"adversary": adversary, "duration": 120.0})).metrics
    assert metrics.value["scalable", "undetected_share_by_chance"] == pytest.approx(0.95**3)


@pytest.mark.parametrize(("window", "hop", "grace"), [(16.0, 16.0, 0.0), (8.0, 3.0, 5.0), (1.0, 1.0, 0.5)])
def test_missing_an_episode_always_costs_more_than_catching_it(window, hop, grace):
    changes = {"fusion.window": window, "fusion.hop": hop, "fusion.grace": grace, "duration": 8000.0}
    changes["adversary"] = {"kind": "markov", "mean_on": 3.0, "mean_off": 60.0}
    changes["fusion.rules"] = ["scalable", "oracle", {"kind": "bayes", "alpha": 0.5}]
    table = fs.run(network({**changes, "sensors.compromised.std": 1.5})).episodes
    caught = table[table.detected == 1].groupby("episode").time_undetected.max()
    missed = table[table.detected == 0].groupby("episode").time_undetected.min()
    both = (missed - caught).dropna()
    assert len(both) > 30
    assert (both > 0).all()


class Latching(fs.Rule):
    """Alarms on a reading above 50, and for three windows more. It names no sensors."""

    name = "latching"

    def start(self, streams):
        self.until = -1

    def decide(self, windows):
        alarms = []
        for index, loud in zip(windows.index, (windows.values > 50).any(axis=(1, 2)), strict=True):
            self.until = index + 3 if loud else self.until
            alarms.append(index <= self.until)
        return fs.Decisions(np.zeros(len(windows)), alarm=alarms)


def test_the_tail_of_an_alarm_is_recovery_and_no_false_alarm():
    adversary = {"kind": "periodic", "period": 20.0, "duty": 0.2, "effect": {"kind": "bias", "size": 100.0}}
    result = fs.run(network({"adversary": adversary, "fusion.rules": [Latching()]}))
    found = result.metrics.value["latching"]
    assert found[["false_alarm_rate", "calm_alarm_share", "recovery_time"]].tolist() == [0, 3 / 8, 8]
    assert any("37.5% of the calm time" in note for note in result.summary["notes"])


def test_a_standing_alarm_that_names_no_sensor_detects_nothing():
    adversary = schedule((10.0, 14.0, "s1"), (16.0, 20.0, "s2"), effect={"kind": "bias", "size": 100.0})
    table = fs.run(network({"adversary": adversary, "fusion.rules": [Latching()], "duration": 40.0})).episodes
    assert table.inherited.tolist() == [0, 1]
    assert table.detected.fillna(-1).tolist() == [1, -1]


def test_delays_at_unequal_false_alarms_get_a_note():
    def notes(*rules):
        changes = {
            "fusion.rules": list(rules),
            "adversary": {"kind": "periodic", "period": 100.0, "duty": 0.1},
        }
        return " ".join(fs.run(network({**changes, "duration": 20_000.0})).summary["notes"])

    assert "not at equal false alarms" in notes("scalable", "sequential")
    matched = [{"kind": kind, "false_alarm_interval": 20.0} for kind in ("scalable", "sequential")]
    assert "equal false alarms" not in notes(*matched, "oracle")
