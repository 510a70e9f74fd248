"""Times in logs: formats, units, zones, clock changes and strays."""

import numpy as np
import pandas as pd
import pytest

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs


def ns(*texts):
    return [pd.Timestamp(text).value for text in texts]


@pytest.fixture
def read(tmp_path):
    def read(*times, name="time", start=None, until=None, **options):
        path = tmp_path / "log.csv"
        path.write_text(f"{name};a\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times)))
        return read_logs([path], LogLayout(**options), start=start, until=until)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14T15:09:00",
        "2024/3/14 15:09",
        "14.03.2024 15:09:00,000",
        "3/14/2024 3:09 PM",
        "14-Mar-24 15:09",
        "Thu, 14 March 2024 15:09:00 GMT",
        "Mar 14, 2024 3:09:00 pm",
        "20240314T150900Z",
        "20240314150900",
        "2024-03-14 20:39+05:30",
        "2024-03-14 10:09:00 -0500",
    ],
)
def test_date_formats(read, text):
    assert read(text).time.tolist() == ns("2024-03-14 15:09")


def test_dates_agree_with_numpy(read):
    times = np.sort(np.random.default_rng(0).integers(-(10**18), 3 * 10**18, 2000))
    np.testing.assert_array_equal(read(*times.view("datetime64[ns]").astype(str)).time, times)


def test_midnight_and_noon(read):
    log = read("2024-03-14 12:00 AM", "2024-03-14 12:00 PM", "2024-03-14 24:00", "2023-02-29 01:00")
    assert log.time.tolist() == ns("2024-03-14", "2024-03-14 12:00", "2024-03-15")
    assert sum(log.skipped.values()) == 1


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("0.1", None, 10**8),
        ("-0,3", None, -3 * 10**8),
        ("0.29999999999999999", None, 3 * 10**8),
        ("1700000000.123456789", None, 1700000000123456789),
        ("1.700000000099999905e+09", None, 1700000000100000000),
        ("1e-05", None, 10**4),
        ("1700000000123.5", "ms", 1700000000123500000),
        ("1700000000123456789", "ns", 1700000000123456789),
        ("0.1", "h", 360 * 10**9),
        ("45365.631249999999", "excel", *ns("2024-03-14 15:09")),
        ("25:00:01.5", None, 90001500000000),
    ],
)
def test_numeric_times_are_exact(read, text, unit, expected):
    log = read(text, time_unit=unit)
    assert (log.time.tolist(), log.dated) == ([expected], unit == "excel")


def test_other_units_are_not_taken_as_seconds(read):
    with pytest.raises(InputError, match="--time-unit ms"):
        read(1700000000000, 1700000001000)
    with pytest.raises(InputError, match="--time-unit min"):
        read(0, 1, name="Time (min)")
    with pytest.raises(InputError, match="--time-unit excel"):
        read(45365.5, 45365.75)


def test_epoch_times_become_dates_with_a_zone(read):
    log = read(1700000000, 1700003600, timezone="Europe/Paris", start="2023-11-15")
    assert (log.dated, log.timezone, log.time.tolist()) == (True, "Europe/Paris", [1700003600 * 10**9])


def test_day_and_month(read):
    for times in (["01/02/2024"], ["13/02/2024", "02/13/2024"], ["13/02/24"]):
        with pytest.raises(InputError, match="--date-order"):
            read(*times)
    assert read("01/02/2024", date_order="mdy").time.tolist() == ns("2024-01-02")
    log = read("01/02/2024", "13/02/2024")
    assert (log.time.tolist(), log.layout.date_order) == (ns("2024-02-01", "2024-02-13"), "dmy")
    assert read("01/01/2024").layout.date_order is None


def test_one_file_settles_the_date_order_of_another(tmp_path):
    (tmp_path / "1.csv").write_text("title\ntime,a\n12/02/2024,1\n")
    (tmp_path / "2.csv").write_text("time,a\n13/02/2024,2\n")
    log = read_logs(tmp_path)
    assert log.time.tolist() == ns("2024-02-12", "2024-02-13")
    assert (log.rows, sum(log.skipped.values())) == (3, 1)


@pytest.mark.parametrize("step", ["20min", "1h"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_clock_changes(read, day, step, direction):
    times = pd.date_range(f"{day} 20:00", periods=30, freq=step, tz="UTC")
    wall = times.tz_convert("Europe/Paris").strftime("%Y-%m-%d %H:%M")
    log = read(*wall[::direction], timezone="Europe/Paris")
    assert log.time.tolist() == ns(*times)
    assert log.value.tolist() == list(range(30))[::direction]


def test_times_that_name_no_instant_are_counted(read):
    log = read("2024-03-31 02:30", "2024-10-27 01:00", "2024-10-27 02:30", "2024-10-27 04:00", timezone="CET")
    assert log.value.tolist() == [1, 3]
    assert sum(log.skipped.values()) == 2


def test_zones(read):
    log = read("2024-03-14 12:00-05:00", "2024-03-14 13:00-05:00", start="2024-03-14 12:30")
    assert (log.timezone, log.time.tolist()) == ("-05:00", ns("2024-03-14 18:00"))
    with pytest.raises(InputError, match="--timezone"):
        read("2024-03-14 12:00Z", "2024-03-14 13:00")


def test_clock_without_a_date_cannot_pass_midnight(read):
    with pytest.raises(InputError, match="midnight"):
        read("23:59:00", "00:00:00")


def test_limits(read):
    log = read(0.1, 0.2, 0.3, 0.4, start=0.2, until="0.4")
    assert (log.value.tolist(), log.skipped) == ([1, 2], {"outside --from and --until": 2})
    assert read(1000, 2000, time_unit="ms", start=2000).value.tolist() == [1]
    for limits in ({"start": "2024-01-01"}, {"until": "soon"}, {"start": 5}):
        with pytest.raises(InputError, match=r"--from|--until"):
            read(0, 1, **limits)


@pytest.mark.parametrize("stray", ["1970-01-01", "2099-01-01", "9999-12-31", "0001-01-01"])
def test_strays_are_skipped_and_named(read, stray):
    log = read("2024-03-14", stray, "2024-03-15", "2024-03-16")
    assert (log.value.tolist(), sum(log.skipped.values())) == ([0, 2, 3], 1)
    assert any("stray" in note and "line 3" in note for note in log.notes)


def test_real_gaps_stay(read):
    assert not read(*(f"{year}-01-{day:02}" for year in (1990, 2024) for day in range(1, 20))).skipped
    assert not read("2024-03-14", "2024-03-15", "2024-03-16", "2026-01-01").skipped
