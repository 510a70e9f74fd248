"""What a timeline holds, against the stored tables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import LOSSY, network, schedule

import fusion_sim as fs
from fusion_sim.report.data import reading
from fusion_sim.report.data.history import History
from fusion_sim.report.timeline import series as series_module
from fusion_sim.report.timeline.bins import lay_out
from fusion_sim.report.timeline.series import Series
from fusion_sim.report.timeline.sources import bin_columns, point_columns

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
QUICK = {"fusion.rules": ["scalable", "naive"], "fusion.design_windows": 500, "output.sensors": True}
JAM = {"start": 400.0, "end": 420.0, "sensors": ["s3"], "effect": {"kind": "jam"}}


def gathered(result, replication=0):
    return Series(result, History(result, list(result.summary["rules"]), replication))


@pytest.fixture(scope="module")
def result():
    adversary = schedule((100.0, 140.0, "s1"), (3000.0, 3002.0, "s2"), effect={"kind": "bias", "size": 30.0})
    adversary["attacks"].append(JAM)
    changes = {"adversary": adversary, "duration": 8000.0, "replications": 2, "sensors.channel": LOSSY}
    return fs.run(network({**QUICK, **changes, "output.samples": True}))


@pytest.fixture
def few_points(monkeypatch):
    monkeypatch.setattr(series_module, "_MOST_POINTS", 600)
    monkeypatch.setattr(reading, "_ROWS", 1502)


def test_the_stored_means_are_those_of_the_samples_that_came_in_time(result):
    samples = result.table("samples")
    samples["window"] = samples.time // 2
    in_time = samples.arrival <= 2 * samples.window + 2 + result.summary["grace"]
    expected = samples.value.where(in_time).groupby([samples.window, samples.sensor]).mean()
    stored = result.table("sensor_means").query("replication == 0")
    assert expected.isna().any()
    assert stored["mean"].to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True)

    windows = result.windows.query("replication == 0 and rule == 'naive'")
    assert np.array_equal(windows.lowest_mean, stored.groupby("window")["mean"].min(), equal_nan=True)
    assert np.array_equal(windows.highest_mean, stored.groupby("window")["mean"].max(), equal_nan=True)
    jammed = result.sensors.query("replication == 0 and rule == 'naive' and jammed > 0")
    assert windows.query("jammed == 's3'").window.tolist() == jammed.window.tolist() != []


@pytest.mark.parametrize("seed", range(30))
def test_bins_keep_to_their_points_and_give_the_worst_event_single_windows(seed):
    rng = np.random.default_rng(seed)
    cuts = np.unique(rng.integers(0, 10 ** rng.integers(2, 8), 2 * rng.choice([1, 3, 400]))).tolist()
    stretches = list(map(range, cuts[::2], cuts[1::2]))
    starts = rng.integers(stretches[0].start, stretches[-1].stop, rng.integers(0, 30)).tolist()
    wanted = [range(start, min(start + int(10 ** rng.uniform(0, 4)), stretches[-1].stop)) for start in starts]
    points = int(rng.integers(200, 5000))

    bins = lay_out(stretches, wanted, points)
    assert bins.boundaries[[0, -1]].tolist() == [stretches[0].start, stretches[-1].stop]
    assert len(bins.points(np.zeros(len(bins)), np.ones(len(bins)))) <= points
    if wanted and bins.stride > 1:
        assert bins.single[bins.of(np.array([wanted[0][0], wanted[0][-1]]))].all()


def test_a_long_gap_costs_no_detail():
    bins = lay_out([range(100), range(10**7, 10**7 + 100)], [], points=1000)
    assert bins.single.sum() == 200 == len(bins) - 1


def test_thinning_keeps_every_extreme_and_counts_every_mark(result, few_points):
    series = gathered(result, replication=1)
    assert series.bins.stride > 10
    rows = result.windows.query("rule == 'scalable' and replication == 1")
    rows = rows.assign(error=rows.estimate - rows.truth, top=rows.estimate + 1.96 * np.sqrt(rows.variance))
    groups = rows.groupby(series.bins.of(rows.window))
    assert series.error.low[:, 0].tolist() == groups.error.min().tolist()
    assert series.components[0].estimate.high[:, 0].tolist() == groups.estimate.max().tolist()
    assert series.components[0].band.high[:, 0] == pytest.approx(groups.top.max().to_numpy())
    assert series.alarms[0].tolist() == groups.alarm.sum().tolist()

    sensors = result.sensors.query("rule == 'scalable' and replication == 1")
    marks = pd.DataFrame({"attacked": sensors.attacked, "flagged": sensors.flagged})
    marks = marks.assign(jammed=sensors.jammed > 0, silent=sensors.used == 0)
    counts = marks.groupby([series.bins.of(sensors.window), sensors.sensor]).sum()
    for name, found in {**series.states, "flagged": series.flags[0]}.items():
        assert found.ravel().tolist() == counts[name].tolist(), name

    means = result.table("sensor_means").query("replication == 1 and sensor == 's2'")["mean"]
    assert np.nanmax(point_columns(series)["mean_1"]) == means.max() > 20
    shares = bin_columns(series)["alarm_0"]
    assert ((shares > 0) == groups.alarm.any()).all()
    assert ((shares == 100) == groups.alarm.all()).all()


def test_the_worst_episodes_have_every_window(result, few_points):
    series = gathered(result)
    attacked = result.windows.query("replication == 0 and under_attack == 1").window
    assert series.bins.single[series.bins.of(attacked)].all()
    assert series.event_lists[0].worst_first[-1].label == "s3"


def test_a_long_attack_is_worse_than_a_blink_that_touches_no_sample():
    blinks = [(10.2 + 20 * step, 10.3 + 20 * step, "s2") for step in range(20)]
    adversary = schedule(*blinks, (500.0, 600.0, "s1"), effect={"kind": "bias", "size": 2.0})
    series = gathered(fs.run(network({"fusion.rules": ["naive"], "adversary": adversary, "duration": 700.0})))
    assert series.event_lists[0].worst_first[0].label == "s1"


@pytest.mark.parametrize("hop", [0.3, 1.0, 3.0])
def test_means_from_exported_samples_are_those_of_sliding_windows(hop):
    changes = {"fusion.rules": ["naive"], "fusion.window": 3.0, "fusion.hop": hop, "fusion.grace": 0.2}
    changes |= {"duration": 60.0, "sensors.channel": LOSSY, "sensors.period": 0.1, "output.samples": True}
    exported, stored = (gathered(fs.run(network({**changes, "output.sensors": on}))) for on in (False, True))
    assert exported.means.low == pytest.approx(stored.means.low, nan_ok=True)


def test_a_hopping_attack_is_listed_once_and_long_episodes_apart():
    hops = [(100.0 + 2 * step, 102.0 + 2 * step, f"s{step % 2 + 1}") for step in range(10)]
    adversary = schedule(*hops, (200.0, 300.0, "s3"), (300.0, 400.0, "s4"))
    series = gathered(fs.run(network({**QUICK, "adversary": adversary, "duration": 500.0})))
    listed = [event[:3] for event in sorted(series.event_lists[0].worst_first)]
    assert listed == [(100, 120, "10 episodes in a row: s1, s2"), (200, 300, "s3"), (300, 400, "s4")]


def test_in_a_large_network_the_attacked_have_lanes_and_the_rest_share_one():
    crowd = [f"s{number}" for number in range(200, 230)]
    adversary = schedule((10.0, 20.0, *crowd), effect={"kind": "bias", "size": 50.0})
    changes = {"sensors.count": 300, "fusion.rules": ["naive"], "adversary": adversary, "duration": 40.0}
    series = gathered(fs.run(network(changes)))
    assert series.sensors == crowd[:24]
    assert series.states["attacked"].sum(axis=0).tolist() == [5] * 25
    assert (series.mean_range.high[5:10] > 40).all()
    assert "does not hold what each sensor read, or when a sensor was silent" in series.sensor_rows.remark


def test_the_data_of_many_rules_and_sensors_fit_their_share_of_the_page():
    rules = [{"kind": "chi2", "name": f"r{number}", "alpha": 0.3} for number in range(12)]
    changes = {"sensors.count": 25, "fusion.rules": rules, "duration": 6000.0}
    series = gathered(fs.run(network({**QUICK, **changes, "output.sensors": False})))
    columns = [*point_columns(series).values(), *bin_columns(series).values()]
    assert series.bins.stride > 1
    assert sum(column.nbytes for column in columns) <= 1_500_000


def test_a_folder_of_the_first_release_shows_what_it_holds(tmp_path):
    old = gathered(fs.Result(FIXTURES / "run"))
    new = gathered(fs.run(FIXTURES / "scenario.toml"))
    assert old.means.low == pytest.approx(new.means.low, nan_ok=True)
    assert old.mean_range.high == pytest.approx(new.mean_range.high)
    assert old.states["attacked"].sum() == 4
    assert old.sensor_rows.remark == ""

    replay = fs.Result(shutil.copytree(FIXTURES / "replay", tmp_path / "replay"))
    assert "does not hold what each sensor read;" in replay.timeline().html
    assert [event.label for event in gathered(replay).event_lists[0].worst_first] == ["Sensor s1"]


def test_only_a_run_or_a_replay_has_a_timeline(result):
    with pytest.raises(fs.InputError, match="only a run or a replay"):
        fs.Result(FIXTURES / "sweep").timeline()
    with pytest.raises(fs.InputError, match="did you mean 'naive'"):
        result.timeline(rules="niave")
    with pytest.raises(fs.InputError, match="from 0 to 1"):
        result.timeline(replication=2)
