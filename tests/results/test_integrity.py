"""A damaged file is named and never read short, while one that was edited on purpose opens with a warning."""

import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.results import stored
from fusion_sim.results.folder import publish
from fusion_sim.results.summary import stamped, write_summary

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
MANIFEST = ".fusion-sim.json"


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return fs.run(FIXTURES / "scenario.toml", out=tmp_path_factory.mktemp("today"), report=False).folder


@pytest.fixture(
    params=["today", "today without a manifest", "first release", "first release without a manifest"]
)
def folder(request, today, tmp_path):
    copy = shutil.copytree(today if "today" in request.param else FIXTURES / "run", tmp_path / "copy")
    if "without" in request.param:
        (copy / MANIFEST).unlink()
    return copy


@pytest.fixture
def listed(today, tmp_path):
    return shutil.copytree(today, tmp_path / "copy")


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


def first_lines(data, count):
    return b"".join(data.splitlines(keepends=True)[:count])


def with_cell(data, line, column, text):
    rows = [row.split(b",") for row in data.split(b"\n")]
    rows[line][rows[0].index(column)] = text
    return b"\n".join(map(b",".join, rows))


@pytest.mark.filterwarnings("error::UserWarning")
def test_untouched_tables_open_without_a_word(folder):
    result = fs.Result(folder)
    assert [len(result.table(name)) for name in ("windows", "sensors", "episodes")] == [36, 108, 3]


DAMAGE = {
    "cut in a row": lambda data: first_lines(data, 20)[:-30],
    "cut between rows": lambda data: first_lines(data, 19),
    "cut before a line's end": lambda data: first_lines(data, 19)[:-1],
    "without its last row": lambda data: first_lines(data, -1),
    "only a header": lambda data: first_lines(data, 1),
    "half a header": lambda data: data[:25],
    "empty": lambda data: b"",
    "no header": lambda data: data.partition(b"\n")[2],
    "zeroed": lambda data: data[:900] + bytes(512) + data[1412:],
    "two rows run together": lambda data: first_lines(data, 5)[:-1] + data[len(first_lines(data, 5)) :],
    "saved again, then cut": lambda data: first_lines(data, 20)[:-30].replace(b"\n", b"\r\n"),
    "an open quote": lambda data: with_cell(data, 4, b"rule", b'"bayes'),
    "not text": lambda data: with_cell(data, 4, b"rule", b"\xff\xfe"),
    "a word for a number": lambda data: with_cell(data, 4, b"estimate", b"#VALUE!"),
}


@pytest.mark.filterwarnings("ignore:.*has been edited")
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_table_is_named(folder, damage):
    rewrite(folder / "windows.csv", DAMAGE[damage])
    result = fs.Result(folder)
    for read in (lambda: result.windows, lambda: list(result.chunks("windows", rows=5)), result.report):
        with pytest.raises(fs.InputError, match=r"windows\.csv"):
            read()


def test_no_cut_of_a_table_goes_unnoticed(folder):
    whole = (folder / "episodes.csv").read_bytes()
    result = fs.Result(folder)
    for size in range(len(whole) - 1):
        (folder / "episodes.csv").write_bytes(whole[:size])
        with pytest.raises(fs.InputError, match=r"episodes\.csv is damaged"):
            result.table("episodes")


EDITS = {
    "by Excel": (lambda frame: frame.round(6), {"encoding": "utf-8-sig", "lineterminator": "\r\n"}),
    "by a German Excel": (lambda frame: frame, {"sep": ";", "decimal": ","}),
    "with quoted decimal commas": (lambda frame: frame, {"decimal": ","}),
    "as Unicode text": (lambda frame: frame, {"sep": "\t", "encoding": "utf-16"}),
    "quoted": (lambda frame: frame, {"quoting": csv.QUOTE_ALL}),
    "rounded": (lambda frame: frame.round(2), {}),
    "sorted": (lambda frame: frame.sort_values("estimate"), {}),
    "one rule": (lambda frame: frame[frame.rule == "scalable"], {}),
    "a window deleted": (lambda frame: frame[frame.window != 4], {}),
    "the first windows deleted": (lambda frame: frame[frame.window > 4], {}),
    "the last rows deleted in Excel": (lambda frame: frame[:10], {"lineterminator": "\r\n"}),
    "a column of remarks": (lambda frame: frame.assign(remark="see, here"), {}),
}


def resave(path, edit):
    change, options = EDITS[edit]
    # Whole numbers stay text, so that only the edit itself tells the file from ours.
    # Before 3.1, pandas by itself reads the last digit of a number wrongly.
    frame = pd.read_csv(path, dtype={"alarm": str}, converters={"estimate": float, "truth": float})
    frame = change(frame)
    frame.to_csv(path, index=False, **{"lineterminator": "\n", **options})
    return frame


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_table_opens_with_a_warning(folder, edit, recwarn):
    frame = resave(folder / "windows.csv", edit)
    assert fs.Result(folder).windows.estimate.tolist() == pytest.approx(frame.estimate.tolist())
    (warned,) = [str(warning.message) for warning in recwarn if "windows.csv" in str(warning.message)] or [""]
    if len(frame) < 36:
        assert f"{len(frame)} rows where 36 were written" in warned
    if (folder / MANIFEST).exists():
        assert "has been edited" in warned


def test_a_lost_final_newline_loses_no_row(listed):
    rewrite(listed / "windows.csv", bytes.rstrip)
    with pytest.warns(UserWarning, match="has been edited"):
        assert len(fs.Result(listed).windows) == 36


