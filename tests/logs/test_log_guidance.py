"""Choosing columns, and what the reader says of a log that it does or does not understand."""

import shlex

import numpy as np
import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.cli.log_options import command_with, layout_keys
from fusion_sim.errors import InputError
from fusion_sim.logs.errors import as_flags
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs


@pytest.fixture
def read(tmp_path):
    def read(*texts, expected=None, optional=(), **options):
        paths = [tmp_path / f"{name}.csv" for name in "pqr"[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return read_logs(paths, LogLayout(**options), expected=expected, optional=optional)

    return read


TABLE = """Kind,"Day, local","Clock, local","Inner, °C (1, 2)","Outer, °C",Reference,Broken?
x,2024-03-14,10:00,1,2,3,0
y,2024-03-14,10:01,4,5,6,1
"""


@pytest.mark.parametrize("time", ["2,3", "Day,Clock", "Day, local,Clock, local", '"Day, local",3', "day"])
def test_time_by_position_prefix_or_name_with_commas(read, time):
    assert read(TABLE, time=time).time[-1] == pd.Timestamp("2024-03-14 10:01").value


@pytest.mark.parametrize(
    "typed",
    ["4,5", "column4,out", "Inner,Outer", "Inner, °C (1, 2),Outer, °C", '"Inner, °C (1, 2)", "Outer, °C"'],
)
def test_sensors_by_position_prefix_or_name_with_commas(read, typed):
    names = ("Inner, °C (1, 2)", "Outer, °C")
    for expected in (None, names):
        log = read(TABLE, expected=expected, **layout_keys({"sensors": typed}))
        assert (log.names, log.value.tolist()) == (names, [1, 2, 4, 5])


@pytest.mark.parametrize(("value", "truth", "label", "kind"), [(5, 6, 7, "1"), ("Out", "ref", "Br", "K")])
def test_other_columns_by_position_or_prefix(read, value, truth, label, kind):
    log = read(TABLE, value=value, truth=truth, label=label, where={kind: "y"})
    assert (log.value.tolist(), log.truth.tolist(), log.label.tolist()) == ([5], [6], [True])
    assert (log.layout.truth, log.layout.label) == ("Reference", "Broken?")


def test_a_name_outranks_positions_and_prefixes(read):
    assert read("t,3,2\n0,5,6\n", value=2).value.tolist() == [6]
    assert read("t,temp2,temp\n0,5,6\n", value="temp").value.tolist() == [6]
    assert read("t,s3,s2,s1\n0,5,6,7\n", sensors=[2, 3]).value.tolist() == [6, 5]
    assert read("t,in\n0,1\n", "t,inlet\n1,2\n", sensors=["in"]).value.tolist() == [1]
    assert read("t,a,inlet\n0,1,2\n", sensors=["a", "in"], expected=["a", "in", "inlet"]).value.tolist() == [
        1
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "s"}, "could be 's10', 's2'"),
        ({"sensors": ["s", "s2"]}, "could be 's10', 's2'"),
        ({"value": "s1"}, "no column 's1'"),
        ({"value": 4}, "from 1 to 3"),
        ({"sensors": [2, 3]}, "write column2"),
    ],
)
def test_a_choice_must_be_clear(read, options, message):
    with pytest.raises(InputError, match=message):
        read("t,s10,s2\n0,1,2\n", **options)


def table(head, row, ids=("u", "v")):
    rows = [row.format(t=t, id=name, k=k, v=t + k + 0.5) for t in range(10, 40) for k, name in enumerate(ids)]
    return "\n".join([head, *rows])


@pytest.mark.parametrize(
    ("texts", "given", "likeliest"),
    [
        ([table("t,who,rssi,x", "{t},{id},-{t},{v}")], {}, {"sensor": "who", "value": "x"}),
        ([table("t,n,x", "{t},{k},{v}")], {}, {"sensor": "n", "value": "x"}),
        ([table("t,who,x", "{t},{id},{v}")], {"sensor": "who"}, {"value": "x"}),
        ([table("t,who,x", "{t},{id},{v}")], {"expected": ["u", "v"]}, {"sensor": "who", "value": "x"}),
        ([table("t,sensor,value,gas", "{t},a,{v},{id}")], {}, {"where": {"gas": "u"}}),
        ([table("t,x", "{t},{v}", "u"), table("t,x", "{t},1{v}", "u")], {}, {"value": "x"}),
        ([table("t,x", "{t},{v}", "u")] * 2, {"expected": ["p", "q"]}, {"value": "x"}),
        ([table("t,x", "{t},{v}")], {}, {"repeats": "keep"}),
        ([table("run,at,x", "2024-03-14,2024-03-14 10:{t},{v}", "u")], {}, {"time": "at"}),
        ([table("day,x,clock", "2024-03-14,{v},10:{t}", "u")], {}, {"time": "day,clock"}),
        (["t,level\n0,1\n"], {"value": "levle"}, {"value": "level"}),
        (["t,x\n03/04/2024 10:00,1\n03/05/2024 10:00,2\n"], {}, {"date_order": "mdy"}),
        (
            [table("ms,who,x", "17000000{t}000,{id},{v}")],
            {},
            {"time_unit": "ms", "sensor": "who", "value": "x"},
        ),
        ([table("Date,Time,x", "2024-03-14,{t} past ten,{v}", "u")], {}, {}),
        (["ms,x\n1700000000000,-1\n"], {"missing": -1}, {}),
    ],
)
def test_the_likeliest_options_are_ones_that_work(read, texts, given, likeliest):
    with pytest.raises(InputError) as caught:
        read(*texts, **given)
    assert caught.value.likeliest == likeliest
    assert "each with a cell" in str(caught.value)
    if likeliest:
        assert not np.isnan(read(*texts, **given | likeliest).value).any()


