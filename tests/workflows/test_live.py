from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from networks import LOSSY, network

import fusion_sim as fs

NAMES = ["s1", "s2", "s3", "s4"]


def test_feeding_samples_as_they_arrive_gives_the_runs_decisions():
    changes = {
        "fusion.rules": ["scalable", "sequential", "median"],
        "sensors.channel": LOSSY,
        "fusion.grace": 0.5,
    }
    scenario = network({**changes, "duration": 100.0, "output.samples": True})
    result, center, frames = fs.run(scenario), fs.FusionCenter(scenario), []
    for sample in result.table("samples").dropna().sort_values("arrival").itertuples():
        frames.append(center.advance(sample.arrival))
        center.add(sample.time, sample.sensor, sample.value)
    made = pd.concat([frame for frame in [*frames, center.flush()] if len(frame)], ignore_index=True)
    for column in ("window", "rule", "samples", "isolated", "end"):
        assert made[column].tolist() == result.windows[column].tolist()
    assert made.estimate.to_numpy() == pytest.approx(result.windows.estimate, abs=1e-5)
    assert center.late == result.summary["samples"]["late"] > 0


def test_epoch_times_fall_in_the_right_windows():
    center = fs.FusionCenter(
        network({"fusion.window": 0.3, "sensors.period": 0.1, "fusion.rules": ["naive"]}), start=1.7e9
    )
    center.add(1.7e9 + np.arange(300) / 10, "s1", 0.0)
    assert center.flush().samples.tolist() == [3] * 100


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ((0, "s9", 1), "no sensor 's9'"),
        ((np.nan, "s1", 1), "finite"),
        ((0, "s1", np.inf), "reading"),
        ((-1, "s1", 1), "before the start"),
    ],
)
def test_bad_samples_are_refused_until_there_is_a_good_one(sample, message):
    with pytest.raises(fs.InputError, match=message):
        fs.FusionCenter(network({"fusion.rules": ["naive"]})).add(*sample)


def center_for(start=0.0, **changes):
    return fs.FusionCenter(network({"fusion.rules": ["naive"], **changes}), start=start)


def feed(center, first, stop):
    center.add(np.arange(first, stop)[:, None], NAMES, 1.0)


MIDNIGHT = pd.Timestamp("2024-03-01")
DATES = MIDNIGHT + pd.to_timedelta(np.arange(6), "min")
PARIS = DATES.tz_localize("UTC").tz_convert("Europe/Paris")
SPANS = DATES - MIDNIGHT
EPOCH = MIDNIGHT.timestamp()


@pytest.mark.parametrize(
    ("times", "start"),
    [
        *((DATES.to_numpy().astype(f"M8[{unit}]"), EPOCH) for unit in ("m", "30s", "s", "ms", "us", "ns")),
        *((SPANS.to_numpy().astype(f"m8[{unit}]"), MIDNIGHT) for unit in ("m", "s", "ms", "ns", "ps")),
        (DATES, MIDNIGHT.date()),
        (DATES, 0.0),
        (pd.Series(DATES), np.datetime64("2024-03")),
        (list(DATES.to_pydatetime()), None),
        (PARIS, EPOCH),
        (pd.Series(PARIS), "2024-02-29T19:00-05:00"),
        (list(PARIS.to_pydatetime()), PARIS[0]),
        ([date.isoformat() for date in PARIS], None),
        (pd.Series(SPANS), MIDNIGHT),
        (list(SPANS.to_pytimedelta()), MIDNIGHT),
        (
            [EPOCH, DATES[1], np.datetime64("2024-03-01T00:02"), SPANS[3], f"{EPOCH + 240}", "00:05:00"],
            MIDNIGHT,
        ),
    ],
)
def test_dates_and_durations_mean_what_they_say(times, start):
    center = center_for(start, **{"fusion.window": 120.0, "sensors.period": 60.0})
    center.add(times, "s1", [1, 1, 2, 2, 3, 3])
    made = pd.concat([center.advance(list(times)[3]), center.flush()])
    assert made.start.tolist() == [EPOCH, EPOCH + 120, EPOCH + 240]
    assert made.estimate.to_numpy() == pytest.approx(np.array([1, 2, 3]) * 6 / 7)
    assert center.skipped == {}


def test_durations_from_zero_and_a_mix_with_seconds():
    center = center_for(np.timedelta64(2000, "ms"))
    center.add([2, np.timedelta64(3500, "ms"), timedelta(seconds=4)], "s1", 0.0)
    assert center.flush()[["start", "samples"]].to_numpy().tolist() == [[2, 2], [4, 1]]


@pytest.mark.parametrize(
    "window", [timedelta(seconds=1.5), pd.Timedelta("1.5s"), np.timedelta64(15 * 10**8, "ns")]
)
def test_a_scenario_takes_durations_too(window):
    assert network({"fusion.window": window}).fusion.window == 1.5


