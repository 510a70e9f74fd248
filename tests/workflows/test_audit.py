"""An audit against theory and a dense grid; its files, its report, resuming, and failures."""

import itertools
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from networks import NORMAL, WIDE, network

import fusion_sim as fs
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.worker import Worker

ODD = "<b>$x$ & χ²"
SENSORS = [
    {"name": "crude", "count": 3, "noise": {"kind": "normal", "std": 2.0}, "compromised": WIDE},
    {"name": "fine", "noise": NORMAL, "compromised": WIDE},
]
RULES = ["naive", "median", {"kind": "chi2", "name": ODD, "alpha": 0.1}]
SMALL = network({"sensors": SENSORS, "fusion.rules": RULES, "fusion.window": 1.0})
EFFORT = 0.2


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    return fs.audit(SMALL, effort=EFFORT, jobs=1, out=tmp_path_factory.mktemp("audit"))


@pytest.fixture(scope="module")
def winners(audited):
    return audited.table("audit").set_index(["rule", "goal"])


@pytest.mark.slow
def test_naive_is_unbounded_and_no_edge_is_quoted(winners):
    row = winners.loc["naive", "damage"]
    assert row["unbounded"] == 1
    assert np.isinf(row[["mse", "mse_low", "mse_high"]].astype(float)).all()
    assert not re.search(r"\d{3}", row["attack"])


@pytest.mark.slow
def test_the_worst_case_of_the_median_is_that_of_order_statistics(winners):
    """One far reading leaves the mean of the two highest of the others. It is worst to lose the fine sensor."""
    honest = np.sort(np.random.default_rng(0).normal(0, 2, (400_000, 3)), axis=1)
    truth = np.mean(honest[:, 1:].mean(axis=1) ** 2)
    row = winners.loc["median", "damage"]
    assert row["unbounded"] == 0
    assert "(fine)" in row["attack"]
    assert abs(row["mse"] - truth) < row["mse_high"] - row["mse_low"]


@pytest.mark.slow
def test_it_finds_nine_tenths_of_a_dense_grid(audited, winners):
    """The grid runs on the seeds of the confirmation, so that the luck of the run cancels."""
    confirmed = fs.load(audited.folder / winners.loc[(ODD, "damage"), "scenario"])
    design = Design(confirmed, confirmed.rules)
    allowed = 2 * winners.loc[(ODD, "stealth"), "calm_alarm_rate"]
    most = {"damage": 0.0, "stealth": 0.0}
    for sensor, shift in itertools.product(["crude1", "fine"], np.geomspace(0.5, 12, 12).tolist()):
        effect = fs.Collude(shift=shift)
        adversary = fs.Periodic(period=1e6, duty=1.0, sensors=[sensor], effect=effect)
        found = simulate(change(confirmed, {"adversary": adversary, "replications": 8}), design=design)
        metrics = found.summary["rules"][ODD]
        for goal in ["damage", "stealth"] if metrics["alarm_rate"]["value"] <= allowed else ["damage"]:
            most[goal] = max(most[goal], metrics["mse"]["value"])
    for goal, error in most.items():
        assert winners.loc[(ODD, goal), "mse"] >= 0.9 * error > winners.loc[(ODD, goal), "calm_mse"]


@pytest.mark.parametrize("goal", ["damage", "stealth", "white_box", "white_box_stealth"])
@pytest.mark.slow
def test_run_reproduces_a_winner_on_a_seed_that_the_search_never_saw(audited, winners, goal):
    row = winners.loc[ODD, goal]
    summary = fs.run(audited.folder / row["scenario"]).summary
    metrics = summary["rules"][ODD]
    assert summary["seed"] != SMALL.seed
    assert [metrics["mse"][end] for end in ("value", "low", "high")] == list(
        row[["mse", "mse_low", "mse_high"]]
    )
    assert metrics["alarm_rate"]["value"] == row["alarm_rate"]


@pytest.mark.slow
def test_every_stealthy_attack_is_within_twice_the_calm_alarms(audited):
    stealth = audited.table("stealth")
    assert stealth["time_between_false_alarms"].nunique() >= 3
    assert (stealth["alarm_rate"] <= 2 * stealth["calm_alarm_rate"]).all()


@pytest.mark.slow
def test_the_report_has_its_figures_and_keeps_names_as_text(audited):
    page = (audited.folder / "report.html").read_text(encoding="utf-8")
    for name in ("error_against_stay", "attack_map", "error_against_size", "stealth", "close_up_median"):
        assert f'id="{name}"' in page
    assert "<b>" not in page
    assert "&lt;b&gt;$x$ &amp; χ²" in page
    assert "the error of naive has no bound" in page
    assert "unbounded" in repr(audited)


@pytest.mark.slow
def test_it_resumes_and_the_command_prints_the_winners(audited, cli, tmp_path):
    before = audited.table("audit")
    folder = tmp_path / "copy"
    shutil.copytree(audited.folder, folder)
    min((folder / ".cells").iterdir(), key=lambda path: path.stat().st_size).unlink()
    status, out, err = cli(
        "audit", folder / "scenario.toml", "--effort", EFFORT, "--out", folder, "--no-report"
    )
    assert status == 0
    reused, steps = np.sum(
        [list(map(int, pair)) for pair in re.findall(r"reusing (\d+) of (\d+)", err)], axis=0
    )
    assert reused == steps - 1
    assert re.search(r"naive +[\d.]+ +unbounded", out)
    pd.testing.assert_frame_equal(fs.Result(folder).table("audit"), before)