def test_a_file_that_is_no_table_is_shown(read):
    with pytest.raises(InputError, match=r"p\.csv starts:\n +<log>\\x1b\n +</log>"):
        read("<log>\x1b\n</log>\n")


def test_suspect_layouts_get_a_note(read):
    two_ids = read(table("t,sensor,value,node", "{t}.{k},a,{v},{id}"))
    assert any("--sensor sensor,node" in note for note in two_ids.notes)
    days = read(table("t,x", "{t},{v}", "u"), table("t,x", "1{t},{v}", "u"))
    assert (days.notes, days.likeliest) == ((), {})
    untimed = "\n".join(f"{a},{a}" for a in np.random.default_rng(0).normal(size=40))
    assert any("--time 0" in note for note in read(untimed).notes)


def test_description(read):
    assert read(
        "Date;Time;id;x;bad\n14/03/2024;18.00.00;u;2 V;0\n", sensor="id", value=4, label="b"
    ).description == (
        "Format: text with semicolons between cells",
        "Time: 'Date' and 'Time', read as day, month, year (such as 14/03/2024 18.00.00)",
        "Layout: long, with sensors in 'id'; readings in 'x'; label in 'bad'",
        "Sensors (1, in V): u",
        "Span: from 2024-03-14 18:00:00 to 2024-03-14 18:00:00, with no time zone",
    )


def test_a_remembered_label_need_not_be_there(read):
    log = read("t,a,badge\n0,1,1\n", label="bad", optional=["label"])
    assert log.label is None
    assert any("'bad', is not in the log" in note for note in log.notes)
    assert read("t,a\n0,1\n", "t,a,bad\n1,1,1\n", label="bad", optional=["label"]).label is None


def test_the_command_survives_a_shell():
    names = ['it\'s "$HOME", °C', "b;c"]
    typed = ["calibrate", "my log.csv", "--sensors=x", "--where", "k=v", "--time", "t", "--", "-.csv"]
    words = shlex.split(command_with(typed, {"sensors": names, "time": "a b", "where": {"p": "q r"}}))
    listed = as_flags({"sensors": names})[1]
    added = ["--sensors", listed, "--time", "a b", "--where", "p=q r"]
    assert words == ["fusion-sim", "calibrate", "my log.csv", "--where", "k=v", *added, "--", "-.csv"]
    assert layout_keys({"sensors": listed}) == {"sensors": names}


def test_an_error_of_the_fit_shows_the_reading(tmp_path):
    (tmp_path / "log.csv").write_text("t,device,x\n1.0,u,1\n1.1,v,2\n2.0,u,3\n2.1,v,4\nsoon,u,1")
    with pytest.raises(InputError, match="two sensors") as caught:
        fs.calibrate(tmp_path / "log.csv", 2)
    for part in (
        "Sensors (1): x",
        "Columns not used: device",
        "unreadable 't'",
        "options: --sensor device --value x",
    ):
        assert part in str(caught.value)


def test_from_an_error_to_a_replay_with_the_fitted_label(tmp_path, cli):
    generator = np.random.default_rng(0)
    x = np.repeat(np.sin(np.arange(200) / 10), 3)
    frame = pd.DataFrame({"t": np.arange(600) // 3, "who's": list("uvw") * 200, "bad": 0})
    frame["x, m"] = x + generator.normal(0, 0.05, 600)
    frame.to_csv(tmp_path / "log.csv", index=False)
    status, _, error = cli(
        "calibrate", tmp_path / "log.csv", "--window", 4, "--label", 3, "-o", tmp_path / "fit.toml"
    )
    assert status == 2
    _, output, _ = cli(*shlex.split(error.splitlines()[-1])[1:])
    assert "Sensors (3): u, v, w" in output
    frame.drop(columns="bad").to_csv(tmp_path / "unlabelled.csv", index=False)
    changes = {"fusion.rules": ["median"]}
    for name, labelled in (("log", True), ("unlabelled", False)):
        summary = fs.replay(tmp_path / "fit.toml", tmp_path / f"{name}.csv", changes).summary
        assert any("label in 'bad'" in line for line in summary["log"]["understood"]) == labelled


def test_running_out_of_memory_hides_no_notes(tmp_path, cli, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("fusion_sim.workflows.calibrate.fit_log", exhausted)
    (tmp_path / "log.csv").write_text("t,a,b,remark\n0,1,2,x\n1,3,4,y\n")
    status, _, error = cli("calibrate", "log.csv", "--window", 1, "-o", "fit.toml")
    assert status == 1
    assert "Columns not used: remark" in error


def test_advice_on_a_reference_is_in_its_own_options(tmp_path, cli):
    (tmp_path / "log.csv").write_text("t,a,b\n0,1,2\n1,3,4\n")
    (tmp_path / "true.csv").write_text("t,level\n0,1\n1,3\n")
    typed = ["calibrate", "log.csv", "--window", "1", "-o", "fit.toml", "--reference", "true.csv"]
    _, _, error = cli(*typed, "--reference-value", "levle")
    assert shlex.split(error.splitlines()[-1]) == ["fusion-sim", *typed, "--reference-value", "level"]
