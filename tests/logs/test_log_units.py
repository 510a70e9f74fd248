"""Cells with units, and sentinels."""

import numpy as np
import pytest

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs


@pytest.fixture
def read(tmp_path):
    def read(*columns, **options):
        rows = [";".join(map(str, [time, *cells])) for time, cells in enumerate(zip(*columns, strict=True))]
        (tmp_path / "log.csv").write_text("\n".join([";".join("tabc"[: len(columns) + 1]), *rows]), "utf-8")
        return read_logs(tmp_path / "log.csv", LogLayout(**options))

    return read


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["950 mV", "1.05 V", "1.1 V", "-20 µV"], [0.95, 1.05, 1.1, -2e-5], "V"),
        (
            ["20 °C", "212 °F", "-40°F", "21°C", "22 °C", "23 °C", "300 K"],
            [20, 100, -40, 21, 22, 23, 26.85],
            "°C",
        ),
        (["2 MW", "3 mW", "1,5 kW", "2 kW"], [2000, 3e-6, 1.5, 2], "kW"),
        (["990 mbar", "1.01 bar", "995 mbar", "100 kPa"], [990, 1010, 995, 1000], "mbar"),
        (["30 s", "1.5 min", "40 s", "1e3 ms"], [30, 90, 40, 1], "s"),
        (["950", "990", "1.05 K", "2 Mil"], [950, 990, 1050, 2e6], "1"),
        (["20 deg C", "68 deg F", "21 deg C"], [20, 20, 21], "deg C"),
        (["293 K", "294 K"], [293, 294], "K"),
        (["3 NTU", "4 NTU"], [3, 4], "NTU"),
    ],
)
def test_a_column_is_brought_to_one_unit(read, cells, values, unit):
    log = read(cells)
    np.testing.assert_allclose(log.value, values, rtol=1e-14)
    assert log.layout.units == (unit,)
    converted = any("converted" in note for note in log.notes)
    assert converted == (unit not in ("K", "NTU"))


def test_any_prefix_gives_the_same_readings(read):
    generator = np.random.default_rng(3)
    watts = generator.integers(-(10**6), 10**6, 300)
    powers = {"mW": -3, "W": 0, "kW": 3, "MW": 6}
    units = generator.choice(list(powers), len(watts))
    cells = [f"{value}e{-powers[unit]} {unit}" for value, unit in zip(watts, units, strict=True)]
    np.testing.assert_allclose(read(cells, units="W").value, watts, rtol=1e-15)


def test_sensors_and_truth_share_a_unit_that_later_logs_keep(read):
    log = read(["1 V", "2 V", "3 V"], ["900 mV", "2 V", "3 V"], ["800 mV"] * 3, truth="c")
    assert (log.value[:2].tolist(), log.truth[0]) == ([1, 0.9], 0.8)
    assert read(["700 mV"], ["600 mV"], units=log.layout.units).value.tolist() == [0.7, 0.6]
    assert read(["1.2 K"], units="1").value.tolist() == [1200]


@pytest.mark.parametrize("other", ["45 %", "45", "45 mNTU"])
def test_units_that_do_not_convert_are_never_mixed(read, other):
    with pytest.raises(InputError, match=f"'{other}' in .*line 5 does not convert"):
        read(["20 NTU"] * 3 + [other] * 2)
    log = read(["20 NTU"] * 50 + [other])
    assert np.isnan(log.value[-1])
    assert any(f"'{other}'" in note and "missing" in note for note in log.notes)


def test_quantities_are_fused_only_when_asked(read):
    columns = (["20 °C"], ["45 %"], ["68 °F"])
    with pytest.raises(InputError, match="different quantities") as caught:
        read(*columns)
    assert caught.value.likeliest == {"sensors": ["a", "c"]}
    assert read(*columns, sensors=["a", "b"]).value.tolist() == [20, 45]


def test_a_remark_with_a_unit_is_no_sensor(read):
    assert read([1, 2], ["1 Hr", "1 Hr"]).names == ("a",)


def test_missing_matches_the_number_or_the_whole_cell(read):
    log = read(["-200 mV", "1 V", "2 V", "9 ERR"], missing=["-200", "9 ERR"])
    np.testing.assert_array_equal(log.value, [np.nan, 1, 2, np.nan])


def test_a_column_of_units_that_differ_is_pointed_out(tmp_path):
    (tmp_path / "log.csv").write_text("time,sensor,value,unit\n0,a,20,C\n1,a,68,F\n")
    assert any("'unit' (C, F)" in note for note in read_logs(tmp_path).notes)


ROOM = np.random.default_rng(0).normal(20, 1, 200).round(2)


@pytest.mark.parametrize("sentinel", [-200, -999, 65535, -127, 85, 3276.7, 9.9e37, 0, 122.153])
def test_a_sentinel_is_named_with_its_sensor(read, sentinel):
    faulty = np.where(np.arange(200) % 20, ROOM, sentinel)
    (note,) = read(ROOM, faulty).notes
    assert "sentinel in b (10 ×)" in note
    log = read(ROOM, faulty, missing=note.split()[-1].rstrip("."))
    assert (log.notes, np.isnan(log.value).sum()) == ((), 10)


@pytest.mark.parametrize(
    "values",
    [np.arange(60, 86), np.arange(-300, 300), np.maximum(ROOM - 20, 0).round(2), [*ROOM, 70.3], [0, 1] * 20],
    ids=["up to 85", "through -200", "resting at 0", "one spike", "a switch"],
)
def test_readings_are_not_taken_for_sentinels(read, values):
    assert read(values).notes == ()
