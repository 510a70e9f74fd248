"""Files as people have them give the same readings as a clean one."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from fusion_sim.errors import InputError
from fusion_sim.logs.formats import delimited
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.reader import read_logs

CLEAN = """time,a,b
2024-03-14 12:00:00,1.5,-2.25
2024-03-14 12:00:30,3.5,4.0
2024-03-14 12:01:00,5.5,6.75
"""
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
NOON = 1710417600
LONG = "".join(
    f"{name},{cell},{row.split(',')[0]}\n"
    for row in ROWS
    for name, cell in zip("ab", row.split(",")[1:], strict=True)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_logs([path], LogLayout(**options))

    return read


def assert_clean(log, names=("a", "b")):
    assert log.names == names
    assert log.time.tolist() == [(NOON + seconds) * 10**9 for seconds in (0, 0, 30, 30, 60, 60)]
    assert log.sensor.tolist() == [0, 1] * 3
    assert log.value.tolist() == [1.5, -2.25, 3.5, 4.0, 5.5, 6.75]
    assert (log.time.dtype, log.sensor.dtype, log.dated) == (np.int64, np.int32, True)


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"([^,\n]+)", r'"\1"', CLEAN).replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "spaced header over tabs": "time a b\n" + BODY.replace(",", "\t"),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Température °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "titles": "Site,7\nExported:,2024-03-15\n\n" + CLEAN,
    "units": f"{HEADER}\nUTC,degC,K\n{BODY}",
    "TOA5": f'"TOA5","x","CR1000"\n{HEADER}\n"TS","",""\n"","Avg","Avg"\n{BODY}',
    "commented header": f"# {CLEAN}",
    "comments": f'{CLEAN}# a 5" pipe, moved\n#2024-03-14 12:02:00,9,9\n',
    "single quotes": re.sub(r"(2024[^,]+)", r"'\1'", CLEAN),
    "two time columns": "Date,Time,a,b\n" + BODY.replace(" ", ","),
    "a date column at midnight": "Date,Time,a,b\n" + BODY.replace(" ", " 00:00:00,"),
    "cut in the last date": CLEAN + "2024-03-1",
    "pandas index": f",{HEADER}\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "unsorted": "\n".join([HEADER, ROWS[1], ROWS[2], ROWS[0]]),
    "joined files": f"{HEADER}\n{ROWS[0]}\n{CLEAN}",
    "long": "Sensor,VALUE,Time\n" + LONG,
    "a note over two lines": "time,note,a,b\n" + re.sub(r"(:\d\d),", r'\1,"x,\ny",', BODY),
    "stray quotes": "time,a,b,note\n" + BODY.replace("\n", ',"5 inch\n'),
}


@pytest.mark.parametrize("name", SAME)
def test_same_readings(read, name):
    assert_clean(read(SAME[name]))


@pytest.mark.parametrize("name", ["clean", "spaces", "comments", "a note over two lines", "joined files"])
def test_block_length_changes_nothing(read, monkeypatch, name):
    whole = read(SAME[name])
    monkeypatch.setattr(delimited, "_BLOCK", 5)
    pieces = read(SAME[name])
    assert_clean(pieces)
    assert (pieces.rows, pieces.skipped) == (whole.rows, whole.skipped)


def test_no_header(read):
    assert_clean(read(BODY), ("column2", "column3"))
    assert_clean(read(LONG, sensor=1, value=2, time=3))


def test_header_of_numbers_needs_the_option(read):
    assert read("0,1,2\n0,5,6\n1,7,8\n", header=1).value.tolist() == [5, 6, 7, 8]


def test_named_code_page(read):
    assert_clean(read(CLEAN.replace("a,b", "юг,север").encode("cp1251"), encoding="cp1251"), ("юг", "север"))


def test_every_row_is_accounted_for(read):
    log = read(f"title\n{CLEAN}\n,,\n# note\nsoon,1,2\n2024-03-14 12:05:00,1,2,3\n{HEADER}\n")
    assert_clean(log)
    assert log.skipped == {
        "title, unit or comment row": 2,
        "empty row": 2,
        "a missing or unreadable 'time'": 1,
        "more cells than columns": 1,
        "repeated header": 1,
    }
    assert log.rows == 3 + sum(log.skipped.values())
    assert any("unreadable" in note and "line 9" in note for note in log.notes)


def test_short_rows(read):
    log = read("t,a,b\n0,1,2\n1,3\n2,5,6\n")
    np.testing.assert_array_equal(log.value, [1, 2, 3, np.nan, 5, 6])
    assert any("Short rows" in note for note in log.notes)
    assert read("t a b\n0 1 2\n1 3\n2 5 6\n").value.tolist() == [1, 2, 5, 6]


def test_doubles_survive_exactly(read):
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-50, 50, 0.2)
    text = "t;a\n" + "".join(f"{i};{value!r}\n" for i, value in enumerate(values.tolist()))
    for content in (text, text.replace(".", ",")):
        np.testing.assert_array_equal(read(content).value, values)


def test_cells_without_a_reading(read):
    cells = ["1", "", "NAN", "-999.0", "ERR", "inf", "1e200", "1_0", "off", "7\0\0", "9" * 90, "2"]
    log = read("t,a\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)), missing=(-999, "off"))
    np.testing.assert_array_equal(log.value, [1, *[np.nan] * 10, 2])
    assert any("not numbers, read as missing: 4" in note for note in log.notes)
    assert any("1e100, read as missing: 2" in note for note in log.notes)


def test_undeclared_sentinel_is_pointed_out(read):
    log = read("t,a\n0,1\n1,-9999\n")
    assert log.value.tolist() == [1, -9999]
    assert any("--missing" in note for note in log.notes)


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1 234,5", "−2"], {}, [1234.5, -2]),
        (["0,123", "1,234"], {}, [0.123, 1.234]),
        (["1,234", "5"], {"decimal": "."}, [1234, 5]),
        (["1,234", "5"], {"decimal": ","}, [1.234, 5]),
    ],
)
def test_separators_in_numbers(read, cells, options, values):
    assert read(f"t\ta\n0\t{cells[0]}\n1\t{cells[1]}\n", **options).value.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t\ta\n0\t1,234\n1\t5\n", "--decimal"),
        ("t;a\n0;1.234\n1;5,5\n", "--decimal"),
        ("t,a\n0,1,5\n1,2,5\n", "names 2 columns"),
        ("t,a,A\n0,1,2\n", "two columns"),
        (f"{CLEAN}time,b,a\n2024-03-14 12:02:00,1,2\n", "second header"),
        ("n,time,a\n1,2024-03-14,5\n2,2024-03-15,6\n", "--time"),
        ("", "no rows"),
        (HEADER, "no rows"),
        (np.random.default_rng(1).bytes(5000), "no rows"),
        (b"PK\x03\x04 cut", "xlsx"),
        (b"PAR1\0 cut", "Parquet"),
        (lzma.compress(CLEAN.encode()), "compressed with xz"),
        (bz2.compress(CLEAN.encode()), "compressed with bzip2"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 16 else "",
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["Lab"], [], [None, "time", "a", "b"]):
        book.active.append(row)
    for time, *values in (row.split(",") for row in ROWS):
        book.active.append([None, datetime.fromisoformat(time), *map(float, values)])
    book.create_sheet("about").append(["Exported by a logger"])
    book.save(path := tmp_path / "log.xlsx")
    assert_clean(read_logs(path))
    assert_clean(read_logs(path, LogLayout(decimal=",")))
    book.create_sheet("other").append([1, 2.125])
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_logs(path)
    assert read_logs(path, LogLayout(sheet="Other")).value.tolist() == [2.125]


def test_a_zipped_log_is_not_taken_for_a_damaged_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", CLEAN)
    with pytest.raises(InputError, match="unpack it"):
        read_logs(tmp_path / "log.zip")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    times = pd.to_datetime([NOON, NOON + 30, NOON + 60], unit="s")
    frame = pd.DataFrame({"a": [1.5, 3.5, 5.5], "b": np.float32([-2.25, 4, 6.75])}, index=times)
    frame.to_parquet(path := tmp_path / "log.parquet")
    assert_clean(read_logs(path))
    frame.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet(path)
    assert_clean(log := read_logs(path))
    assert log.timezone == "Asia/Tokyo"
    long = {
        "time": [0.1, 0.2],
        "sensor": pd.Categorical(["x", "y"]),
        "value": [None, 2.0],
        "bad": [True, False],
    }
    pd.DataFrame(long).to_parquet(path)
    log = read_logs(path, LogLayout(label="bad"))
    assert (log.names, log.time.tolist(), log.label.tolist()) == (
        ("x", "y"),
        [10**8, 2 * 10**8],
        [True, False],
    )
    np.testing.assert_array_equal(log.value, [np.nan, 2])


@pytest.mark.parametrize(("module", "content"), [("openpyxl", b"PK\x03\x04"), ("pyarrow", b"PAR1\0PAR1")])
def test_missing_extra_is_named(read, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="formats"):
        read(content)
