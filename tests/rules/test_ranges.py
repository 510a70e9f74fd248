"""Sensors that read a distance, and readings that bring their own standard deviation and anchor."""

import io
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import assert_mean, assert_rate, network, schedule
from scipy import optimize, stats

import fusion_sim as fs
from fusion_sim.logs.layout import LogLayout
from fusion_sim.workflows.live.stream import Stream

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
BAYES = {"kind": "bayes", "memory": True}
FILTERS = ["kalman", "innovation", "guarded", BAYES]
POSITION = ["estimate_east", "estimate_north"]
CALM = {"adversary": None, "replications": 1, "duration": 30.0, "fusion.design_windows": 400}
HALL = fs.load("uwb", {**CALM, "fusion.rules": FILTERS, "output.samples": True})
ANCHORS = {entry.name: np.array(entry.range.to) for entry in HALL.sensors}


def distances(rows, anchors, shift=(0.0, 0.0)):
    return np.hypot(
        np.linalg.norm(rows[["truth_east", "truth_north"]].to_numpy() - anchors + shift, axis=1), 1.5
    )


@pytest.fixture(scope="module")
def walked():
    """A run in the hall, and its samples with each one's anchor."""
    result = fs.run(HALL)
    log = result.table("samples").dropna(subset="value").reset_index(drop=True)
    log[["x", "y"]] = np.array([ANCHORS[name] for name in log["sensor"]])
    return result, log


def test_a_range_sensor_reads_the_distance_and_its_gain_and_offset():
    changes = {"sensors.gain": [0.0, 0.0, 2.0, 0.0], "sensors.offset": 7.0, "fusion.rules": ["kalman"]}
    log = fs.run(HALL, changes).table("samples").dropna(subset="value")
    noise = (
        log["value"]
        - distances(log, [ANCHORS[name] for name in log["sensor"]])
        - 2 * log["truth_east_speed"]
        - 7
    )
    assert_mean(noise, 0.0)
    assert_mean(noise**2, 0.01)


def plain_extended_filter(log, gate):
    """One update for each range, made linear at the prediction. Gives the position after each step."""
    transition, _, noise = HALL.source.dynamics.motion()
    x, covariance = np.array(HALL.source.prior.mean), np.array(HALL.source.prior.cov)
    for _, rows in log.groupby(np.floor(10 * log["time"] + 1e-6)):
        offsets = x[:2] - rows[["x", "y"]].to_numpy()
        expected = np.hypot(np.linalg.norm(offsets, axis=1), 1.5)
        gradients = np.hstack([offsets / expected[:, None], np.zeros(offsets.shape)])
        innovation = rows["value"].to_numpy() - expected
        spread = gradients @ covariance @ gradients.T + 0.01 * np.eye(len(rows))
        kept = innovation**2 <= gate * spread.diagonal()
        gain = covariance @ gradients[kept].T @ np.linalg.inv(spread[np.ix_(kept, kept)])
        x, covariance = x + gain @ innovation[kept], covariance - gain @ gradients[kept] @ covariance
        yield x[:2]
        x, covariance = transition @ x, transition @ covariance @ transition.T + noise


def test_innovation_is_a_plain_gated_extended_kalman_filter():
    spikes = {"kind": "iid", "effect": {"kind": "bias", "size": 2.0}}
    scenario = fs.load(HALL, {"adversary": spikes, "fusion.rules": ["innovation"]})
    result = fs.run(scenario)
    log = result.table("samples").dropna(subset="value")
    log[["x", "y"]] = np.array([ANCHORS[name] for name in log["sensor"]])
    expected = np.array(list(plain_extended_filter(log, stats.chi2.isf(0.01, 1))))
    # They differ at the start, where only ours draws its lines again.
    assert (result.windows["gated"] != "").mean() > 0.3
    assert result.windows[POSITION].to_numpy()[100:] == pytest.approx(expected[100:], abs=1e-6)


def test_every_filter_holds_its_variance_and_its_false_alarms():
    rules = ["kalman", "informed", "innovation", BAYES, {"kind": "guarded", "false_alarm_interval": 5.0}]
    changes = {"duration": 200.0, "fusion.rules": rules, "fusion.alpha": 0.05, "fusion.design_windows": 2000}
    metrics = fs.run(HALL, changes).metrics["value"].unstack()
    assert metrics.loc[["kalman", "informed", "bayes", "guarded"], "band_coverage"].between(0.93, 0.97).all()
    assert (metrics["mse"] < 1.4 * metrics.loc["kalman", "mse"]).all()
    for rule in ("innovation", "bayes"):
        assert_rate(metrics.loc[rule, "false_alarm_rate"], 0.05, 2000, 2000)
    assert 2.5 < metrics.loc["guarded", "time_between_false_alarms"] < 10