def test_a_figure_of_a_sorted_or_thinned_table_shows_the_rows_that_are_left(listed):
    def drawn():
        ax = fs.Result(listed).plot("estimates", rules=["scalable"])
        return [line.get_xydata().tolist() for axes in (ax, *ax.child_axes) for line in axes.lines]

    before = drawn()
    for edit in ("sorted", "one rule"):
        resave(listed / "windows.csv", edit)
        with pytest.warns(UserWarning, match="has been edited"):
            assert drawn() == before
    with pytest.warns(UserWarning, match="has been edited"):
        assert "12 rows where 36 were written" in fs.Result(listed).report().read_text(encoding="utf-8")


@pytest.mark.parametrize("manifest", [True, False])
def test_a_table_that_no_code_knows_of_is_guarded_too(tmp_path, manifest):
    lines = [b"left,right,gap\n", *(b'a,"b\nc",%d.5\n' % number for number in range(300))]
    with publish(tmp_path) as staging:
        (staging / "new.csv").write_bytes(b"".join(lines))
        write_summary(staging, stamped("study", {"name": "new"}))
    if not manifest:
        (tmp_path / MANIFEST).unlink()
    assert len(fs.Result(tmp_path).table("new")) == 300
    (tmp_path / "new.csv").write_bytes(b"".join(lines[:-1]))
    with pytest.raises(fs.InputError, match="299 of the 300 rows"):
        fs.Result(tmp_path).table("new")
    if manifest:
        (tmp_path / "new.csv").write_bytes(b"".join(lines[:50] + lines[60:-1]))
        with pytest.warns(UserWarning, match="289 rows where 300"):
            fs.Result(tmp_path).table("new")


def test_a_spreadsheets_last_row_is_no_edit(tmp_path):
    with publish(tmp_path) as staging:
        (staging / "long.csv").write_bytes(b"a,b\n" + b"1,2\n" * 70_000)
        write_summary(staging, stamped("study", {"name": "long"}))
    (tmp_path / "long.csv").write_bytes(b"a,b\r\n" + b"1,2\r\n" * 65_535)
    with pytest.raises(fs.InputError, match="spreadsheet's last row"):
        fs.Result(tmp_path).table("long")


def test_a_huge_table_starts_at_once_and_is_checked_by_its_end(listed, monkeypatch):
    monkeypatch.setattr(stored, "_CHECKED_FIRST", 100)
    rewrite(listed / "windows.csv", lambda data: data[:-300] + bytes(300))
    pieces = fs.Result(listed).chunks("windows", rows=5)
    assert len(next(pieces)) == 5
    with pytest.raises(fs.InputError, match=r"windows\.csv is damaged"):
        list(pieces)


def test_a_report_needs_the_episodes_that_the_summary_counts(folder, cli):
    (folder / "episodes.csv").unlink()
    status, _, err = cli("report", folder)
    assert (status, "has no episodes.csv" in err) == (2, True)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "[" * 100_000,
        lambda text: text.replace('"rules"', '"rule"'),
        lambda text: text.replace('"alpha"', '"alfa"'),
        lambda text: text.replace('"value"', '"valve"', 1),
        lambda text: json.dumps({**json.loads(text), "windows": "12"}),
        lambda text: json.dumps({**json.loads(text), "rules": {}}),
        lambda text: json.dumps({**json.loads(text), "kind": []}),
    ],
)
def test_a_damaged_summary_is_named(listed, cli, change):
    rewrite(listed / "summary.json", lambda data: change(data.decode()).encode())
    status, _, err = cli("report", listed)
    assert status == 2
    assert "summary.json" in err.splitlines()[-1]


def test_an_edited_summary_opens_with_a_warning(listed):
    rewrite(listed / "summary.json", lambda data: data.replace(b"fixture", b"renamed"))
    with pytest.warns(UserWarning, match="summary.json has been edited"):
        assert fs.Result(listed).summary["name"] == "renamed"


@pytest.mark.parametrize(
    ("kind", "table"), [("sweep", "sweep"), ("frontier", "beta_min"), ("replay", "faults")]
)
def test_the_first_releases_other_tables_are_guarded(kind, table, tmp_path):
    folder = shutil.copytree(FIXTURES / kind, tmp_path / kind)
    rewrite(folder / f"{table}.csv", lambda data: first_lines(data, -1))
    result = fs.Result(folder)
    with pytest.raises(fs.InputError, match=f"{table}.csv is damaged: it is cut short"):
        result.report()
    assert repr(result).startswith(f"{kind} 'fixture'")


def test_comparing_names_a_column_that_an_edit_has_removed(listed, tmp_path):
    rewrite(listed / "comparisons.csv", lambda data: data.replace(b"difference", b"mine"))
    with (
        pytest.warns(UserWarning, match="edited"),
        pytest.raises(fs.InputError, match="no column difference"),
    ):
        fs.Result(listed).compare("mse", "bayes", "scalable")

    swept = shutil.copytree(FIXTURES / "sweep", tmp_path / "swept")
    (swept / MANIFEST).unlink()
    rewrite(swept / "sweep.csv", lambda data: data.replace(b"mse_low", b"mine"))
    with pytest.raises(fs.InputError, match=r"sweep\.csv has no column mse_low"):
        fs.Result(swept).compare("mse", "bayes", cell=0, other_cell=1)
