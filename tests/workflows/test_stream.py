"""`stream` decides as `replay` does, at once, whatever comes down the pipe."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from networks import network

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.logs.layout import LogLayout
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.live.intake import LATE
from fusion_sim.workflows.live.stream import Stream

NAMES = ["s1", "s2", "s3", "s4"]
HEADER = "time,sensor,value"


class Pipe:
    """Gives its pieces one at a time, and knows how many it has given."""

    def __init__(self, pieces):
        self._pieces = iter(pieces)
        self.given = 0

    def read1(self, size):
        self.given += 1
        return next(self._pieces, b"")


class Streamed:
    def __init__(self, pieces, scenario=None):
        scenario = scenario or network({"fusion.rules": ["naive"]})
        pipe = Pipe(piece if isinstance(piece, bytes) else f"{piece}\n".encode() for piece in pieces)
        self.told = []
        self.stream = Stream(scenario, scenario.log or LogLayout(), False, self.told.append)
        rows = [
            {**json.loads(line), "after": pipe.given}
            for lines in self.stream.decisions(pipe)
            for line in lines
        ]
        self.rows = pd.DataFrame(rows)
        self.counts = " ".join(self.stream.counts())


def long_rows(times, names=NAMES):
    return [f"{time},{name},1.0" for time in times for name in names]


def in_pieces(rows, size):
    return ["\n".join(rows[first : first + size]) for first in range(0, len(rows), size)]


def random_log(rng, form):
    """Uneven times with a long gap, losses, repeats, a wrong sensor and one that dies."""
    time = np.cumsum(rng.choice([0.25, 0.5, 1.0, 5.0], 120, p=[0.3, 0.4, 0.25, 0.05])) + 1.7e9
    time[80:] += rng.choice([30, 5000])
    readings = rng.normal(size=(120, 4)).round(3)
    readings[40:70, 1] += 6
    readings[rng.random(readings.shape) < 0.3] = np.nan
    readings[60:, 3] = np.nan
    readings[-1, 0] = 1.0
    frame = pd.DataFrame(readings, columns=NAMES).assign(time=time)[["time", *NAMES]]
    if "dated" in form:
        frame["time"] = pd.to_datetime(time * 1000, unit="ms", utc=True).tz_convert("Asia/Tokyo").map(str)
    if "long" in form:
        frame = frame.melt("time", var_name="sensor", ignore_index=False).sort_index(kind="stable")
    frame = frame.iloc[np.repeat(np.arange(len(frame)), rng.choice([1, 2], len(frame), p=[0.9, 0.1]))]
    return frame.to_json(orient="records", lines=True) if "json" in form else frame.to_csv(index=False)


@pytest.mark.parametrize("seed", [0, 3, 5, 6])
def test_it_decides_exactly_as_a_replay_however_the_input_is_cut(tmp_path, seed):
    rng = np.random.default_rng(seed)
    form = ["long", "wide", "long json dated", "wide json"][seed % 4]
    changes = {
        "fusion.rules": ["bayes", "sequential", "median"],
        "fusion.design_windows": 200,
        "fusion.hop": rng.choice([2.0, 0.5]).item(),
        "fusion.grace": rng.choice([0.0, 1.5]).item(),
        "source.dynamics": {"kind": "gauss-markov", "time_constant": 50.0},
    }
    scenario = network(changes | ({"log.hold": 9.0} if seed >= 4 else {}))
    data = random_log(rng, form).encode()
    (tmp_path / "log.txt").write_bytes(data)
    cuts = [0, *np.sort(rng.choice(np.arange(1, len(data)), 12, replace=False)), len(data)]
    made = Streamed([data[first:stop] for first, stop in pairwise(cuts)], scenario).rows
    made["isolated"] = [";".join(names or ()) for names in made.isolated]
    expected = fs.replay(scenario, tmp_path / "log.txt").windows
    for column in ("window", "rule", "isolated"):
        assert made[column].tolist() == expected[column].tolist()
    for column in ("start", "end", "samples", "estimate", "variance", "alarm", "abstained", "statistic"):
        np.testing.assert_array_equal(made[column].astype(float), expected[column], err_msg=column)
    assert made.answer.tolist() == (made.rule == "bayes").tolist()


def test_a_decision_follows_the_first_stamp_past_its_deadline_though_a_sensor_is_silent():
    scenario = network({"fusion.rules": ["naive"], "fusion.grace": 1.0})
    made = Streamed([HEADER, *long_rows(range(6), ["s1", "s2"])], scenario)
    assert made.rows.after.tolist()[:2] == [1 + 3 * 2 + 1, 1 + 5 * 2 + 1]
    assert made.rows.unheard.tolist() == [["s3", "s4"]] * 3
    assert "Sensors with no readings: s3, s4." in made.counts


@pytest.mark.parametrize("size", [3, 100])
def test_a_straggler_counts_within_the_grace_and_is_late_after(size):
    rows = [HEADER, *long_rows([0, 1, 2], ["s1"]), "1,s2,1", *long_rows([3], ["s1"]), "1,s3,1"]
    made = Streamed(in_pieces(rows, size), network({"fusion.rules": ["naive"], "fusion.grace": 1.0}))
    assert made.rows.samples.tolist() == [3, 2]
    assert f"1 × {LATE}" in made.counts


@pytest.mark.parametrize("size", [2, 1000])
@pytest.mark.parametrize(("ahead", "place"), [(86_400, 0), (1.7e12, 0), (86_400, 9), (3e9, 24)])
def test_a_stamp_from_the_future_stops_nothing(ahead, place, size):
    rows = long_rows(range(6))
    rows[place:place] = [f"{int(ahead)}.00{number},{name},1" for number, name in enumerate(NAMES)]
    made = Streamed(in_pieces([HEADER, *rows], size))
    assert made.rows.samples.tolist() == [8] * 3
    assert "Skipped: 4 × a stray time" in made.counts


def test_a_stamp_a_little_ahead_waits_for_its_window():
    made = Streamed(in_pieces([HEADER, *long_rows([0, 1]), "12.5,s1,1", *long_rows(range(2, 14))], 5))
    assert made.rows.samples.tolist() == [8] * 6 + [9]


@pytest.mark.parametrize("wrong_by", [3600, -3600])
def test_most_sensors_set_the_clock(wrong_by):
    rows = [row for time in range(8) for row in (f"{time + wrong_by},s4,1", *long_rows([time], NAMES[:3]))]
    made = Streamed(in_pieces([HEADER, *rows], 2)).rows
    assert made.samples[made.start >= 0].tolist() == [6] * 4


@pytest.mark.parametrize(("back", "wait"), [(NAMES, 3), (["s1"], 22)])
def test_a_real_gap_is_followed_even_if_few_sensors_come_back(back, wait):
    seconds = [*range(4), *range(10_000, 10_030)]
    pieces = ["\n".join(long_rows([time], back if time > 4 else NAMES)) for time in seconds]
    made = Streamed([HEADER, *pieces]).rows
    assert made.start.tolist() == seconds[::2]
    assert made.samples.tolist() == [8, 8] + [2 * len(back)] * 15
    assert made.after[2] <= 1 + 4 + wait


BAD_LINES = [
    b"\xff\xfe\x00junk",
    b"soon,s1,1",
    b"2024-01-01,s1,1",
    b'2,"s1,1',
    b"2,s1,1,2,3",
    b"2.1,s1,oops",
    b"2.2,s1,inf",
]


@pytest.mark.parametrize("size", [1, 100])
def test_a_bad_line_is_counted_and_costs_no_others(size):
    good = [row.encode() for row in (HEADER, *long_rows([0, 1, 2]))]
    lines = [*good[:9], *BAD_LINES, *good[9:]]
    made = Streamed(
        [b"\r\n".join([*lines[first : first + size], b""]) for first in range(0, len(lines), size)]
    )
    assert made.rows.samples.tolist() == [8, 4]
    assert made.stream._skips.counts.total() == len(BAD_LINES)
    assert any("'oops' in standard input, line 15" in line for line in made.told)


def test_bad_json_costs_no_other_line():
    good = [json.dumps({"time": time, "s1": 1.0, "s2": None}) for time in range(6)]
    bad = ['{"time": 2, "s1"', "[1, 2]", '{"s1": 3}', '{"time": {"a": 1}}', '{"a":' * 5000 + "1" + "}" * 5000]
    for size in (1, 100):
        made = Streamed(in_pieces([*good[:3], *bad, *good[3:]], size))
        assert made.rows.samples.tolist() == [2, 2, 2]
        assert made.stream._skips.counts.total() == len(bad)


def test_an_endless_line_is_skipped(monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 100)
    made = Streamed([HEADER, *long_rows([0, 1], ["s1"]), *[b"9" * 60] * 5, "", *long_rows([2], ["s1"])])
    assert made.rows.samples.tolist() == [2, 1]
    assert "Skipped: 1 × a line of more than 100 bytes." in made.counts


def test_it_keeps_no_more_than_the_open_windows_and_some_strays():
    times = range(12_000)
    rows = [f"{time},s1,1\n{time},s2,1\n{time + 1e9},s3,1" for time in times]
    scenario = network({"fusion.rules": ["naive"], "fusion.window": 100.0})
    made = Streamed(in_pieces([HEADER, *rows], 2000), scenario)
    assert len(made.stream._intake.waiting.time) < 10_000
    assert "12,000 × a stray time" in made.counts
    assert made.rows.samples.tolist() == [200] * 120


def test_it_reads_by_the_scenarios_layout():
    layout = {
        "time": "at",
        "sensor": "id",
        "value": "v",
        "where": {"what": "T"},
        "missing": ["-99"],
        "label": "gone",
    }
    layout |= {"timezone": "Europe/Paris", "date_order": "dmy", "units": ["V"]}
    changes = {
        "fusion.rules": ["median"],
        "fusion.window": 3600.0,
        "sensors.period": 1800.0,
        "duration": 1e4,
        "log": layout,
    }
    clocks = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [
        f"{what};1;{v};27/10/2024 {clock}"
        for clock in clocks
        for what, v in (("T", "1500,5 mV"), ("H", "7 V"))
    ]
    made = Streamed(in_pieces(["what;id;v;at", *rows, "T;2;-99;27/10/2024 03:00"], 2), network(changes)).rows
    assert [time[11:] for time in made.start_time] == [
        f"0{h}:00:00+0{z}:00" for h, z in ("12", "22", "21", "31")
    ]
    assert made.samples.tolist() == [2, 2, 2, 1]
    assert made.estimate.to_numpy() == pytest.approx(1.5005)


@pytest.fixture
def scenario_file(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text(to_toml(to_data(network({"fusion.rules": ["median", "naive"]}))), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("", 0, "Read 0 lines, and decided 0 windows."),
        ("time,s1\n", 0, "Read 1 line, and decided 0 windows."),
        ("time,s1\n2024-01-01T10:00,1\n2024-01-01T10:01Z,1\n2024-01-01T10:02Z,1\n", 2, "--timezone"),
        ("time,s1\n0,1\n1,1\n2,1", 0, "Read 4 lines, and decided 2 windows. Skipped: none."),
        ("time,a,b\n0,1,2\n1,1,2\n", 2, "no readings of the sensors s1, s2, s3, s4"),
        ("time,s1,s2\n0,1,2\n1,1,2\ntime,s2,s1\n2,2,1\n", 2, "line 4: a second header"),
        ("time,s1\n01/02/2024 10:00,1\n01/02/2024 10:01,1\n", 2, "--date-order"),
    ],
)
def test_the_command_ends_with_its_counts_or_the_cause(
    cli, scenario_file, monkeypatch, text, status, message
):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    code, output, errors = cli("stream", scenario_file, "--answer-only")
    assert (code, message in errors) == (status, True), errors
    assert [json.loads(line)["rule"] for line in output.splitlines()] == ["median"] * 2 * (
        "2 windows" in message
    )


def test_it_stops_reading_when_nobody_reads_its_output(cli, scenario_file, monkeypatch):
    pipe = Pipe([b"time,s1\n", *(b"%d,4\n" % time for time in range(100))])
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe))
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    with open(writing_end, "w", encoding="utf-8") as output, redirect_stdout(output):
        status, _, errors = cli("stream", scenario_file)
    assert (status, pipe.given) == (0, 4)
    assert "Read 4 lines, and decided 1 window. Skipped: none.\nLeft undecided: 1 sample." in errors


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_it_writes_while_the_input_is_open_and_ends_cleanly_on_ctrl_c(scenario_file):
    command = [sys.executable, "-m", "fusion_sim", "stream", scenario_file]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell starts its background jobs with Ctrl-C ignored, and they pass that on.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, bufsize=0, preexec_fn=heed, **pipes) as process:
        process.stdin.write(b"time,s1\n0,4\n1,4\n2,4\n")
        assert json.loads(process.stdout.readline())["estimate"] == 4
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=120) == 130
        errors = process.stderr.read().decode()
    assert "Left undecided: 1 sample." in errors
    assert "Traceback" not in errors


def test_a_line_for_each_reading_costs_one_sample(monkeypatch):
    monkeypatch.setattr(limits, "WAITING_SAMPLES", 200)
    lines = [json.dumps({"time": time, f"s{sensor}": 1.5}) for time in range(6) for sensor in range(1, 51)]
    pieces = ["\n".join(lines[start : start + 50]) for start in range(0, 300, 50)]
    streamed = Streamed(pieces, network({"fusion.rules": ["median"], "sensors.count": 50}))
    assert streamed.rows["samples"].tolist() == [100] * 3
    assert "Skipped: none" in streamed.counts