def test_the_engines_agree():
    changes = {
        "duration": 5.0,
        "adversary": schedule((1.0, 4.0, "a1"), effect=fs.Collude(rate=[1.0, 1.0, 0.0, 0.0])),
    }
    packets, blocks = (
        fs.run(HALL, {**changes, "engine": engine}).windows for engine in ("packets", "blocks")
    )
    pd.testing.assert_frame_equal(packets, blocks)


def satellites(count, rules):
    """A receiver on the ground that starts out believing itself at the Earth's centre. X ends in its clock."""
    rng = np.random.default_rng(0)
    receiver = np.array([0.0, 0.0, 6.4e6])
    sky = rng.normal(size=(count, 3))
    sky[:, 2] = np.abs(sky[:, 2]) + 0.2
    places = receiver + 2e7 * sky / np.linalg.norm(sky, axis=1, keepdims=True)
    laws = {"noise": fs.Normal(std=3.0), "compromised": fs.Normal(mean=30.0, std=20.0)}
    sensors = [
        {
            "name": f"sat{number}",
            "range": {"of": [1, 2, 3], "to": place},
            "gain": [0.0, 0.0, 0.0, 1.0],
            **laws,
        }
        for number, place in enumerate(places)
    ]
    prior = fs.MultivariateNormal(mean=[0.0] * 4, cov=1e14)
    source = {"prior": prior, "dynamics": {"kind": "linear", "transition": 1.0, "noise": 0.1}}
    fusion = {
        "window": 1.0,
        "rules": rules,
        "max_attacked": count,
        "attack_probability": 0.99,
        "design_windows": 100,
    }
    scenario = fs.load({"source": source, "sensors": sensors, "fusion": fusion})
    return scenario, receiver, places


def test_a_first_fix_from_far_off_is_the_least_squares_one():
    scenario, receiver, places = satellites(8, FILTERS)
    values = np.linalg.norm(receiver - places, axis=1) + 1e5 + np.random.default_rng(1).normal(0, 1.0, 8)
    fit = optimize.least_squares(
        lambda x: np.linalg.norm(x[:3] - places, axis=1) + x[3] - values, [*receiver, 1e5]
    )
    center = fs.FusionCenter(fs.load(scenario, {"fusion.max_attacked": 1, "fusion.attack_probability": 1e-6}))
    center.add(0.0, scenario.network.names, values)
    assert center.flush().filter(like="estimate_").to_numpy() == pytest.approx(
        np.tile(fit.x, (4, 1)), abs=0.3
    )


def test_bayes_sees_through_reflections_on_nearly_half_of_many_satellites():
    scenario, receiver, places = satellites(24, ["kalman", BAYES])
    rng = np.random.default_rng(1)
    errors = np.where(rng.random((60, 24)) < 0.45, rng.normal(30, 20, (60, 24)), rng.normal(0, 3, (60, 24)))
    center = fs.FusionCenter(scenario)
    center.add(
        np.arange(60.0)[:, None], scenario.network.names, np.linalg.norm(receiver - places, axis=1) + errors
    )
    errors = {
        rule: np.linalg.norm(rows.filter(like="estimate_").to_numpy()[20:] - [*receiver, 0.0], axis=1).mean()
        for rule, rows in center.flush().groupby("rule")
    }
    assert errors["bayes"] < 3
    assert errors["kalman"] > 10


@pytest.mark.parametrize(
    "rule", ["naive", "oracle", "bayes", "scalable", "chi2", "huber", "median", "optimal"]
)
def test_any_other_rule_is_refused_by_name(rule):
    with pytest.raises(fs.InputError, match=f"the rule {rule} does not support range sensors"):
        fs.check(HALL, {"fusion.rules": [rule]})


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ({"of": ["east", "up"], "to": [0.0, 0.0]}, "a1.range.of: X has no component 'up'"),
        ({"of": ["east", 1], "to": [0.0, 0.0]}, "given twice"),
        ({"of": ["east", "north"], "to": [0.0]}, "`to` needs 2 numbers"),
    ],
)
def test_a_bad_range_is_refused(place, message):
    with pytest.raises(fs.InputError, match=message):
        fs.load(HALL, {"sensors.a1.range": place})


