"""Attacks on packets. tests/simulation/test_engines.py holds the two engines together on them."""

import numpy as np
import pandas as pd
import pytest
from networks import LOSSY, assert_rate, network, samples, schedule

import fusion_sim as fs

BASE = {"duration": 20.0, "fusion.rules": ["oracle"], "output": {"samples": True}}


def attacked(effect, changes=None):
    """A run with s1 under `effect` from 4 to 8 s, and the same with no attack."""
    base = {**BASE, **(changes or {})}
    adversary = schedule((4.0, 8.0, "s1"), effect=effect)
    return [fs.run(network({**base, "adversary": one})) for one in (adversary, {"kind": "none"})]


def of_s1(result, column):
    return result.sensors.query("sensor == 's1'")[column].tolist()


@pytest.mark.parametrize("engine", ["blocks", "packets"])
def test_the_jammed_share_is_its_setting_and_is_told_from_loss(engine):
    adversary = {"kind": "periodic", "period": 100.0, "duty": 1.0, "size": 4, "effect": fs.Jam(loss=0.3)}
    changes = {
        "adversary": adversary,
        "sensors.compromised": None,
        "sensors.channel.loss": 0.2,
        "engine": engine,
    }
    result = fs.run(network({**BASE, **changes, "fusion.window": 50.0, "duration": 2000.0}))
    total = result.sensors[["used", "lost", "late", "jammed"]].sum()
    assert total.sum() == 8000
    assert_rate(total.jammed / 8000, 0.3, 8000)
    assert_rate(total.lost / 8000, 0.7 * 0.2, 8000)
    assert result.windows.under_attack.all()
    assert result.summary["effects"] == ["jam"]


def test_a_held_packet_misses_its_deadline_and_the_oracle_keeps_those_that_do_not():
    result, _ = attacked(fs.Delay(seconds=2.0), {"fusion.grace": 0.5})
    assert of_s1(result, "late") == [0, 0, 1, 1, 0, 0, 0, 0, 0, 0]
    assert of_s1(result, "attacked") == of_s1(result, "late")
    assert result.windows.variance[2] == pytest.approx(1 / (1 / 3 + 7))
    assert result.episodes[["start", "end", "sensors"]].to_numpy().tolist() == [[4, 8, "s1"]]


@pytest.mark.parametrize(
    ("seconds", "grace", "used", "attacks"),
    [
        (8.0, 0.0, [2, 2, 0, 0, 2, 2, 4, 4, 2, 2], [2, 3, 6, 7]),
        (-2.0, 5.0, [2, 4, 2, 0, 2, 2, 2, 2, 2, 2], [1, 2, 3]),
        (-2.0, 0.5, [2, 3, 1, 0, 2, 2, 2, 2, 2, 2], [1, 2, 3]),
        (-6.0, 0.0, [2, 2, 0, 0, 2, 2, 2, 2, 2, 2], [2, 3]),
    ],
)
def test_restamped_readings_land_in_the_window_of_their_stamp_if_it_is_open(seconds, grace, used, attacks):
    result, calm = attacked(fs.Restamp(seconds=seconds), {"fusion.grace": grace})
    assert of_s1(result, "used") == used
    assert np.flatnonzero(of_s1(result, "attacked")).tolist() == attacks
    assert sum(of_s1(result, "lost")) == 0
    moved = result.table("samples").query("attacked == 1").merge(calm.table("samples"), on="value")
    assert set(moved.time_x - moved.time_y) == {seconds}


def test_forged_copies_outvote_the_honest_for_a_trusting_rule_but_not_for_the_oracle():
    result, calm = attacked([fs.Forge(copies=3)], {"fusion.rules": ["oracle", "naive"]})
    assert of_s1(result, "used")[::2] == [2, 2, 8, 8, 2, 2, 2, 2, 2, 2]
    frame = result.windows.set_index(["rule", "window"])
    assert frame.variance["naive", 2] == pytest.approx(1 / (1 / 3 + 14))
    assert frame.estimate["oracle"].tolist() == pytest.approx(calm.windows.query("rule == 'oracle'").estimate)
    stamps = result.table("samples").query("sensor == 's1' and 4 <= time < 5").time
    assert ((stamps - 4) * 1e9).round().tolist() == [0, 1, 2, 3]


