import gc
import os
import sys
from contextlib import contextmanager

import pytest

from fusion_sim.cli import OBJECTS_A_COLLECTION, main
from fusion_sim.workflows.sweep import local
from fusion_sim.workflows.worker import Worker

# Two workers that need a loop at the same time both compile it. So one compiles the loops for a scalar X, while the
# other does what needs none of those. The longest files follow, so that neither is left with one at the end.
FIRST_FILES = (
    "tests/rules/test_rules.py",
    "tests/logs/",
    "tests/inference/test_solver.py",
    "tests/results/test_folder.py",
    "tests/test_compiled.py",
    "tests/rules/test_vector_rules.py",
    "tests/report/",
    "tests/test_examples.py",
    "tests/rules/test_optimal.py",
    "tests/simulation/",
    "tests/workflows/",
)


def pytest_configure(config):
    gc.set_threshold(OBJECTS_A_COLLECTION)
    config.option.loadscopereorder = False  # Else xdist starts with the files that have the most tests.


def pytest_collection_modifyitems(items):
    def place(item):
        matches = (rank for rank, start in enumerate(FIRST_FILES) if item.nodeid.startswith(start))
        return next(matches, len(FIRST_FILES))

    items.sort(key=place)


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """A run forces about ten files to disk, which takes longer than many a test's arithmetic."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


class LastingWorker(Worker):
    def close(self):
        """Stays for the next sweep."""


@pytest.fixture(scope="session")
def lasting_worker():
    worker = LastingWorker()
    yield worker
    Worker.close(worker)


@contextmanager
def sweeping_on(worker):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "Worker", lambda: worker)
        patch.setattr(local, "worker_count", lambda jobs, tasks: 1)
        yield


@pytest.fixture(scope="module")
def warm_sweeps(lasting_worker):
    """A module's sweeps share one real worker process, since each new one takes seconds to start.

    It is for tests of what a sweep finds, not of how its workers start, share the cells or end.
    """
    with sweeping_on(lasting_worker):
        yield


@pytest.fixture
def warm_sweep(lasting_worker):
    """`warm_sweeps`, for one test."""
    with sweeping_on(lasting_worker):
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fusion-sim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return call
