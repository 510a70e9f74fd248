import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest
from networks import network

import fusion_sim as fs

BASE = {"duration": 200.0, "fusion.design_windows": 300, "fusion.rules": ["scalable", "sequential", "naive"]}
VARY = {"fusion.window": [2.0, 4.0], "adversary": [{"kind": "iid"}, {"kind": "reactive"}]}


def table_bytes(result):
    return (result.folder / "sweep.csv").read_bytes()


@pytest.fixture(scope="module")
def swept():
    return fs.sweep(network(BASE), VARY, replications=2, jobs=1)


def test_a_cell_is_exactly_the_run_of_its_scenario(swept):
    alone = fs.run(
        network(BASE), {"fusion.window": 4.0, "adversary": {"kind": "reactive"}, "replications": 2}
    ).metrics
    row = swept.table("sweep").query("cell == 3 and rule == 'sequential'").iloc[0]
    for metric in ("mse", "detection_delay"):
        assert (
            row[[metric, f"{metric}_low"]].tolist()
            == alone.loc["sequential", metric][["value", "low"]].tolist()
        )


def test_the_number_of_workers_changes_nothing(swept):
    assert table_bytes(fs.sweep(network(BASE), VARY, replications=2, jobs=3)) == table_bytes(swept)


def test_an_interrupted_sweep_resumes_and_a_changed_one_does_not(swept, tmp_path, request):
    def interrupt(stage, share):
        if share >= 0.5:
            raise KeyboardInterrupt

    def again(changes=None, progress=None):
        stages = []
        progress = progress or (lambda stage, share: stages.append(stage))
        result = fs.sweep(
            network(BASE),
            VARY,
            changes,
            replications=2,
            jobs=1,
            out=tmp_path,
            report=False,
            progress=progress,
        )
        return stages[0], table_bytes(result)

    with pytest.raises(KeyboardInterrupt):
        again(progress=interrupt)
    assert not (tmp_path / "summary.json").exists()
    request.getfixturevalue("warm_sweep")  # Only now, since an interruption must end its worker.
    assert again() == ("Running 2 of 4 cells, reusing 2", table_bytes(swept))
    stage, changed = again({"sensors.gain": 2.0})
    assert (stage, changed != table_bytes(swept)) == ("Running 4 of 4 cells", True)


def fragile_rule():
    class Fragile(fs.Rule):
        name = "fragile"

        def decide(self, windows):
            window = self.context.settings.window
            if window == 3:
                raise ZeroDivisionError("unlucky")
            if window == 4:
                os._exit(7)
            return fs.Decisions(windows.index * 0.0)

    return Fragile()


def test_failing_cells_are_reported_and_lose_no_others(tmp_path):
    scenario = network({**BASE, "fusion.rules": [fragile_rule()]})
    with pytest.warns(UserWarning, match="3 of 5 cells failed"):
        result = fs.sweep(scenario, {"fusion.window": [2.0, 3.0, 4.0, 5.0, -1.0]}, jobs=1, out=tmp_path)
    table = result.table("sweep")
    assert table.status.tolist() == ["ok", "failed", "failed", "ok", "invalid"]
    assert table.mse.notna().tolist() == [True, False, False, True, False]
    assert "status 7" in table.error[2]
    assert "unlucky" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not list(tmp_path.glob(".cells/*"))  # Nothing can vouch for a user's object, so none is kept.


@pytest.mark.usefixtures("warm_sweep")
def test_the_command_splits_values_outside_brackets(cli):
    common = ["sweep", "case1", "--set", "duration=50", "--set", "fusion.design_windows=200", "--no-report"]
    assert cli(*common, "--vary", 'fusion.rules=["naive","median"],naive', "--jobs", 1)[0] == 0
    assert fs.Result("outputs/case1-sweep").table("sweep").rule.tolist() == ["naive", "median", "naive"]
    status, _, err = cli(*common, "--vary", "fusion.windw=1,2")
    assert (status, "did you mean 'window'" in err) == (2, True)
    assert cli(*common, "--vary", "fusion.rules=naive,nave", "--jobs", 1)[0] == 1


@pytest.mark.usefixtures("warm_sweep")
def test_the_command_moves_keys_together(cli):
    common = [
        "sweep",
        "case1",
        "--set",
        "duration=50",
        "--set",
        "fusion.rules=naive",
        "--no-report",
        "--jobs",
        1,
    ]
    varied = ["--vary", "fusion.window=2,4", "--vary", "fusion.hop=1,2"]
    status, out, _ = cli(*common, *varied, "--together", "fusion.window, fusion.hop", "--plot", "mse,q")
    result = fs.Result("outputs/case1-sweep")
    assert (status, result.summary["cells"], result.summary["plots"]) == (0, 2, [["mse", "q"]])
    assert ["1", "4", "2"] in [line.split()[:3] for line in out.splitlines()]
    assert cli(*common, *varied, "--plot", "mse")[0] == 2


def test_too_many_cells_are_refused():
    with pytest.raises(fs.InputError, match="10,000 cells"):
        fs.sweep("case1", {"seed": range(10**12)})


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fs.InputError, match=r"pip install .*\[cluster\]"):
        fs.sweep(network(BASE), VARY, scheduler="tcp://127.0.0.1:1")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    vary, killed = {"seed": range(8)}, threading.Event()
    with ExitStack() as stack:
        options = {"n_workers": 0, "host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
        cluster = stack.enter_context(
            distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
        )
        client, workers = stack.enter_context(distributed.Client(cluster, set_as_default=False)), []
        for name in "ab":
            (folder := tmp_path / name).mkdir()
            command = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                cluster.scheduler_address,
                "--no-nanny",
            ]
            command += [
                "--nthreads",
                "1",
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            workers.append(
                stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            )
            stack.callback(workers[-1].kill)
        client.wait_for_workers(2, timeout=120)

        def kill_one(stage, share):
            if share > 0 and not killed.is_set():
                killed.set()
                workers[0].kill()

        scenario = network({**BASE, "duration": 20_000.0})
        result = fs.sweep(scenario, vary, scheduler=cluster.scheduler_address, progress=kill_one)
        assert workers[0].wait() != 0
        assert len(client.nthreads()) == 1
    assert table_bytes(result) == table_bytes(fs.sweep(scenario, vary, jobs=1))
    assert not [path for name in "ab" for path in Path(tmp_path / name).rglob("*.json")]