def test_a_wall_clock_is_followed_through_its_repeated_hour():
    moments = pd.date_range("2024-10-27T00:00Z", periods=18, freq="10min")
    changes = {
        "fusion.window": 3600.0,
        "sensors.period": 600.0,
        "duration": 1e4,
        "log.timezone": "Europe/Paris",
    }
    center = center_for(moments[0], **changes)
    for moment in moments.tz_convert("Europe/Paris").tz_localize(None):
        center.add(moment, "s1", 0.0)
    assert center.flush().samples.tolist() == [6, 6, 6]


def test_dates_with_and_without_a_zone_draw_a_warning():
    with pytest.warns(UserWarning, match="taken as UTC"):
        center_for(PARIS[0]).add(DATES, "s1", 0.0)


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        ((100, "s1", "unavailable"), "not a number"),
        ((100, "s1", "1,234"), "not a number"),
        ((100, "s1", {"a": 1}), "not a number"),
        ((100, "s1", 1j), "not a number"),
        ((100, "s1", -np.inf), "infinite"),
        ((100, "s9", 1.0), "unknown sensor"),
        ((100, None, 1.0), "unknown sensor"),
        ((12, "s1", 1.0), "before the start"),
        *(
            ((time, "s1", 1.0), "no finite")
            for time in (None, np.nan, pd.NaT, "soon", np.timedelta64(1, "M"))
        ),
        *(
            ((time, "s1", 1.0), "stray")
            for time in (1e12, np.datetime64("2600"), datetime.max, timedelta.max)
        ),
    ],
)
def test_a_bad_item_is_counted_and_costs_no_others(sample, reason):
    center = center_for(100)
    good = [(100, "s2", 1.0), (101, "S3", "1.0"), (101.5, b"s4", b"1")]
    with pytest.warns(UserWarning, match=reason):
        center.add(*map(list, zip(sample, *good, strict=True)))
    center.add(*sample)  # On its own, and with no second warning.
    assert center.advance(102).estimate.tolist() == [pytest.approx(0.9)]
    assert [count for counted, count in center.skipped.items() if reason in counted] == [2]


def test_lost_samples_are_not_bad_items():
    center = center_for(**{"log.missing": ["-999", "off"]})
    center.add(0, NAMES, [None, pd.NA, -999, "off"])
    center.add(1, NAMES, np.ma.array([5.0, 5.0, np.nan, 5.0], mask=[1, 1, 0, 0]))
    assert center.flush().samples.tolist() == [1]
    assert center.skipped == {}


@pytest.mark.parametrize("hop", [2.0, 1.0])
def test_repeats_count_once_even_between_overlapping_windows(hop):
    once, twice = (center_for(**{"fusion.hop": hop}) for _ in range(2))
    for second in range(10):
        feed(once, second, second + 1)
        feed(twice, max(second - 1, 0), second + 1)
        pd.testing.assert_frame_equal(twice.advance(second), once.advance(second))
    pd.testing.assert_frame_equal(twice.flush(), once.flush())
    assert twice.skipped == {"exact repeat of a reading": 36}


@pytest.mark.filterwarnings("ignore:Skipped")
@pytest.mark.parametrize("start", [0.0, None])
@pytest.mark.parametrize("ahead", [86_400, 2e9, 1e15])
@pytest.mark.parametrize("when", [0, 10])
def test_a_stamp_from_the_future_stops_nothing(start, ahead, when):
    center = center_for(start)
    feed(center, 0, when)
    center.add(ahead + np.arange(4) / 1000, NAMES, 1.0)
    feed(center, when, 10)
    made = [center.advance(ahead if ahead < 4e9 else 0), center.flush()]
    feed(center, 10, 20)
    assert pd.concat([*made, center.flush()]).samples.tolist() == [8] * 10
    assert center.skipped == {"a stray time, far from the rest": 4}


@pytest.mark.filterwarnings("ignore:Skipped")
@pytest.mark.parametrize(("start", "windows"), [(0.0, 505), (None, 9)])
def test_a_real_gap_is_followed_even_if_each_sample_is_flushed(start, windows):
    center = center_for(start)
    feed(center, 0, 8)
    made = [center.flush()]
    for second in range(1000, 1010, 2):
        center.add(second, NAMES, 1.0)
        made.append(center.flush())
    made = pd.concat(made)
    assert len(made) == windows
    assert made.start[made.samples > 0].tolist() == [0, 2, 4, 6, *range(1000, 1010, 2)]
    assert center.skipped == {}


def test_a_center_holds_readings_as_its_scenario_says():
    center = center_for(**{"log.hold": 4.0})
    center.add(0, "s1", 4.0)
    assert center.advance(8).estimate.tolist() == pytest.approx([3, 3, 3, 0])
