"""The gallery shows every study, and its script keeps what it does not redo."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fusion_sim as fs

DOCS = Path(__file__).parents[1] / "docs"
GALLERY = runpy.run_path(str(DOCS / "gallery.py"))


def test_every_study_has_an_entry_and_an_image():
    studies = {name.removesuffix(".py") for name in fs.examples() if name.endswith(".py")}
    entries = GALLERY["read_entries"](DOCS / "gallery.md")
    assert set(entries) == studies
    assert {image.stem for image in (DOCS / "images" / "gallery").iterdir()} == studies
    for name, entry in entries.items():
        assert f"(images/gallery/{name}.png)" in entry
        assert re.search(r"\*\*Finding\.\*\* .*\d", entry)
        assert not re.search(r"\bnan\b", entry)


@pytest.fixture
def finish(tmp_path, monkeypatch):
    """Leaves a finished run of a study, without simulating."""

    def leave(name, finding, *options):
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path / name), *options])
        with fs.Study(name) as study:
            study.panels(height=1)
            study.finish(pd.DataFrame({"x": [1]}), finding)

    return leave


@pytest.fixture
def redo(tmp_path, monkeypatch):
    """Runs the gallery's script with `--reuse`, and gives its status and entries. A study that it starts fails."""

    def fail(command, check):
        raise subprocess.CalledProcessError(1, command)

    def run(*arguments):
        monkeypatch.setattr(subprocess, "run", fail)
        status = GALLERY["main"]([*arguments, "--reuse", "--outputs", str(tmp_path)], docs=tmp_path)
        return status, GALLERY["read_entries"](tmp_path / "gallery.md")

    return run


def test_a_failed_study_costs_no_entry(finish, redo, tmp_path):
    finish("timing_dwell", "The first answer.")
    finish("paper_case1", "Another answer.")
    status, before = redo("timing_dwell", "paper_case1")
    assert status == 0

    shutil.rmtree(tmp_path / "timing_dwell")
    finish("timing_phase", "A later answer.")
    status, after = redo("timing_dwell", "timing_phase")
    assert status == 1
    assert "A later answer." in after.pop("timing_phase")
    assert after == before
    assert "The first answer." in after["timing_dwell"]


def test_a_rough_run_is_reused_only_if_asked_for_and_then_says_so(finish, redo):
    finish("timing_dwell", "A rough answer.", "--quick")
    assert redo("timing_dwell") == (1, {})

    _, entries = redo("timing_dwell", "--quick")
    assert "--quick" in entries["timing_dwell"].partition("<details>")[0]