def test_check_gives_the_geometry_at_the_priors_mean():
    directions = np.array([anchor / np.hypot(np.linalg.norm(anchor), 1.5) for anchor in ANCHORS.values()])
    covariance = np.linalg.inv(directions.T @ directions)
    geometry = fs.check(HALL)["observability"]["geometry"]
    assert geometry["dilution"] == pytest.approx(np.sqrt(covariance.trace()))
    assert list(geometry["errors"].values()) == pytest.approx(0.1 * np.sqrt(covariance.diagonal()))
    in_line = {f"sensors.{name}.range.to": [float(name[1]), 0.0] for name in ANCHORS}
    assert fs.check(HALL, in_line)["observability"]["geometry"]["dilution"] is None


# Attacks.


@pytest.mark.parametrize("key", ["shift", "rate", "value"])
def test_colluding_ranges_agree_on_the_false_position(key):
    attack = schedule((10.0, 30.0, *ANCHORS), effect={"kind": "collude", key: [0.3, -0.4, 0.0, 0.0]})
    log = (
        fs.run(HALL, {"adversary": attack, "fusion.rules": ["kalman"]})
        .table("samples")
        .dropna(subset="value")
    )
    log = log[log["time"] >= 10]
    shift = np.outer(log["time"] - 10 if key == "rate" else np.ones(len(log)), [0.3, -0.4])
    shift -= log[["truth_east", "truth_north"]].to_numpy() * (key == "value")
    assert_mean((log["value"] - distances(log, [ANCHORS[name] for name in log["sensor"]], shift)) ** 2, 0.01)


def replayed(log, folder, changes=None, **options):
    log.to_csv(folder / "log.csv", index=False)
    return fs.replay(HALL, folder / "log.csv", changes, **options)


NOWHERE = {"sensors.range.to": [0.0, 0.0]}


def test_a_walk_off_laid_over_a_recording_leads_every_filter_unseen(walked, tmp_path):
    _, log = walked
    attack = schedule((10.0, 30.0, *ANCHORS), effect=fs.Collude(rate=[0.1, 0.05, 0.0, 0.0]))
    honest = replayed(log, tmp_path, NOWHERE, anchor="x,y").windows
    attacked = replayed(log, tmp_path, {**NOWHERE, "adversary": attack}, anchor="x,y", attack=True).windows
    assert (attacked[POSITION] - honest[POSITION]).to_numpy()[-4:] == pytest.approx(
        np.tile([2, 1], (4, 1)), abs=0.05
    )
    assert attacked["alarm"].sum() <= honest["alarm"].sum() + 5


def test_a_white_box_leads_the_tag_away_unseen():
    changes = {"duration": 10.0, "fusion.rules": ["innovation"]}
    attacked = fs.run(HALL, {**changes, "adversary": {"kind": "greedy", "size": 6, "hidden": True}}).metrics[
        "value"
    ]
    assert attacked["innovation", "mse"] > 3 * fs.run(HALL, changes).metrics["value"]["innovation", "mse"]
    assert attacked["innovation", "alarm_rate"] <= 0.02


# What a reading brings.


def test_replay_stream_and_center_take_each_readings_anchor_and_std_alike(walked, tmp_path):
    result, log = walked
    changes = {
        **NOWHERE,
        "sensors.noise.std": 1.0,
        "sensors.compromised.std": np.sqrt(4.99),
        "source.dynamics.holds": True,
    }
    log = log.assign(spread=0.1)
    replay = replayed(log, tmp_path, changes, anchor="x,y", std="spread")
    assert replay.summary["anchors"]["a3"] == {"east": 10.0, "north": -8.0}

    center = fs.FusionCenter(fs.load(HALL, changes))
    center.add(log["time"], log["sensor"], log["value"], std=0.1, anchor=log[["x", "y"]])
    stream = Stream(
        fs.load(HALL, changes), LogLayout(anchor="x,y", std="spread"), False, tell=lambda line: None
    )
    lines = stream.decisions(io.BufferedReader(io.BytesIO((tmp_path / "log.csv").read_bytes())))
    streamed = np.array([json.loads(line)["estimate"][:2] for part in lines for line in part])
    for given in (replay.windows[POSITION].to_numpy(), center.flush()[POSITION].to_numpy(), streamed):
        assert given == pytest.approx(result.windows[POSITION].to_numpy(), abs=1e-6)