@pytest.mark.slow
def test_a_rule_of_ones_own_on_dask_and_one_that_fails():
    distributed = pytest.importorskip("distributed")

    class Gated(fs.Rule):
        """The mean of the readings within 1,000 of zero. Its worst case lies three decades out."""

        name = "gated"
        raises_alarms = False

        def decide(self, windows):
            kept = np.abs(windows.values) < 1000
            return fs.Decisions(np.where(kept, windows.values, 0).sum(axis=(1, 2)) / kept.sum(axis=(1, 2)))

    class Broken(fs.Rule):
        name = "broken"

        def decide(self, windows):
            raise ValueError("no good")

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "protocol": "tcp://"}
    options |= {"n_workers": 1, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    changes = {"fusion.rules": [Gated(), Broken()], "fusion.window": 1.0}
    with (
        distributed.LocalCluster(processes=False, **options) as cluster,
        pytest.warns(UserWarning, match="The audit of broken failed: ValueError: no good"),
    ):
        result = fs.audit(network(changes), effort=0.05, scheduler=cluster.scheduler_address)
    row = result.table("audit").iloc[0]
    assert (row["rule"], row["unbounded"]) == ("gated", 0)
    # One of four sensors at the gate takes the mean to 250, and with 20 forged copies to 875.
    assert 250**2 < row["mse"] < 876**2
    again = fs.run(result.folder / row["scenario"], {"fusion.rules": [Gated()]})
    assert again.summary["rules"]["gated"]["mse"]["value"] == row["mse"]


def median_and_residuals(windows):
    """A sensor that is not heard has the residual 0."""
    means = np.where(windows.counts > 0, windows.moments.mean.T, np.nan)
    median = np.nanmedian(means, axis=1)
    return median, np.nan_to_num(means - median[:, None])


class Whiplash(fs.Rule):
    """The median, but it takes a sensor's word, up to 6, if another was far off the other way in the window before."""

    name = "whiplash"
    raises_alarms = False

    def start(self, streams):
        self.last = np.zeros(len(self.context.network.names))

    def decide(self, windows):
        median, residuals = median_and_residuals(windows)
        before = np.vstack([self.last, residuals[:-1]])
        self.last = residuals[-1]
        reversed_ = (before.min(axis=1) < -4) & (residuals.max(axis=1) > 4)
        is_another = before.argmin(axis=1) != residuals.argmax(axis=1)
        return fs.Decisions(median + (reversed_ & is_another) * np.minimum(residuals.max(axis=1), 6))


class Gullible(fs.Rule):
    """The median, but it believes a sensor whose readings hardly scatter, if that lies 1 to 3 below it."""

    name = "gullible"
    raises_alarms = False

    def decide(self, windows):
        median, residuals = median_and_residuals(windows)
        believed = (
            (windows.moments.squares.T < 0.003) & (windows.counts > 3) & (residuals > -3) & (residuals < -1)
        )
        return fs.Decisions(median + np.where(believed, residuals, 0).min(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "phases"),
    [
        (Whiplash(), [("s1", [fs.Bias(size=-9.0)]), ("s2", [fs.Bias(size=9.0)])]),
        (Gullible(), [("s1", [fs.ScaledNoise(factor=0.01), fs.Bias(size=-2.7)])]),
    ],
    ids=["whiplash", "gullible"],
)
def test_it_finds_a_planted_weakness_with_no_hint(rule, phases):
    scenario = network({"sensors.count": 5, "fusion.window": 4.0, "fusion.rules": [rule]})
    known = fs.Cycle(
        phases=[fs.Phase(seconds=4.0, sensors=[sensor], effect=effect) for sensor, effect in phases]
    )
    planted = fs.run(scenario, {"adversary": known, "duration": 40_000.0}).metrics.value[rule.name, "mse"]
    (winner,) = fs.audit(scenario, goals="damage", jobs=1).table("audit").itertuples()
    assert winner.mse > 0.9 * planted > 20 * winner.calm_mse


@pytest.mark.slow
def test_a_white_box_does_at_least_as_much_and_the_exact_worst_case_stands_beside_it(audited, winners):
    errors = winners["mse"].unstack()
    assert (errors["white_box"] >= errors[["damage", "white_box_stealth"]].max(axis=1)).all()
    assert (errors["white_box_stealth"] >= errors["stealth"]).all()
    median = winners.loc["median", "white_box"]
    assert median["mse"] > 1.3 * errors.loc["median", "damage"]
    assert median["mse"] == pytest.approx(median["exact"], rel=0.03)
    assert winners["exact"].count() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"attacked": 5}, "from 1 to 4"),
        ({"attacked": 1.5}, "whole number"),
        ({"duty": 0.0}, "share of the time"),
        ({"duty": float("nan")}, "share of the time"),
        ({"goals": "damage,whitebox"}, "did you mean 'white_box'"),
        ({"goals": []}, "there is no goal"),
        ({"stay": 0.0}, "stay must be a positive number"),
        ({"stay": float("nan")}, "stay must be a positive number"),
        ({"effort": 1e9}, "effort must be"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"changes": {"sensors.compromised": None, "adversary": None}}, "none can be made to lie"),
        ({"changes": {"sensors.count": 50_000}}, "audit's limit"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.audit(network(), **options)


def test_a_worker_that_is_killed_is_no_fault_of_the_input(cli, monkeypatch):
    monkeypatch.setattr(Worker, "run", lambda worker, task: task.crashed("its process was killed"))
    status, _, err = cli("audit", "collusion", "--set", "fusion.rules=median", "--jobs", "1")
    assert (status, err.splitlines()[-1]) == (1, "error: median: its process was killed")
