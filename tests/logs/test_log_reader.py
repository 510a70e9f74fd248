"""Sensors, labels and repeats across the files of a log."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data

DATA = Path(__file__).resolve().parents[2] / ".." / "shared" / "data"
public = pytest.mark.skipif(not DATA.is_dir(), reason="the public sensor logs are not beside the checkout")


@pytest.fixture
def read(tmp_path):
    def read(files, expected=None, **options):
        files = {"log": files} if isinstance(files, str) else files
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        paths = [tmp_path / f"{name}.csv" for name in files]
        return read_logs(paths, LogLayout(**options), expected=expected)

    return read


def readings(log):
    return [(t / 1e9, log.names[s], v) for t, s, v in zip(log.time, log.sensor, log.value, strict=True)]


@pytest.mark.parametrize(
    ("files", "options"),
    [
        ("t,s2,s10\n0,1,2\n1,3,4\n", {}),
        ("t,id,x\n1,s10,4\n0,s10,2\n1,s2,3\n0,s2,1\n", {"sensor": "ID", "value": "x"}),
        ({"s10": "t,x\n0,2\n1,4\n", "s2": "t;x;y\n0;1;9\n1;3;9\n"}, {"value": "x"}),
        ({"day2": "t,S 10,s_2\n1,4,3\n", "day1": "t,s2,s10\n0,1,2\n", "day3": "t,s2,s10\n"}, {}),
        ("t,kind,s2,s10\n0,O3,1,2\n0,NO2,7,7\n1,o3,3,4\n", {"where": {"Kind": "O3"}}),
    ],
)
def test_layouts_agree(read, files, options):
    assert readings(read(files, **options)) == [(0, "s2", 1), (0, "s10", 2), (1, "s2", 3), (1, "s10", 4)]


def test_expected_sets_the_order_and_reports_the_rest(read):
    log = read("t,Roof Top,cellar,battery\n0,1,2,3\n", expected=["Cellar", "attic", "rooftop"])
    assert log.names == ("Cellar", "attic", "rooftop")
    assert readings(log) == [(0, "Cellar", 2), (0, "rooftop", 1)]
    assert {"Columns not used: battery.", "Sensors with no readings: attic."} <= set(log.notes)


def test_ids_match_by_number(read):
    text = "time,sensor,value\n0,1,5\n1,1.0,6\n2,01,7\n0,2,8\n"
    assert read(text).names == ("1", "2")
    log = read(text, expected=["mote1"])
    assert readings(log) == [(0, "mote1", 5), (1, "mote1", 6), (2, "mote1", 7)]
    assert any("matched by their number" in note for note in log.notes)
    with pytest.raises(InputError, match="no readings of the sensors a1, b1"):
        read(text, expected=["a1", "b1"])
    with pytest.raises(InputError, match="humidity1"):
        read("t,humidity1\n0,1\n", expected=["temp1"])


def test_a_number_may_not_stand_for_different_columns(read):
    with pytest.raises(InputError, match="both"):
        read({"x": "t,temp1\n0,1\n", "y": "t,humidity1\n1,2\n"}, expected=["1"])


def test_sensors_option(read):
    assert readings(read("t,a,b,c\n0,1,2,3\n", sensors=["c", "a"])) == [(0, "c", 3), (0, "a", 1)]
    with pytest.raises(InputError, match="has no d"):
        read("t,a,b\n0,1,2\n", sensors=["a", "d"])
    assert read("t,a,b\n0,1,2\n", sensors=["a", "d"], expected=["a", "d"]).names == ("a", "d")


def test_unknown_column_suggests_one(read):
    with pytest.raises(InputError, match="--truth; did you mean 'reference'"):
        read("t,a,reference\n0,1,2\n", truth="referense")


def test_wide_label_marks_the_row(read):
    log = read("t,a,b,bad,x\n0,1,2,0,9\n1,3,4,TRUE,\n2,5,6,2,7\n", label="bad", truth="x")
    assert (log.names, log.label_by_sensor) == (("a", "b"), False)
    assert log.label.tolist() == [False, False, True, True, True, True]
    np.testing.assert_array_equal(log.truth, [9, 9, np.nan, np.nan, 7, 7])
    with pytest.raises(InputError, match="not a label"):
        read("t,a,bad\n0,1,perhaps\n", label="bad")


def test_exported_samples(read):
    text = "time,sensor,value,arrival,attacked,truth\n0.1,s2,2,0.35,1,5\n0.1,s1,1,0.1,0,5\n0.2,s1,3,,0,5\n"
    log = read(text, label="attacked", truth="truth")
    assert readings(log) == [(0.1, "s1", 1), (0.1, "s2", 2)]
    assert (log.arrival.tolist(), log.label.tolist()) == ([10**8, 35 * 10**7], [False, True])
    assert log.label_by_sensor
    assert log.skipped == {"a missing or unreadable 'arrival'": 1}
    with pytest.raises(InputError, match="--sensor"):
        read(text, value="value")


@pytest.mark.parametrize(("repeats", "values"), [(None, [2, 9]), ("keep", [1, 3, 9]), ("drop", [9])])
def test_repeats_do_not_depend_on_order(read, repeats, values):
    for rows in list(itertools.permutations(["0,1,0", "0,1,1", "0,3,0", "0,,0"]))[::5]:
        log = read("t,a,bad\n1,9,0\n" + "\n".join(rows), repeats=repeats, label="bad")
        assert log.value.tolist() == values
        assert log.label[0] == (repeats != "drop")
        assert log.skipped["exact repeat of a reading"] == 1
        assert len(values) + sum(log.skipped.values()) == log.rows
        assert any("--repeats" in note for note in log.notes)


def test_a_long_log_is_not_averaged_as_a_wide_one(read):
    with pytest.raises(InputError, match="--sensor or --where"):
        read("t,id,x\n" + "".join(f"{t},{s},{t + s}\n" for t in range(10) for s in (1, 2)))


def test_files_must_share_a_clock(read):
    with pytest.raises(InputError, match="--timezone"):
        read({"a": "t,a\n2024-03-14 12:00Z,1\n", "b": "t,b\n2024-03-14 12:00,1\n"})


def test_missing_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match=path.name):
            read_logs([path])


def test_layout_survives_toml():
    layout = LogLayout(sensors=[1, "b"], where={"POC": 1}, missing=-999, delimiter="tab", header=0)
    assert (layout.sensors, layout.missing, layout.delimiter) == (("1", "b"), ("-999",), "\t")
    assert LogLayout(**tomllib.loads(to_toml({"log": to_data(layout)}))["log"]) == layout
    assert all(field.description for field in LogLayout.model_fields.values())


@pytest.mark.parametrize("options", [{"timezone": "Mars"}, {"encoding": "hex"}, {"delimiter": "ab"}])
def test_bad_options(options):
    with pytest.raises(ValidationError):
        LogLayout(**options)


@public
def test_intel():
    layout = LogLayout(sensor="mote_id", value="temperature", label="has_fault_type")
    log = read_logs(DATA / "intel-faults/injected_mixed", layout)
    assert (len(log.names), len(log.time), log.skipped) == (10, 201_600, {})
    assert 0 < log.label.mean() < 0.5


@public
def test_telosb():
    options = {"value": "temperature", "label": "label", "sensors": (1, 2)}
    joined = read_logs(DATA / "telosb-events/data.csv", LogLayout(sensor="mote_id", **options))
    apart = read_logs(DATA.glob("telosb-events/singlehop*"), LogLayout(sensor="Mote-ID", **options))
    assert readings(joined) == readings(apart)
    assert (joined.time[joined.label] // 10**9).tolist() == list(range(2344, 2461))


@public
def test_epa():
    log = read_logs(DATA.glob("epa-collocation/toco*"), LogLayout(value="O3 (ppb)"))
    assert (len(log.names), len(log.time), log.layout.date_order) == (3, 128_682, "mdy")
    layout = LogLayout(time="Date (LST),Time (LST)", value="Value", where={"Param": "O3"})
    assert len(read_logs(DATA.glob("epa-collocation/airnow*"), layout).time) == 686


@public
def test_met_mast():
    layout = LogLayout(sensors=("Spd80mN", "Spd40mS"), date_order="dmy")
    campbell, windographer = (read_logs(path, layout) for path in sorted((DATA / "met-mast").iterdir()))
    assert readings(campbell) == readings(windographer)
    assert (len(campbell.time), campbell.value[0]) == (376, 8.37)
    with pytest.raises(InputError, match="--date-order"):
        read_logs(DATA / "met-mast")
