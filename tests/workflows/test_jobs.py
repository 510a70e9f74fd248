"""Workers, and designs that are shared, change no result."""

import os

import pytest
from networks import LOSSY, network

import fusion_sim as fs
from fusion_sim.simulation.rehearsal import Rehearsal
from fusion_sim.workflows.sweep.grid import Grid
from fusion_sim.workflows.sweep.task import Task

RUN = {
    "duration": 400.0,
    "replications": 3,
    "sensors.channel": LOSSY,
    "adversary": {"kind": "reactive"},
    "fusion.design_windows": 500,
    "fusion.rules": ["scalable", "sequential", "optimal", "oracle"],
    "fusion.beta": 0.9,
    "output": {"sensors": True, "samples": True},
}


def files(result):
    return {path.name: path.read_bytes() for path in result.folder.iterdir() if not path.name.startswith(".")}


def test_two_jobs_write_the_same_bytes_as_one():
    class Samples(fs.Metric):
        name = "samples"

        def measure(self, outcome):
            return outcome.used.sum(axis=1)

    one, two = (fs.run(network(RUN), metrics=[Samples()], jobs=jobs) for jobs in (1, 2))
    assert files(one) == files(two)
    assert set(two.windows["replication"]) == {0, 1, 2}


def test_a_replication_that_kills_its_worker_is_run_here_and_an_error_keeps_its_type():
    home = os.getpid()

    class Homesick(fs.Metric):
        name = "homesick"
        fails = False

        def measure(self, outcome):
            if self.fails:
                raise ZeroDivisionError("my own")
            if os.getpid() != home:
                os._exit(3)
            return outcome.error

    scenario = network({**RUN, "replications": 2, "fusion.rules": ["scalable"]})
    metric = Homesick()
    with pytest.warns(UserWarning, match="exited with status 3"):
        rescued = fs.run(scenario, metrics=[metric], jobs=2)
    assert files(rescued) == files(fs.run(scenario, metrics=[metric]))

    metric.fails = True
    with pytest.raises(ZeroDivisionError, match="my own"):
        fs.run(scenario, metrics=[metric], jobs=2)


def test_jobs_must_be_a_whole_number(cli):
    status, _, errors = cli("run", "timing", "--jobs", "0")
    assert status == 2
    assert "jobs must be a whole number" in errors


OUTAGE = {"outages": [{"start": 0.0, "end": 100.0}]}


@pytest.mark.parametrize(
    ("key", "values", "changes", "shared"),
    [
        ("fusion.alpha", [0.05, 0.2], {}, True),
        (
            "fusion.beta",
            [0.8, 0.9],
            {"fusion.rules": ["optimal", "scalable"], "sensors.keep.clean": 0.5},
            True,
        ),
        ("duration", [200.0, 400.0], {}, True),
        ("fusion.rules", [["scalable", "sequential"], ["sequential", "bayes"]], {}, True),
        ("duration", [200.0, 400.0], {"sensors.channel": OUTAGE}, False),
        ("fusion.max_attacked", [1, 2], {}, False),
    ],
)
def test_a_cell_shares_the_simulations_of_the_last_where_they_are_the_same(
    key, values, changes, shared, monkeypatch
):
    scenario = network({"duration": 200.0, "fusion.rules": ["scalable", "sequential"], **changes})
    cells = Grid(scenario, {key: values}, {}).cells
    first, second = (Task(cell.pickled, cell.design, "", ("mse",), world=cell.world) for cell in cells)
    alone = second.run({})
    assert alone.scored

    kept = {}
    first.run(kept)
    rehearsals = []
    rehearse = Rehearsal.rehearse
    monkeypatch.setattr(
        Rehearsal, "rehearse", lambda *given, **named: rehearsals.append(1) or rehearse(*given, **named)
    )
    assert second.run(kept) == alone
    assert (not rehearsals) == shared
