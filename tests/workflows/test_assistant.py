"""The second process of a cold start changes no file, whether it works or fails."""

import subprocess

import pytest
from networks import network

import fusion_sim as fs
from fusion_sim.report.pages import page
from fusion_sim.workflows import assistant
from fusion_sim.workflows.worker import awaited


@pytest.fixture
def cold(monkeypatch):
    monkeypatch.setattr(assistant, "awaits_compilation", lambda loop: True)
    monkeypatch.setattr(assistant, "worker_count", lambda jobs, tasks: 2)


def test_after_the_tiny_scenario_no_job_starts_an_assistant():
    assistant._compile_loops()
    with assistant.assistant_if_cold(wanted=True) as helper:
        assert helper is None


def test_its_figures_are_the_ones_that_the_job_would_draw(cold, tmp_path, monkeypatch):
    result = fs.run(network({"duration": 40.0, "adversary": {"kind": "none"}, "fusion.rules": ["naive"]}))
    saved_here = []
    save = page.save
    monkeypatch.setattr(page, "save", lambda figure, stem: saved_here.append(save(figure, stem)[0]))
    with assistant.assistant_if_cold(wanted=True) as helper:
        awaited(helper._compiling)
        result._draw_report(helper)

    drawn = {path.name: path for path in (result.folder / "figures").glob("*.png")}
    its_own = drawn.keys() - {path.name for path in saved_here}
    assert len(its_own) == len(drawn) // 2 > 0
    page.save_figures(result, tmp_path, assistant._ITS_FIGURES)
    for path in tmp_path.iterdir():
        assert path.read_bytes() == (result.folder / "figures" / path.name).read_bytes()


def test_a_job_does_without_an_assistant_that_cannot_start(cold, tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise OSError("no more processes")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setattr(page, "save", lambda figure, stem: stem.with_suffix(".png").write_bytes(b"ink"))
    result = fs.run(network({"duration": 40.0, "fusion.rules": ["naive"]}), out=tmp_path / "run")
    figures = list((result.folder / "figures").iterdir())
    assert (result.folder / "report.html").read_text().count("base64,aW5r") == len(figures) > 1
