"""Nothing that befalls a report, a figure or a progress function costs the finished tables."""

import os
import pickle
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.report.figures import style
from fusion_sim.report.pages import page

QUICK = {"duration": 20.0, "fusion.rules": ["naive"]}


@pytest.fixture(autouse=True)
def _quick_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "write_report", write_stub)


def write_stub(result, folder):
    (folder / "figures").mkdir()
    for name in ("figures/a.png", "report.html"):
        (folder / name).write_text(f"seed {result.summary['seed']}")


def failing(error):
    def write(result, folder):
        write_stub(result, folder)
        raise error

    return write


@pytest.mark.parametrize("error", [ValueError("no ink"), MemoryError(), KeyboardInterrupt()])
def test_a_failing_report_keeps_the_tables_and_leaves_no_stale_page(monkeypatch, error):
    fs.run("case1", QUICK, out="out")
    assert Path("out/report.html").exists()
    monkeypatch.setattr(page, "write_report", failing(error))
    ending = nullcontext() if isinstance(error, Exception) else pytest.raises(KeyboardInterrupt)
    with pytest.warns(UserWarning, match="The tables are complete, in out"), ending:
        fs.run("case1", {**QUICK, "seed": 5}, out="out")
    assert fs.Result("out").summary["seed"] == 5
    assert len(fs.Result("out").windows)
    assert not {"report.html", "figures"} & set(os.listdir("out"))


def test_the_command_prints_its_table_and_fails_if_the_report_does(cli, monkeypatch):
    monkeypatch.setattr(page, "write_report", failing(ValueError("no ink")))
    status, out, err = cli(
        "run", "case1", "--set", "duration=20", "--set", "fusion.rules=naive", "--out", "out"
    )
    assert status == 1
    assert "naive" in out
    assert "Results: out" in out
    assert "no ink" in err


def test_a_progress_function_that_raises_is_dropped():
    calls = []

    def broken(stage, share):
        calls.append(stage)
        raise BrokenPipeError

    with pytest.warns(UserWarning, match="progress function raised BrokenPipeError"):
        result = fs.run("case1", {**QUICK, "output.samples": True}, out="out", progress=broken)
    assert len(calls) == 1
    assert Path("out/report.html").exists()
    with pytest.warns(UserWarning, match="progress function"):
        fs.replay("case1", result.folder / "samples.csv", QUICK, progress=broken)
    assert pickle.loads(pickle.dumps(fs.run)) is fs.run


def test_files_follow_the_result_when_the_directory_changes(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    early = fs.run("case1", QUICK, out="early", report=False)
    assert early.folder == Path("early")
    late = fs.run("case1", QUICK, out="late", progress=lambda *_: os.chdir(tmp_path / "elsewhere"))
    assert early.report().samefile(tmp_path / "early" / "report.html")
    assert (late.folder / "report.html").samefile(tmp_path / "late" / "report.html")
    assert not os.listdir(tmp_path / "elsewhere")


@pytest.mark.parametrize(("backend", "kept"), [("no_such_backend", False), ("svg", True)])
def test_a_foreign_backend_is_ignored_and_a_valid_one_is_kept(backend, kept):
    code = (
        "import os, fusion_sim.report.figures.style as style, matplotlib;"
        "style.save(style.new_figure(1, 1), 'figure');"
        "print(os.environ['MPLBACKEND'], dict.get(matplotlib.rcParams, 'backend') == os.environ['MPLBACKEND'])"
    )
    environment = {**os.environ, "MPLBACKEND": backend, "PYTHONPATH": str(Path(fs.__file__).parents[1])}
    shown = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert shown.split() == [backend, str(kept)]


def study(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["mine.py"])
    with fs.Study("mine.py") as frame:
        frame.panels(height=1.0)
        frame.finish(pd.DataFrame({"x": [1, 2]}), "It is \x1b[1mso.")


@pytest.mark.parametrize(
    ("error", "stop"), [(ValueError(), SystemExit), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_study_keeps_its_data_if_the_figure_fails(monkeypatch, capsys, error, stop):
    def save(figure, stem):
        Path(f"{stem}.png").write_text("half")
        raise error

    study(monkeypatch)
    assert repr(fs.Result("outputs/mine")).startswith("study 'mine'")
    assert fs.Result("outputs/mine")._repr_html_() is None
    monkeypatch.setattr(style, "save", save)
    with pytest.raises(stop):
        study(monkeypatch)
    assert fs.Result("outputs/mine").table("data").x.tolist() == [1, 2]
    assert not list(Path("outputs/mine").glob("figure*"))
    out = capsys.readouterr().out
    assert "The data and the finding are complete" in out
    assert "\x1b" not in out
