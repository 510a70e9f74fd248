import sys

import pytest

from fusion_sim.cli import main
from fusion_sim.workflows.sweep import local
from fusion_sim.workflows.worker import Worker


class LastingWorker(Worker):
    def close(self):
        """Stays for the next sweep."""


@pytest.fixture(scope="session")
def lasting_worker():
    worker = LastingWorker()
    yield worker
    Worker.close(worker)


@pytest.fixture(scope="module")
def warm_sweeps(lasting_worker):
    """A module's sweeps share one real worker process, since each new one takes seconds to start.

    It is for tests of what a sweep finds, not of how its workers start, share the cells or end.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "Worker", lambda: lasting_worker)
        patch.setattr(local, "worker_count", lambda jobs, tasks: 1)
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
