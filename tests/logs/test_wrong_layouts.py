"""A layout that would give a wrong fit stops the reading, with options that work."""

import json

import numpy as np
import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.calibration.series import usual_step
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs

EPOCH = 1_700_000_000


@pytest.fixture
def read(tmp_path):
    def read(*texts, expected=None, **options):
        paths = [tmp_path / f"log{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return read_logs(paths, LogLayout(**options), expected=expected)

    return read


def as_advised(read, *texts):
    with pytest.raises(LogError) as caught:
        read(*texts)
    assert caught.value.likeliest, str(caught.value)
    return read(*texts, **caught.value.likeliest)


def lines(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


def motes(gap, shuffled, offset, loss=0.0):
    """Six motes that report once a minute, `gap` seconds after each other: time, mote, reading."""
    rng = np.random.default_rng(0)
    rows = []
    for minute in range(60):
        order = rng.permutation(6) if shuffled else range(6)
        for place, mote in enumerate(order):
            reading = 20 + np.sin(minute / 9) + offset * (mote % 3) + rng.normal(0, 0.02)
            if rng.random() >= loss:
                rows.append((round(EPOCH + 60 * minute + gap * place, 3), mote + 1, round(reading, 3)))
    return rows


@pytest.mark.parametrize(
    "rows",
    [
        motes(gap=0.05, shuffled=True, offset=0.0),
        motes(gap=10, shuffled=False, offset=0.3),
        motes(gap=10, shuffled=True, offset=0.3, loss=0.2),
        sorted(motes(gap=10, shuffled=False, offset=0.0), key=lambda row: row[1]),
    ],
    ids=["in bursts", "in a fixed order", "with loss", "sorted by mote"],
)
def test_a_long_log_without_a_header_is_not_read_as_wide(read, rows):
    log = as_advised(read, lines(rows))
    assert log.names == tuple("123456")
    assert len(log.value) == len(rows)


def test_a_named_id_needs_no_other_sign(read):
    text = "t device x\n" + lines(motes(gap=10, shuffled=False, offset=0.0))
    assert len(as_advised(read, text).names) == 6
    assert read(text, sensors=["x"]).names == ("x",)


@pytest.mark.parametrize("column", ["a counter that wraps", "seconds", "whole readings"])
def test_a_wide_log_is_not_taken_for_a_long_one(read, column):
    rng = np.random.default_rng(1)
    time = 31 * np.arange(400)
    x = 20 + 3 * np.sin(time / 900)
    odd = {"a counter that wraps": np.arange(400) % 16, "seconds": time % 60, "whole readings": x.round()}
    columns = [time, odd[column].astype(int), *(x + rng.normal(0, 0.1, (2, 400))).round(2)]
    assert len(read(lines(zip(*columns, strict=True))).names) == 3


def test_the_period_of_readings_in_bursts_is_not_the_gap_within_one():
    time = np.array([row[0] for row in motes(gap=0.05, shuffled=False, offset=0.0)])
    assert usual_step((time * 1e9).astype(np.int64)) == pytest.approx(10e9, rel=0.1)


def logger(second, head="", length=100):
    return head + lines(
        (EPOCH + 60 * k + second, 20 + k / 7 + second / 99, 50.5 - k / 9) for k in range(length)
    )


@pytest.mark.parametrize("head", ["", "time temp rh\n"])
def test_a_file_for_each_logger_is_not_merged_into_one(read, head):
    files = [logger(7, head), logger(19, head, length=30), logger(37, head)]
    assert as_advised(read, *files).names == ("log0", "log1", "log2")
    assert len(read(*files, repeats="keep").names) == 2


def test_exports_of_one_logger_that_overlap_are_joined(read):
    rows = logger(7).splitlines()
    assert len(read("\n".join(rows[:80]), "\n".join(rows[20:])).value) == 200


def test_a_hobo_export_without_row_numbers_is_refused_for_its_two_quantities(read):
    head = 'Serial Number:1 --\n\n"Date Time, GMT -0500","Temp, (*C)","Intensity, ( lux)","Host Connect"\n'
    with pytest.raises(LogError, match="different quantities: temperature"):
        read(head + "".join(f"2024-03-14 12:{k:02}:07,{20 + k / 9:.2f},{k}, \n" for k in range(30)))


def test_a_first_column_that_never_changes_is_no_time(read):
    def station(number):
        stamps = pd.date_range("2024-03-14", periods=60, freq="2min")
        return lines(
            (number, f"{t:%Y %m %d %H %M}", t.value // 10**9, t.minute / 7 + number / 9) for t in stamps
        )

    log = as_advised(read, station(2), station(3))
    assert (log.names, len(np.unique(log.time))) == (("log0", "log1"), 60)


def test_a_time_that_cannot_be_read_is_quoted_and_another_is_offered(read):
    text = "Run,N_ms,a,b\n" + "".join(f"RUN_A,{5000 * k},{np.sin(k)},{np.cos(k)}\n" for k in range(30))
    with pytest.raises(LogError, match="'RUN_A'"):
        read(text)
    assert as_advised(read, text).time[-1] == 145 * 10**9
    with pytest.raises(LogError, match="'day 3, noon' in 'timestamp'"):
        read('{"timestamp": "day 3, noon", "a": 1}\n' * 3)


BATCHES = {
    "objects": lambda times: {"id": "b", "sent_time": times[-1], "r": [{"ts": t, "v": t / 2} for t in times]},
    "nested": lambda times: {"ts": times[-1], "data": {"r": [{"v": t / 2, "ts": t} for t in times]}},
    "lists side by side": lambda times: {"timestamps": times, "v": [t / 2 for t in times]},
}


@pytest.mark.parametrize("shape", BATCHES)
def test_a_batch_of_readings_with_their_own_times_gives_a_row_for_each(read, shape):
    log = read("\n".join(json.dumps(BATCHES[shape](list(range(k, k + 5)))) for k in range(0, 20, 5)))
    assert (len(log.names), log.rows) == (1, 20)
    assert (log.time / 1e9).tolist() == (2 * log.value).tolist() == list(range(20))


def test_a_scenario_that_names_the_places_in_a_list_still_finds_them(read):
    text = "\n".join(json.dumps({"r": [{"ts": k, "v": 1}, {"ts": k, "v": 2}]}) for k in range(3))
    assert read(text, expected=["r.1.v", "r.2.v"]).value.tolist() == [1, 2] * 3


@pytest.mark.parametrize("row", ["Total,2.75,0.5", "SUM,2.76,0.5", "Average,0.917,0.167"])
def test_a_spreadsheets_summary_row_is_not_taken_for_a_meter(tmp_path, row):
    def load(last_row):
        (tmp_path / "h.csv").write_text(f"meter,1st,2nd\na,1.5,0.25\nb,2.5,-0.5\nc,-1.25,0.75\n{last_row}\n")
        return fs.Sensor(name="m", gains=tmp_path / "h.csv", noise=fs.Normal(std=1.0))

    with pytest.raises(ValueError, match=r"line 5, .* sums up the rows above"):
        load(row)
    assert load("feeder,2.75,0.5").size == load("Total power,1,1").size == 4
