"""The second process of a cold start changes no file, whether it works or fails."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from networks import network
from PIL import Image

import fusion_sim as fs
from fusion_sim.report.pages import page
from fusion_sim.workflows import assistant
from fusion_sim.workflows.worker import awaited


@pytest.fixture
def cold(monkeypatch):
    monkeypatch.setattr(assistant, "awaits_compilation", lambda loop: True)
    monkeypatch.setattr(assistant, "worker_count", lambda jobs, tasks: 2)


LARGE = GUARDED, LATTICE, SHARES = [assistant._GUARDED, assistant._LATTICE, assistant._SHARES]


@pytest.mark.parametrize("warm_up", [assistant._BASELINES, *LARGE], ids=lambda warm_up: warm_up.loop.__name__)
def test_a_warm_up_runs_its_loop_and_no_other_large_one(warm_up, monkeypatch):
    called = set()

    def noting(loop):
        def call(*arguments):
            called.add(loop)
            return loop(*arguments)

        return call

    for loop, _ in [warm_up, *LARGE]:
        monkeypatch.setitem(loop.py_func.__globals__, loop.__name__, noting(loop))
    warm_up.work()
    assert called == {warm_up.loop}


def test_after_the_warm_ups_no_job_starts_an_assistant():
    scenario = fs.load("collusion")
    for warm_up in assistant._warm_ups_for(scenario):
        warm_up.work()
    with assistant.assistant_if_cold(wanted=True, scenario=scenario) as helper:
        assert helper is None


@pytest.mark.parametrize(
    ("rules", "later"),
    [
        (["guarded", "chi2"], []),
        (["bayes", "scalable"], [SHARES]),
        (["bayes", "guarded"], [SHARES, GUARDED]),
        (["guarded", "bayes"], [LATTICE, SHARES]),
    ],
)
def test_it_takes_on_the_large_loops_that_the_job_needs_after_its_first(cold, rules, later):
    scenario = fs.load("collusion", {"fusion.rules": rules})
    assert assistant._warm_ups_for(scenario) == [*later, assistant._BASELINES]


def test_a_job_waits_for_a_loop_that_is_begun_and_takes_over_one_that_is_not(monkeypatch):
    begun = threading.Event()
    awaited_by_job = threading.Event()
    finished = []

    class SlowWorker:
        def run(self, errand):
            begun.set()
            assert awaited_by_job.wait(timeout=60)
            finished.append(errand.work)

    def awaits_compilation(loop):
        awaited_by_job.set()
        return True

    monkeypatch.setattr(assistant, "awaits_compilation", awaits_compilation)
    with ThreadPoolExecutor(1) as thread:
        helper = assistant.Assistant(SlowWorker(), thread, LARGE)
        assert begun.wait(timeout=60)
        helper.make_way_for(LATTICE.loop)
        assert not finished
        helper.make_way_for(GUARDED.loop)
        assert GUARDED.work in finished
    assert finished == [GUARDED.work, SHARES.work, assistant._load_report]


def test_its_figures_are_the_ones_that_the_job_would_draw(cold, tmp_path, monkeypatch):
    result = fs.run(network({"duration": 40.0, "adversary": {"kind": "none"}, "fusion.rules": ["naive"]}))
    saved_here = []
    save = page.save
    monkeypatch.setattr(page, "save", lambda figure, stem: saved_here.append(save(figure, stem)[0]))
    with assistant.assistant_if_cold(wanted=True) as helper:
        for compiling in helper._compiling.values():
            awaited(compiling)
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

    def save_a_dot(figure, stem):
        Image.new("RGB", (1, 1)).save(stem.with_suffix(".png"))

    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setattr(page, "save", save_a_dot)
    result = fs.run(network({"duration": 40.0, "fusion.rules": ["naive"]}), out=tmp_path / "run")
    figures = list((result.folder / "figures").iterdir())
    assert (result.folder / "report.html").read_text(encoding="utf-8").count("<img") == len(figures) > 1
