"""Logs that would outgrow the memory are refused before they are parsed."""

import gzip
import zipfile

import pytest

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.logs import gathering
from fusion_sim.logs.reader import read_logs


def text(rows, start=0):
    return ("time,a,b\n" + "".join(f"{time},1.5,2.5\n" for time in range(start, start + rows))).encode()


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 100_000)
    monkeypatch.setattr(limits, "LOG_CELLS", 3_000)


def test_the_limits_admit_ten_million_exported_samples():
    assert limits.LOG_CELLS >= 6 * (10**7 + 1)
    assert limits.LOG_BYTES >= 90 * 10**7


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (text(1000), "3,000 cells"),
        (text(1000).replace(b",", b" "), "3,000 cells"),
        (text(600) + b"\n" * 500, "3,000 cells"),
        (text(10) + b"#" * 100_000, "100,000 bytes"),
    ],
    ids=["rows", "rows with spaces", "blank lines", "one long line"],
)
def test_a_large_text_is_refused(tmp_path, pack, content, limit):
    (tmp_path / "log").write_bytes(pack(text(999)))
    assert len(read_logs(tmp_path / "log").value) == 1998
    (tmp_path / "log").write_bytes(pack(content))
    with pytest.raises(InputError, match=f"log holds more than {limit}"):
        read_logs(tmp_path / "log")


@pytest.mark.usefixtures("small_limits")
def test_files_add_up_before_any_is_parsed(tmp_path, monkeypatch):
    for day in range(4):
        (tmp_path / f"{day}.csv.gz").write_bytes(gzip.compress(text(300, 300 * day)))
    monkeypatch.setattr(gathering, "open_table", None)
    with pytest.raises(InputError, match=r"with .*3\.csv\.gz, the logs hold more than 3,000 cells"):
        read_logs(tmp_path)


@pytest.mark.usefixtures("small_limits")
def test_a_workbook_is_counted_unpacked_and_with_its_empty_cells(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("time", "a"), *((time, 1.5) for time in range(10))]:
        book.active.append(row)
    book.save(tmp_path / "packed.xlsx")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", " " * 100_000)
    with pytest.raises(InputError, match="100,000 bytes"):
        read_logs(tmp_path / "packed.xlsx")
    book.active["XFD5"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(InputError, match="3,000 cells"):
        read_logs(tmp_path / "sparse.xlsx")


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    ("rows", "name", "limit"), [(2000, "a", "3,000 cells"), (200, "a" * 1000, "100,000 bytes")]
)
def test_a_parquet_file_is_counted_with_its_repeats(tmp_path, rows, name, limit):
    pa = pytest.importorskip("pyarrow")
    parquet = pytest.importorskip("pyarrow.parquet")
    table = pa.table({"time": range(rows), "sensor": [name] * rows, "value": [1.5] * rows})
    parquet.write_table(table, tmp_path / "log.parquet")
    with pytest.raises(InputError, match=limit):
        read_logs(tmp_path / "log.parquet")


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_is_read_in_every_encoding(tmp_path, encoding):
    pa = pytest.importorskip("pyarrow")
    parquet = pytest.importorskip("pyarrow.parquet")
    table = pa.table({"time": [0, 0, 1, 1], "sensor": list("abba"), "value": [1.5, 2.5, 3.5, 4.5]})
    options = {"use_dictionary": False, "column_encoding": {"sensor": encoding}, "row_group_size": 2}
    parquet.write_table(table, tmp_path / "log.parquet", **options)
    log = read_logs(tmp_path / "log.parquet")
    assert sorted(log.value[log.sensor == log.names.index("a")]) == [1.5, 4.5]


def lines(line, count):
    return "".join(line.replace("#", str(i)) + "\n" for i in range(count)).encode()


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lines('{"t": #, "key#": 1}', 100), "3,000 cells"),
        (lines('{"t": #, "a": "' + "x" * 1000 + '"}', 101), "100,000 bytes"),
        (lines("10:00:00.# -> key#: 1", 100), "3,000 cells"),
        (lines("air,tag#=1 temp=1 #", 100), "3,000 cells"),
        (lines(",result,table,_time,_value,tag#\n,,0,#,1,a", 100), "3,000 cells"),
        (b"LabVIEW Measurement\n" + lines("X_Value\tchannel#\n#\t1", 100), "3,000 cells"),
        (b"Time,a," * 40 + b"\n" + lines("".join(f"{i}.#,1," for i in range(40)), 10), "3,000 cells"),
        (lines('{"t": #, "a": ' + "[" * 50 + "]" * 50 + "}", 2), "40 deep"),
        (lines('{"t": #, "a": ' + "[" * 20_000 + "]" * 20_000 + "}", 2), "40 deep"),
        (b"[" * 50 + b'{"t": 0, "a": 1}' + b"]" * 50, "40 deep"),
        (lines('{"t": #, "' + "k" * 2000 + '": [1, 2]}', 2), "1,000 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_limits_hold_where_rows_name_their_own_columns(tmp_path, pack, content, limit):
    (tmp_path / "log").write_bytes(pack(content))
    with pytest.raises(InputError, match=f"more than {limit}"):
        read_logs(tmp_path / "log")


@pytest.mark.parametrize(
    ("name", "message"), [("JSON_BYTES", "2 bytes of JSON"), ("LOG_FIELDS", "2 columns")]
)
@pytest.mark.parametrize("content", [lines('{"t": #, "a": 1, "b": 2}', 2), b'[{"t": 0, "a": 1, "b": 2}]'])
def test_the_limits_on_json(tmp_path, monkeypatch, name, message, content):
    monkeypatch.setattr(limits, name, 2)
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_logs(tmp_path / "log")
