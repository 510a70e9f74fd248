"""Whatever our parsers are given, they read it or refuse it with an `InputError`.

For a longer hunt, set FUZZ to a factor on the number of examples.
"""

import io
import json
import os
import shutil
import tomllib
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from networks import network

import fusion_sim as fs
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import parse_value, to_data
from fusion_sim.scenario.matrix_file import read_matrix
from fusion_sim.workflows.live.stream import Stream

FIXTURES = Path(__file__).parent / "fixtures"


def fuzzed(examples):
    return settings(
        max_examples=examples * int(os.environ.get("FUZZ", "1")),
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@contextmanager
def read_or_refused():
    with suppress(fs.InputError), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def rows(template, head=""):
    return head + "".join(template.format(t=t, a=20.5 + t, b=-t / 4) + "\n" for t in range(6))


LOGS = [
    rows("{t},{a},{b}", "time,s1,s2\n"),
    rows("2024-03-31T02:00:0{t}+01:00,s1,{a},0", "time,sensor,value,label\n"),
    rows("03.04.2024;10:00:0{t};{a} °C;1,5", "sep=;\nTitle\nDate;Time;s1;s2\n;;°C;°C\n"),
    rows('"4/3/24 1:0{t} PM"\t{a}\t{b}', "# when\ts1\ts2\n"),
    rows('{{"time": 171041760{t}000, "s1": {a}, "more": {{"s2": [{b}, null]}}}}'),
    rows("air,unit=s1 temp={a},count={t}i 171041760{t}000000000"),
    rows("23:59:5{t}.000 -> s1: {a} s2={b}", "23:59:49.100 -> Found devices: 2\n"),
    rows(
        ",,0,2024-03-14T12:00:0{t}Z,{a},s1,air",
        "#group,false,false\n,result,table,_time,_value,_field,_measurement\n",
    ),
    rows("s1,{a},2024-03-14T12:00:0{t}.000Z", "entity_id,state,last_changed\n"),
    rows(
        "{t}\t{a}\t{b}",
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nDate\t2024/03/14\t2024/03/14\n"
        "Time\t09:00:00\t09:00:00\nX0\t0\t0\nDelta_X\t1\t1\n***End_of_Header***\t\nX_Value\ts1\ts2\tComment\n",
    ),
    rows("{t},{a},{b}", "a\ntime,s1,s2\n") + rows("{t},{a},{b}", "\nb\ntime,s1,s2\n"),
]
MATRICES = [rows("{a},{b}"), rows("m{t};{t},5;-1E-0{t}", "Title\n;a;b\n"), rows("  {a}   {b}", "# a b\n")]
WORDS = [
    *"\n\r\t ,;|\"'#%-+.:/\\{}[]=0 9eETZ\0\ufeff−²٣",
    *[
        "",
        "\n\n",
        "nan",
        "inf",
        "1e999",
        "-1e308",
        "9" * 30,
        "null",
        "true",
        "time",
        "s1",
        "°F",
        "PM",
        "24:00",
    ],
    *["0000-00-00", "9999-12-31T23:59:60", "+99:99", "1e-400", "\\ud800", "sep=", "x" * 300],
]


@st.composite
def damaged(draw, texts):
    """One of `texts`, in which a few stretches are replaced by words that mean something to a parser, or repeated."""
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        stop = start + draw(st.sampled_from([0, 1, 2, 5, 20, 1000]))
        text = text[:start] + draw(st.sampled_from([*WORDS, 2 * text[start:stop]])) + text[stop:]
    return text.encode(draw(st.sampled_from(["utf-8"] * 8 + ["utf-16", "cp1252"])), errors="replace")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input.csv"


OPTIONS = [{}, {}, {}, {"timezone": "Europe/Berlin"}, {"decimal": ","}, {"header": 2}, {"time_unit": "ms"}]


@fuzzed(400)
@given(content=damaged(LOGS) | st.binary(max_size=40), options=st.sampled_from(OPTIONS))
def test_a_log(file, content, options):
    file.write_bytes(content)
    with read_or_refused():
        log = read_logs([file], LogLayout(**options))
        assert not np.isinf(log.value).any()
        assert (np.diff(log.time) >= 0).all()


@fuzzed(60)
@given(content=damaged(LOGS[:7]))
def test_a_stream(content):
    with read_or_refused():
        stream = Stream(network({"fusion.rules": ["naive"]}), LogLayout(), False, lambda note: None)
        # A wild stamp can make countless windows due, so only the first are looked at.
        for lines, _ in zip(stream.decisions(io.BytesIO(content)), range(3), strict=False):
            assert all(np.isfinite(json.loads(line)["estimate"]) for line in lines)


@fuzzed(300)
@given(content=damaged(MATRICES) | st.binary(max_size=20))
def test_a_matrix(file, content):
    file.write_bytes(content)
    with read_or_refused():
        assert np.ndim(read_matrix(file, ["a", "b"])) == 2


SCENARIOS = [
    fs.examples()[name].read_text(encoding="utf-8") for name in ("demo", "scalar_plant", "uwb", "case1")
]


@fuzzed(150)
@given(content=damaged(SCENARIOS))
def test_a_scenario_file(file, content):
    file.with_suffix(".toml").write_bytes(content)
    with read_or_refused():
        assert fs.load(file.with_suffix(".toml")).sensors


def dotted_keys(data, prefix=""):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list) and prefix.count(".") < 3:
            yield from dotted_keys(value, f"{prefix}{key}.")


KEYS = {text: sorted(dotted_keys(tomllib.loads(text))) for text in SCENARIOS}
VALUES = [
    "0",
    "-1",
    "1e300",
    "1e-300",
    "nan",
    "x",
    "[]",
    "[[]]",
    "[0]",
    "[[1,2],[3]]",
    "{}",
    "{kind=1}",
    "true",
    "2024-03-14",
]


@fuzzed(300)
@given(st.data())
def test_a_change_at_any_key(data):
    text = data.draw(st.sampled_from(SCENARIOS))
    key = data.draw(st.sampled_from(KEYS[text])) + data.draw(
        st.sampled_from(["", "", "", ".0", ".*", ".kind", "."])
    )
    with read_or_refused():
        value = parse_value(data.draw(st.sampled_from(VALUES + WORDS)))
        assert fs.check(tomllib.loads(text), {key: value})["sensors"]


@fuzzed(100)
@given(st.text(max_size=20))
def test_any_description_survives_being_saved(text):
    with read_or_refused():
        saved = to_toml(to_data(network({"description": text})))
        assert tomllib.loads(saved).get("description", "") == text


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return shutil.copytree(FIXTURES / "bf2a15c" / "run", tmp_path_factory.mktemp("stored") / "run")


@pytest.mark.parametrize("name", ["episodes.csv", "summary.json", ".fusion-sim.json"])
@fuzzed(60)
@given(data=st.data())
def test_a_stored_file(stored, name, data):
    original = (FIXTURES / "bf2a15c" / "run" / name).read_text(encoding="utf-8")
    (stored / name).write_bytes(data.draw(damaged([original])))
    try:
        with read_or_refused():
            result = fs.Result(stored)
            assert result.episodes.ndim == result.metrics.ndim == 2
    finally:
        (stored / name).write_text(original, encoding="utf-8", newline="")