def test_a_list_is_applied_in_order():
    def values(*effects):
        return attacked(list(effects))[0].table("samples").query("attacked == 1").value

    assert set(values(fs.Stuck(value=1.0), fs.Bias(size=2.0))) == {3}
    assert set(values(fs.Bias(size=2.0), fs.Stuck(value=1.0))) == {1}
    assert len(values(fs.Jam(), fs.Forge(copies=5))) == 4
    assert 0 < values(fs.Forge(copies=5), fs.Jam(loss=0.5)).count() < 24


def test_two_jams_in_a_list_strike_independently():
    adversary = {"kind": "periodic", "period": 9.0, "duty": 1.0, "size": 4, "effect": [fs.Jam(loss=0.5)] * 2}
    assert_rate(samples(network({"adversary": adversary})).value.notna().mean(), 0.25, 8000)


def test_some_sensors_can_lie_while_others_are_jammed():
    attacks = [
        {"start": 0.0, "end": 20.0, "sensors": ["s1", "s2"], "effect": {"kind": "collude", "shift": 9.0}},
        {"start": 0.0, "end": 20.0, "sensors": ["s3", "s4", "s5"], "effect": {"kind": "jam"}},
    ]
    changes = {
        "adversary": {"kind": "schedule", "attacks": attacks},
        "sensors.count": 6,
        "fusion.rules": ["median"],
    }
    frame = fs.run(network({**BASE, **changes})).windows
    assert (frame.estimate - frame.truth > 6).all()
    assert set(frame.attacked) == {"s1;s2;s3;s4;s5"}


def test_a_lie_still_needs_a_compromised_law():
    with pytest.raises(fs.InputError, match="no `compromised` law"):
        attacked([fs.Jam(), fs.Bias(size=1.0)], {"sensors.compromised": None})


@pytest.mark.parametrize(
    "effect",
    [
        fs.Jam(),
        fs.Delay(seconds=1.5),
        fs.Restamp(seconds=3.0),
        fs.Restamp(seconds=-1.0),
        [fs.Bias(size=4.0), fs.Forge(copies=2)],
    ],
)
def test_an_attack_laid_over_a_log_decides_as_the_simulated_one(effect):
    changes = {"fusion.rules": ["scalable", "naive"], "fusion.grace": 1.0, "sensors.channel": LOSSY}
    result, calm = attacked(effect, changes)
    layout = {"sensor": "sensor", "value": "value", "arrival": "arrival"}
    replayed = fs.replay(result.folder / "scenario.toml", calm.folder / "samples.csv", attack=True, **layout)
    columns = ["samples", "estimate", "alarm", "isolated", "attacked"]
    pd.testing.assert_frame_equal(replayed.windows[columns], result.windows[columns])
    pd.testing.assert_frame_equal(replayed.sensors, result.sensors)


@pytest.mark.parametrize("engine", ["blocks", "packets"])
@pytest.mark.parametrize(("hop", "grace"), [(2.0, 0.0), (2.0, 1.0), (1.0, 1.0)])
def test_exported_samples_that_were_backdated_on_a_deadline_replay_as_they_ran(engine, hop, grace):
    changes = {"fusion.rules": ["naive"], "fusion.hop": hop, "fusion.grace": grace, "engine": engine}
    result, _ = attacked([fs.Forge(copies=1), fs.Restamp(seconds=-2.0)], changes)
    layout = {"sensor": "sensor", "value": "value", "arrival": "arrival", "repeats": "keep"}
    replayed = fs.replay(result.folder / "scenario.toml", result.folder / "samples.csv", **layout)
    columns = ["samples", "estimate"]
    pd.testing.assert_frame_equal(replayed.windows[columns][: len(result.windows)], result.windows[columns])


def test_an_outage_that_repeats_is_the_same_as_its_list():
    listed = [{"start": start, "end": start + 1.5} for start in (2.0, 6.3, 10.6, 14.9)]
    repeating = [{"start": 2.0, "end": 3.5, "every": 4.3, "until": 18.0}]
    tables = [
        samples(network({"sensors.channel.outages": one, "duration": 30.0})) for one in (listed, repeating)
    ]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].value.isna().sum() == 4 * 7


def test_alpha_holds_under_outages_that_repeat():
    outages = [{"start": 0.0, "end": 2.0, "every": 4.0}]
    changes = {"sensors.channel.outages": outages, "adversary": {"kind": "none"}, "duration": 16_000.0}
    assert_rate(fs.run(network(changes)).metrics.value["scalable", "false_alarm_rate"], 0.05, 8000, 2000)