def test_a_bad_or_missing_one_is_counted_and_costs_no_other_reading(walked, tmp_path):
    _, log = walked
    spoilt = log.assign(spread=0.1).astype({"x": object})
    spoilt.loc[[100, 200], "spread"] = [-1.0, 0.0]
    spoilt.loc[[300, 400], "x"] = [None, "far"]
    spoilt.loc[500, "spread"] = np.nan
    result = replayed(spoilt, tmp_path, anchor="x,y", std="spread")
    assert sorted(result.summary["log"]["skipped"].values()) == [1, 2, 2]
    without = replayed(log.drop([100, 200, 300, 400]), tmp_path).windows[POSITION].to_numpy()
    assert result.windows[POSITION].to_numpy() == pytest.approx(without, abs=1e-9)

    center = fs.FusionCenter(fs.load(HALL, {"source.dynamics.holds": True}))
    with pytest.warns(UserWarning, match="Skipped"):
        center.add(
            spoilt["time"], spoilt["sensor"], spoilt["value"], std=spoilt["spread"], anchor=spoilt[["x", "y"]]
        )
    assert center.flush()[POSITION].to_numpy() == pytest.approx(without, abs=1e-9)
    assert center.skipped == result.summary["log"]["skipped"]
    with pytest.raises(fs.InputError, match="an anchor needs 2 numbers"):
        replayed(log, tmp_path, anchor="x")


@pytest.mark.parametrize(
    "rule", ["naive", "kalman", "innovation", "chi2", "huber", "bayes", "scalable", "guarded"]
)
def test_on_a_scalar_each_reading_is_weighed_by_its_own_std(rule):
    rng = np.random.default_rng(0)
    std = rng.choice([0.1, 3.0], (400, 4))
    x = rng.normal(0, np.sqrt(3), (200, 1))
    values = x + (std * rng.standard_normal((400, 4))).reshape(200, 8)
    center = fs.FusionCenter(
        network({"fusion.rules": [rule], "fusion.alpha": 0.001, "fusion.design_windows": 5000})
    )
    center.add(np.arange(400.0)[:, None], ["s1", "s2", "s3", "s4"], values.reshape(400, 4), std=std)
    weights = std.reshape(200, 8) ** -2
    exact = (weights * values).sum(axis=1) / (weights.sum(axis=1) + 1 / 3)
    assert np.median(np.abs(center.flush()["estimate"] - exact)) < 0.005


def test_a_rule_that_cannot_weigh_them_is_refused_by_name():
    center = fs.FusionCenter(network({"fusion.rules": ["naive", "median"]}))
    with pytest.raises(fs.InputError, match="the rule median cannot take a reading's own standard deviation"):
        center.add(0.0, "s1", 1.0, std=2.0)


def test_the_report_has_the_anchors_and_how_often_the_band_held_the_known_truth(walked, tmp_path):
    _, log = walked
    result = replayed(log, tmp_path, {"fusion.rules": ["kalman"]}, truth="truth_east,truth_north")
    rows = result.windows
    errors = rows[POSITION].to_numpy() - rows[["truth_east", "truth_north"]].to_numpy()
    inside = (errors**2 <= 1.96**2 * rows[["variance_east", "variance_north"]].to_numpy()).mean()
    metrics = result.metrics["value"]["kalman"]
    assert metrics["mse"] == pytest.approx((errors**2).sum(axis=1).mean())
    assert metrics["band_coverage"] == pytest.approx(inside)
    panel = result.plot("track")
    assert panel.get_title("right") == f"in band: {inside:.0%}"
    assert panel.lines[-1].get_xydata().tolist() == [anchor.tolist() for anchor in ANCHORS.values()]


@pytest.mark.slow
@pytest.mark.skipif(
    not (DATA / "uwb-walks").is_dir(), reason="the public recordings are not beside the project"
)
def test_the_public_recordings():
    tracks = runpy.run_path(str(ROOT / "benchmarks" / "tracks.py"))
    walks = tracks["walks"](DATA, FILTERS[1:])
    assert (walks.groupby("rule")["error"].mean() <= 0.65).all()
    assert (walks["worst"] < 4).all()
    drive = tracks["scored"](
        *tracks["drive"](DATA / "berlin-gnss"), BAYES, anchor="east,north,up", std="weighted"
    )
    assert drive["error"] <= 36


def test_a_threshold_beyond_the_design_rises_by_the_logarithm_of_its_rarity():
    rules = [{**BAYES, "name": name, "alpha": alpha} for name, alpha in (("rare", 1e-3), ("rarer", 1e-5))]
    design = fs.run(HALL, {"fusion.rules": rules, "duration": 1.0}).summary["design"]
    assert design["rarer"]["threshold"] - design["rare"]["threshold"] == pytest.approx(np.log(100))
